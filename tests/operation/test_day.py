"""Three areas play a day-ahead market and five-minute rounds through real services.

Their clocks run on between the rounds as fast as the test moves them. GRIDSEAM_SOAK=1 plays all 288 rounds
of a day. Otherwise the day has 3 periods of 20 minutes, and 12 rounds.
"""

import mmap
import os
import struct
import time
from collections import defaultdict
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from gridseam.protocol.admin import Registration
from gridseam.protocol.exchange import UNDECIDED
from gridseam.protocol.rounds import OpenRound
from gridseam.protocol.schedule import Schedule
from gridseam.protocol.timeline import PlanOutage
from tests.operation.rig import LOAD_SCALES, TIES, network
from tests.support.agent import Agent, until, write_config
from tests.support.coordinator import Coordinator
from tests.support.soak import SOAK

pytestmark = [pytest.mark.slow, *[pytest.mark.timeout(7200)] * SOAK]

STEP, HOUR = timedelta(minutes=5), timedelta(hours=1)
MIDNIGHT = datetime(2030, 1, 8, tzinfo=UTC)
PERIODS, MINUTES, AHEAD = (24, 60, 12) if SOAK else (3, 20, 3)
ROUNDS = PERIODS * MINUTES // 5
SHAPE = 0.85 - 0.2 * np.cos(2 * np.pi * (np.arange(PERIODS) + 0.5) / PERIODS)
STORE = {"bus": 14, "power_mw": 80, "energy_mwh": 10 * PERIODS, "initial_mwh": 10, "efficiency": 0.95}
# Two dear units that start fast, and one that does not.
UNITS = "unit,min_up_h,min_down_h,initial_h,start_cost\n1,1,1,-5,50\n2,1,1,-5,50\n9,8,8,10,500\n"
ACK_S = 60


def at(share):
    """The five-minute round at this share of the day."""
    return int(share * ROUNDS)


class Services(ExitStack):
    def __init__(self, folder, monkeypatch):
        super().__init__()
        (file := folder / "clock").write_bytes(bytes(8))
        self._offset = self.enter_context(mmap.mmap(self.enter_context(file.open("r+b")).fileno(), 8))
        monkeypatch.setenv("MOVED_CLOCK", str(file))
        monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent / "moved_clock"), prepend=os.pathsep)
        self.folder, self.agents, self.dead = folder, {}, set()

    def start(self):
        self.move_to(MIDNIGHT - 13 * HOUR)
        coordinator = self.enter_context(Coordinator(self.folder, requests_per_s=1e4))
        self.admin = coordinator.admin
        self.admin.set_network(network())
        tokens = self.admin.register([Registration(name=name) for name in LOAD_SCALES], ack_s=ACK_S)
        (self.folder / "units.csv").write_text(UNITS)
        for name, scale in LOAD_SCALES.items():
            model = {"case": "gridseam:rts24", "cost_segments": 2, "storage": [STORE]}
            model["load_scale"] = (scale * SHAPE).tolist()
            model["commitment"] = "units.csv"
            keys = {
                "kind": "area",
                "commit": "own" if name == "south" else "shared",
                "form": "factored",
                "keep_rounds": 1000,
            }
            config = write_config(self.folder, name, coordinator.url, tokens[name], model, **keys)
            self.agents[name] = self.enter_context(Agent(config))
        for agent in self.agents.values():
            agent.ready()

    def now(self):
        return datetime.fromtimestamp(time.time() + struct.unpack("d", self._offset)[0], UTC)

    def move_to(self, moment):
        self._offset[:] = struct.pack("d", max(moment, self.now()).timestamp() - time.time())

    def put(self, name, path, body):
        agent = self.agents[name]
        agent.operator.put(agent.url + path, json=body).raise_for_status()

    def come_to_rest(self, market, starts_at):
        """Wait for this round, and until all who live have answered. The dead run out their deadlines."""

        def look():
            live = [each for each in self.admin.rounds(AHEAD + 3) if each.ends_at > self.now()]
            live += [self.admin.round(1)] if live and live[-1].id > 1 else []
            if not any((each.market, each.starts_at) == (market, starts_at) for each in live):
                return False
            busy = [e for e in live if e.status in UNDECIDED or e.unacknowledged > len(self.dead)]
            # A later stage may await one that lives, which must not lose its time.
            if busy and all((e.status, e.stage, e.awaited) == ("open", 1, len(self.dead)) for e in busy):
                self.move_to(busy[0].gate_at)
            return not busy

        until(look, lambda: f"{market} from {starts_at}: {self.admin.rounds(3)}", pause_s=0.2)

    def open_day(self, market="day"):
        if SOAK:
            self.admin.set_schedule(Schedule(name=market, daily="12:00", period_minutes=MINUTES))
            self.move_to(MIDNIGHT - 12 * HOUR)
        else:
            terms = {"periods": PERIODS, "period_minutes": MINUTES, "gate_s": 1800}
            self.admin.open_round(OpenRound(market=market, starts_at=MIDNIGHT, **terms))
        self.come_to_rest(market, MIDNIGHT)
        if SOAK:
            self.admin.end_schedule(market)
        self.move_to(MIDNIGHT - 1.5 * STEP)
        self.admin.set_schedule(Schedule(name="balancing", every_minutes=5, periods=AHEAD))

    def play(self, number):
        """The round that starts so many steps after midnight."""
        starts_at = MIDNIGHT + number * STEP
        self.move_to(starts_at - STEP)
        self.come_to_rest("balancing", starts_at)

    def close_day(self):
        self.admin.end_schedule("balancing")
        self.move_to(MIDNIGHT + 25 * HOUR)
        return self.admin.statement(MIDNIGHT.date(), "UTC", by_period=True)

    def coming(self, name, number):
        """What the agent tells its control system for this round's first period, once it follows it."""
        starts_at = MIDNIGHT + number * STEP
        latest = next(each for each in self.admin.rounds(2) if each.market == "balancing")

        def look():
            found = self.agents[name].get("/v1/schedule?hours=0.25")
            first = next(each for each in found if datetime.fromisoformat(each["ends_at"]) > starts_at)
            return first["round"] == latest.id and first

        return until(look, f"{name} to follow round {latest.id}", seconds=60)


@pytest.fixture
def services(tmp_path, monkeypatch):
    with Services(tmp_path, monkeypatch) as running:
        running.start()
        yield running
        assert not [name for name, agent in running.agents.items() if '"exception"' in agent.log]


def totals(statement):
    found = defaultdict(float)
    for line in statement.lines:
        found[line.market, line.name] += line.amount
    return found


def assert_each_period_sums_to_zero(statement):
    sums = defaultdict(int)
    for line in statement.lines:
        sums[line.market, line.starts_at] += round(100 * line.amount)
    assert set(sums.values()) == {0}


def reckoned(admin):
    """The statement, from the published results and the times in the audit log.

    At each moment, every result that has come into force pays for how it differs from the one before. For a
    tie it comes into force when it is published, and for a participant when that accepts it.
    """
    log = admin.audit()
    while more := admin.audit(after=log[-1].id):
        log += more
    accepted = {(e.round, e.details["revision"], e.subject): e.at for e in log if e.action == "accepted"}
    published = [
        (e.at, admin.round(e.round), admin.result(e.round, e.details["revision"]))
        for e in log
        if e.action == "result"
    ]
    end, found = MIDNIGHT + 24 * HOUR, defaultdict(float)
    for name in (*LOAD_SCALES, *TIES):
        deals = [
            (accepted.get((own.id, result.revision, name), at), own, result) for at, own, result in published
        ]
        steps = (MIDNIGHT + step * STEP for step in range(289))
        for start, stop in pairwise(sorted({*steps, *(at for at, *_ in deals if MIDNIGHT < at < end)})):
            before, top = dict.fromkeys(TIES, 0.0), 0
            for at, own, result in deals:
                if max(at, own.starts_at) <= start < own.ends_at and own.id >= top:
                    period, top = (start - own.starts_at) // timedelta(minutes=own.period_minutes), own.id
                    for tie, (*ends, _) in TIES.items():
                        mwh = (result.flows_mw[tie][period] - before[tie]) * ((stop - start) / HOUR)
                        sold, bought = (
                            mwh * result.setpoints[area].prices[bus][period] for area, bus in ends
                        )
                        amounts = {ends[0][0]: sold, ends[1][0]: -bought, tie: bought - sold}
                        found[own.market, name] += amounts.get(name, 0.0)
                        found[own.market, "imbalance"] -= amounts.get(name, 0.0)
                        before[tie] = result.flows_mw[tie][period]
    return found


def test_with_no_errors_real_time_follows_the_day_and_settles_nothing(services):
    services.open_day()
    day = services.admin.result(1)
    planned = {name: agent.get("/v1/rounds/1")["setpoints"][0] for name, agent in services.agents.items()}
    assert max(np.ptp(each["dispatch"]["stored_mwh"]) for each in planned.values()) > 10
    for number in range(ROUNDS if SOAK else ROUNDS - AHEAD + 1):
        services.play(number)
        period, done = divmod(5 * number, MINUTES)
        for name, verdict in planned.items():
            coming = services.coming(name, number)
            exports = {str(bus): mw[period] for bus, mw in day.setpoints[name].exports_mw.items()}
            assert (coming["market"], coming["exports_mw"]) == ("balancing", pytest.approx(exports, abs=1e-4))
            levels = np.ravel([verdict["initial_mwh"], *verdict["dispatch"]["stored_mwh"]])
            level = np.interp(period + (done + 5) / MINUTES, range(PERIODS + 1), levels)
            assert coming["stores"]["1"]["stored_mwh"] == pytest.approx(level, abs=1e-4)
    statement = services.close_day()
    assert_each_period_sums_to_zero(statement)
    assert {line.amount for line in statement.lines if line.market == "balancing"} == {0.0}
    expected = reckoned(services.admin)
    assert abs(expected["day", "north"]) > 1000
    assert totals(statement) == pytest.approx({key: expected[key] for key in totals(statement)}, abs=0.05)


def test_a_day_with_forecast_errors_outages_a_trip_and_a_dead_agent(services):
    admin, random, length = services.admin, np.random.default_rng(1), timedelta(minutes=MINUTES)
    begins = MIDNIGHT + PERIODS // 3 * length
    planned = {"starts_at": begins, "ends_at": begins + max(PERIODS // 6, 1) * length}
    admin.plan_outage(PlanOutage(tie="third", **planned))
    own = {key: moment.isoformat() for key, moment in planned.items()}
    services.put("south", "/v1/outages", {"outages": [own | {"branch": 25}, own | {"unit": 12}]})
    services.open_day()
    energy_mwh = STORE["initial_mwh"]
    for number in range(ROUNDS):
        starts_at = MIDNIGHT + number * STEP
        services.move_to(starts_at - STEP - timedelta(seconds=1))
        if number == at(0.7):
            admin.plan_outage(PlanOutage(tie="second", ends_at=starts_at + max(at(0.1), 2) * STEP))
            services.come_to_rest("balancing", starts_at - STEP)
        if number == at(0.2):
            services.agents["east"].kill()
            services.dead = {"east"}
        elif number == at(0.2) + 2:
            services.agents["east"].start()
            services.agents["east"].ready()
            services.dead = set()
        if number % (6 if SOAK else 3) == 0:
            shape = np.repeat(SHAPE, MINUTES // 5).take(range(number, number + AHEAD), mode="clip")
            forecast = {"load_scale": (shape * random.uniform(0.95, 1.05)).tolist(), "period_minutes": 5}
            services.put(
                "south", "/v1/conditions", {"forecast": forecast | {"starts_at": starts_at.isoformat()}}
            )
            services.come_to_rest("day", MIDNIGHT)
        services.play(number)

        latest = next(each for each in admin.rounds(2) if each.starts_at == starts_at)
        result = admin.result(latest.id)
        assert (latest.status, set(result.held)) == (
            "degraded" if services.dead else "cleared",
            services.dead,
        )
        if planned["starts_at"] <= starts_at < planned["ends_at"]:
            assert result.flows_mw["third"][0] == pytest.approx(0, abs=1e-6)
        if number == at(0.7):
            assert result.flows_mw["second"][0] == pytest.approx(0, abs=1e-6)
        assert all(abs(result.flows_mw[tie][0]) <= limit + 1e-6 for tie, (*_, limit) in TIES.items())
        coming = {name: services.coming(name, number) for name in services.agents.keys() - services.dead}
        held_mw = sum(mw[0] for name in services.dead for mw in result.setpoints[name].exports_mw.values())
        assert sum(sum(each["exports_mw"].values()) for each in coming.values()) == pytest.approx(
            -held_mw, abs=1e-4
        )
        # North's store, by the power that it is told while each step runs, but for the test's own seconds.
        if number:
            running = services.agents["north"].get("/v1/schedule?hours=0.25")[0]["stores"]["1"]
            energy_mwh -= (mw := running["discharge_mw"]) / 12 * 0.95 ** -np.sign(mw)
            assert running["stored_mwh"] == pytest.approx(energy_mwh, abs=1.0)
            assert -1e-3 <= running["stored_mwh"] <= STORE["energy_mwh"] + 1e-3
    statement = services.close_day()
    assert_each_period_sums_to_zero(statement)
    expected = reckoned(services.admin)
    assert abs(expected["balancing", "south"]) > 1
    assert totals(statement) == pytest.approx({key: expected[key] for key in totals(statement)}, abs=0.05)
