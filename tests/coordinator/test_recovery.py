"""A solver that hangs or dies, a coordinator that is killed, and replicas that share a database."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import gridseam
from gridseam.grids.catalogue import locate
from gridseam.protocol.admin import MemberChange, Schedule
from gridseam.protocol.rounds import OpenRound
from gridseam_cli.admin.client import Refused
from gridseam_coordinator.solving import claims
from gridseam_coordinator.store.database import Database
from tests.coordinator.market import COST, Market, Participant, Receiver, code, engine_of, network, offer
from tests.support.coordinator import Coordinator, wait_for


@contextmanager
def frozen_solver(coordinator):
    """Stands for a solve that takes very long."""
    (solver,) = psutil.Process(coordinator.process.pid).children()
    solver.suspend()
    try:
        yield solver
    finally:
        with suppress(psutil.NoSuchProcess):
            solver.resume()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def submit_all(market, **keys):
    round_id = market.open(**keys)
    for participant in market.all:
        participant.submit(round_id).raise_for_status()
    return round_id


def results_of(admin, round_id):
    return [entry for entry in admin.audit(round_id=round_id) if entry.action == "result"]


def test_the_api_answers_during_a_solve_and_a_dead_solver_is_replaced(local):
    local.play()
    with frozen_solver(local.coordinator) as solver:
        round_id = submit_all(local)
        assert local.admin.round(round_id, wait_s=0.3).status == "clearing"
        assert local.north.submit(local.open()).status_code == 201
        solver.kill()
    assert local.settled(round_id).cost == pytest.approx(COST)


def test_a_result_from_before_a_suspension_is_dropped(market):
    market.play()
    with frozen_solver(market.coordinator):
        round_id = submit_all(market)
        market.admin.round(round_id, wait_s=0.3)
        market.admin.change("east", MemberChange(suspended=True))
    round_ = market.settled(round_id)
    assert (round_.status, round_.revision, market.east.export(round_id)) == ("degraded", 1, 0)


def test_a_kill_loses_nothing_and_a_solver_that_overruns_fails_only_its_round(tmp_path):
    with Coordinator(tmp_path, lease_s=600) as coordinator, Market(coordinator) as market:
        with frozen_solver(coordinator) as solver:
            round_id = submit_all(market)
            market.admin.round(round_id, wait_s=0.3)
            coordinator.kill()
        wait_for(lambda: has_ended(solver), "the orphaned solver to end")
        coordinator.settings["solver_timeout_s"] = 5
        coordinator.start()
        assert market.settled(round_id).cost == pytest.approx(COST)
        assert len(results_of(market.admin, round_id)) == 1

        with frozen_solver(coordinator):
            round_ = market.play()
        assert (round_.status, "solver_timeout_s" in round_.message) == ("failed", True)


def test_a_round_that_takes_its_coordinator_down_three_times_fails_and_the_next_one_clears(tmp_path):
    with Coordinator(tmp_path) as coordinator, Market(coordinator) as market:
        with frozen_solver(coordinator) as solver:
            assert Path(f"/proc/{solver.pid}/oom_score_adj").read_text() == "1000\n"
            round_id = submit_all(market)
            with engine_of(market).connect() as connection:
                wait_for(lambda: connection.exec_driver_sql("SELECT claims FROM rounds").scalar())
            coordinator.kill()
        with closing(Database(coordinator.database)) as database:
            for earlier in (1, 2):  # as two more starts would, that each die in the solve
                database.write_now(claims.release_all)
                assert database.write_now(claims.take, 600).earlier == earlier
        coordinator.start()
        round_ = market.settled(round_id)
        assert (round_.status, "stopped 3 times" in round_.message) == ("failed", True)
        assert market.play().cost == pytest.approx(COST)


def test_a_resident_model_is_read_afresh_and_kept_until_its_round_is_removed(tmp_path):
    case = shutil.copy(locate("matpower:case9"), tmp_path / "own.m")
    grid = gridseam.read_case(case)
    areas = [{"name": "south", "resident": True}, {"name": "north"}]
    wanted = gridseam.Network(areas=areas, ties=network().ties[:1])
    with Coordinator(tmp_path, resident={"south": {"case": "own.m"}}) as coordinator:
        admin = coordinator.admin
        with pytest.raises(Refused, match=r"no model of the resident area 'north'.*\[resident.NAME\]"):
            admin.set_network(gridseam.Network(areas=[{"name": "north", "resident": True}]))
        admin.set_network(wanted)
        north = Participant(coordinator, "north", admin.rotate("north"))

        def play(**keys):
            round_id = admin.open_round(OpenRound(**keys)).id
            north.submit(round_id, offer("north"))
            return coordinator.settled(round_id)

        first = play(gate_s=3600)
        generation = admin.result(first.id).dispatches["south"]["generation_mw"][0]
        assert sum(generation) + north.export(first.id) == pytest.approx(grid.buses.load_mw.sum())
        case.write_text("garbage")
        broken = play(gate_s=3600)
        assert (broken.status, "the model of 'south': own.m" in broken.message) == ("failed", True), (
            broken.message
        )

        shutil.copy(locate("matpower:case14"), case)
        old = coordinator.settled(admin.open_round(OpenRound(gate_s=0.001, period_minutes=1e-6)).id)
        assert "ended before it was cleared" in old.message
        coordinator.kill()
        coordinator.settings["retention_days"] = 1e-9
        coordinator.start(ready=False)
        wait_for(lambda: [round_.id for round_ in admin.rounds()] == [broken.id, first.id], "the removal")
        assert admin.audit(round_id=old.id)[-1].action == "round-removed"
        assert admin.replay(first.id).same
        assert admin.open_round().id == old.id + 1
        north.http.close()


@pytest.fixture(scope="module")
def replicas(tmp_path_factory, postgres):
    url, folder = postgres.new_database(), tmp_path_factory.mktemp("replicas")
    pair = [Coordinator(folder, url, lease_s=2, requests_per_s=1e6) for _ in range(2)]
    with ExitStack() as stack:
        for replica in pair:
            stack.push(replica)
        with ThreadPoolExecutor() as pool:  # together, so that both try to migrate
            list(pool.map(Coordinator.start, pair))
        yield pair


def test_replicas_share_rounds_and_each_has_one_result(replicas):
    first, second = replicas
    with Market(first) as market, Receiver() as receiver, ThreadPoolExecutor() as pool:
        market.admin.change("north", MemberChange(callback_url=receiver.url))
        for participant in (market.north, market.east):
            participant.http.base_url = second.url
        poll = pool.submit(market.north.inbox, after=market.south.inbox().cursor, wait_s=60)
        ids = [market.open() for _ in range(8)]
        assert poll.result(timeout=50).calls
        for round_id in ids:
            list(pool.map(lambda p, round_id=round_id: p.submit(round_id).raise_for_status(), market.all))
        assert [second.settled(round_id).revision for round_id in ids] == [1] * 8
        assert [len(results_of(market.admin, round_id)) for round_id in ids] == [1] * 8
        wait_for(lambda: all(market.admin.participations(round_id)[0].pushed_at for round_id in ids))
        assert receiver.count <= sum(
            market.admin.participations(round_id)[0].push_attempts for round_id in ids
        )
        market.admin.revoke("north")
        assert code(market.north.http.get("/v1/inbox")) == (401, "unauthorized")


def test_replicas_open_each_scheduled_round_once(replicas):
    with Market(replicas[0]) as market:
        before = market.open()
        market.admin.set_schedule(Schedule(every_minutes=1 / 60))
        wait_for(lambda: market.admin.rounds(1)[0].id >= before + 3)
        market.admin.set_schedule(None)
        starts = [round_.starts_at for round_ in market.admin.rounds() if round_.id > before]
        assert len(set(starts)) == len(starts)


def test_a_database_outage_is_a_503_and_loses_nothing(replicas, postgres):
    with Market(replicas[0]) as market:
        round_id = market.open()
        market.north.submit(round_id).raise_for_status()
        postgres.stop()
        try:
            assert code(market.south.submit(round_id)) == (503, "unavailable")
            assert (market.http.get("/readyz").status_code, market.http.get("/healthz").status_code) == (
                503,
                200,
            )
        finally:
            postgres.start()
        assert [participant.submit(round_id).status_code for participant in market.all] == [200, 201, 201]
        assert market.settled(round_id).cost == pytest.approx(COST)


def test_a_replica_takes_over_the_round_of_one_that_stalls(replicas):
    first, second = replicas
    with Market(first) as market:
        second.kill()
        with frozen_solver(first):
            round_id = submit_all(market)
            market.admin.round(round_id, wait_s=0.5)
            second.start()
            stalled = psutil.Process(first.process.pid)
            stalled.suspend()
        try:
            assert second.settled(round_id).cost == pytest.approx(COST)
        finally:
            stalled.resume()
        market.play()  # by now the first has woken up, with a result that came too late
        assert len(results_of(market.admin, round_id)) == 1
