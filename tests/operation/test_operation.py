"""Faults in operation, against real processes. After each, the exports sum to zero or an alarm says so."""

import gzip
import os
import resource
import shutil
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pytest

from gridseam.protocol.admin import MemberChange
from gridseam_cli.admin.client import Refused
from tests.operation.rig import BALANCED, CASE, Rig, network

pytestmark = pytest.mark.slow

# For a deadline that a test waits for. Those who are alive must meet it on a busy machine too.
SHORT_S = 10
LONG_S = 300
LOST_UNITS = (9, 23, 32)
with_and_without_deadline = pytest.mark.parametrize("ack_s", [LONG_S, None])


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("operation"), form="factored") as rig:
        rig.set_up()
        yield rig


@pytest.fixture
def rig(running):
    running.restore()
    return running


def energy_mwh(settlement, name):
    return next(line.energy_mwh for line in settlement.lines if (line.kind, line.name) == ("energy", name))


def memory_bytes(process, key):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(key))


@contextmanager
def limited(process, what, amount):
    before = resource.prlimit(process.pid, what)
    resource.prlimit(process.pid, what, (amount, before[1]))
    try:
        yield
    finally:
        resource.prlimit(process.pid, what, before)


def test_one_that_is_killed_after_its_offer_is_held_and_not_billed(rig):
    with rig.after_easts_offer(ack_s=SHORT_S) as number:
        rig.east.kill()
    result = rig.settled(number, revision=2)
    assert (result.status, result.causes) == ("degraded", {"east": "silent"})
    assert rig.export_mw("north") + rig.export_mw("south") == BALANCED
    assert rig.alarms()["held", "east"].round == number
    assert energy_mwh(rig.admin.settlement(number), "east") == pytest.approx(0, abs=1e-3)
    rig.east.start()
    rig.east.ready()
    assert rig.imbalance_mw() == BALANCED
    rig.play(ack_s=LONG_S)
    assert (rig.imbalance_mw(), rig.alarms()) == (BALANCED, {})


def test_without_a_deadline_its_silence_raises_an_alarm_with_the_imbalance(rig):
    with rig.after_easts_offer() as number:
        rig.east.kill()
    rig.wait(lambda: ("unacknowledged", "east") in rig.alarms(), "the alarm")
    rig.wait(lambda: rig.admin.round(number).unacknowledged == 1, "the others")
    missing_mw = rig.export_mw("north") + rig.export_mw("south")
    assert missing_mw > 10
    assert rig.alarms()["imbalance", None].mw == pytest.approx(missing_mw)


def test_one_that_is_revoked_after_its_offer_is_held_and_not_billed(rig):
    with rig.after_easts_offer() as number:
        rig.admin.revoke("east")
    result = rig.settled(number)
    assert (result.status, result.causes) == ("degraded", {"east": "revoked"})
    assert rig.imbalance_mw() == BALANCED
    assert ("held", "east") in rig.alarms()
    assert energy_mwh(rig.admin.settlement(number), "east") == pytest.approx(0, abs=1e-3)
    assert [member.registered for member in rig.admin.members()] == [True, True, False]


@with_and_without_deadline
@pytest.mark.parametrize("rechecks", [True, False])
def test_lost_units_bring_a_fresh_offer_and_a_new_clearing(rig, rechecks, ack_s):
    number = rig.play(ack_s=ack_s)
    before_mw = rig.export_mw("east")
    rig.set_conditions({"units": [{"unit": unit, "on": False} for unit in LOST_UNITS]})
    if rechecks:
        assert rig.east.operator.post(f"{rig.east.url}/v1/rounds/{number}/recheck").status_code == 202
    result = rig.settled(number, revision=2)
    assert (result.status, rig.part(number).uploads) == ("cleared", 2)
    assert rig.export_mw("east") < before_mw < 0
    [outputs] = rig.positions()["east"]["dispatch"]["generation_mw"]
    assert [outputs[unit - 1] for unit in LOST_UNITS] == [0, 0, 0]
    rig.assert_flows_are_real(result)
    rig.wait(lambda: not rig.alarms(), "the alarms to end")


def test_a_suspended_area_still_conducts(rig):
    rig.admin.cancel(rig.play())
    rig.admin.derate("third", 20)
    rig.admin.change("east", MemberChange(suspended=True))
    result = rig.settled(rig.open())
    assert (result.status, result.held) == ("degraded", {"east": "suspended"})
    assert rig.export_mw("east") == BALANCED
    rig.assert_flows_are_real(result)
    assert 1 < abs(result.flows_mw["third"][0]) <= 20 + 1e-6


def test_fallbacks_must_balance_and_do_when_a_round_expires(rig):
    with pytest.raises(Refused, match=r"\+100 MW"):
        rig.admin.set_network(network(north={17: 100}))
    rig.admin.set_network(network(north={17: 100}, south={3: -100}))
    rig.open(gate_s=SHORT_S - 1, period_minutes=SHORT_S / 60)
    for name, mw in (("north", 100), ("south", -100), ("east", 0)):
        agent = rig.agents[name]
        rig.wait(lambda agent=agent: agent.get("/v1/dispatch")["reason"] == "expired", "the round's end")
        assert rig.export_mw(name) == mw


@with_and_without_deadline
def test_with_a_full_disk_it_says_so_and_keeps_in_step(rig, ack_s):
    rig.play(ack_s=ack_s)
    with limited(rig.east.process, resource.RLIMIT_FSIZE, 0):
        number = rig.open(ack_s=ack_s)
        rig.wait(lambda: rig.admin.round(number, 2, "acknowledged").status == "degraded", "the round")
        rig.wait(lambda: {each["round"] for each in rig.positions().values()} == {number}, "its setpoints")
        assert rig.imbalance_mw() == BALANCED
        assert not rig.is_ready()
        assert "free space" in rig.east.get("/v1/status")["ailments"]["store"]
        assert "cannot store" in rig.wait(lambda: rig.alarms().get(("ailing", "east")), "the alarm").message
    rig.east.ready()
    rig.play(ack_s=ack_s)
    assert rig.imbalance_mw() == BALANCED


@pytest.mark.parametrize("folder", ["empty", "older"])
def test_a_restart_from_another_state_folder_fetches_the_setpoint(rig, folder):
    state, other = rig.folder / "east.state", rig.folder / folder
    rig.admin.derate("third", 0)
    rig.play(ack_s=LONG_S)
    rig.wait(lambda: rig.east.get("/v1/setpoints?limit=1000")[-1]["acknowledged"], "a quiet store")
    shutil.copytree(state, other) if folder == "older" else other.mkdir()
    before_mw = rig.export_mw("east")
    rig.admin.derate("third", None)
    number = rig.play(ack_s=LONG_S)
    export_mw = rig.export_mw("east")
    assert abs(export_mw - before_mw) > 10 < abs(export_mw)
    rig.east.kill()
    shutil.rmtree(state)
    other.rename(state)
    rig.east.start()
    rig.east.ready()
    assert rig.export_mw("east") == export_mw, "as soon as it says that it is ready"
    rig.assert_flows_are_real(rig.settled(number))


def test_a_restart_with_a_wrong_clock_and_no_coordinator_keeps_the_setpoint(rig, monkeypatch):
    number = rig.play(period_minutes=8)
    export_mw = rig.export_mw("east")
    rig.coordinator.kill()
    rig.east.kill()
    (ahead := rig.folder / "ahead").mkdir()
    (ahead / "sitecustomize.py").write_text(
        "import time\nreal = time.time\ntime.time = lambda: real() + 600\n"
    )
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ahead), prepend=os.pathsep)
        rig.east.start()
    try:
        assert (rig.east.get("/v1/dispatch")["round"], rig.export_mw("east")) == (number, export_mw)
        assert "s ahead of" in rig.east.get("/v1/status")["ailments"]["clock"]
        rig.coordinator.start()
        rig.wait(lambda: rig.admin.members()[-1].ailments == ["clock"], "the coordinator to hear of it")
        assert (rig.is_ready(), rig.imbalance_mw()) == (False, BALANCED)
    finally:
        rig.east.kill()


def test_an_offer_from_the_last_good_model_shows_in_the_round(rig):
    (rig.folder / "east.m").write_text(CASE.read_text()[:3000])
    number = rig.play()
    assert rig.part(number).ailments == ["model"]
    assert "its model" in rig.wait(lambda: rig.alarms().get(("ailing", "east")), "the alarm").message
    assert "east.m" in rig.east.get("/v1/status")["ailments"]["model"]
    assert (rig.is_ready(), rig.imbalance_mw()) == (False, BALANCED)


def test_a_derating_acts_on_the_open_round_and_on_setpoints_in_force(rig):
    with rig.after_easts_offer() as number:
        rig.admin.derate("first", 60)
    for revision, limit_mw in ((1, 60), (2, 30)):
        rig.admin.derate("first", limit_mw)
        result = rig.settled(number, revision)
        assert (result.revision, result.flows_mw["first"]) == (revision, [pytest.approx(limit_mw)])
        rig.assert_flows_are_real(result)


def test_each_minute_is_settled_once(rig):
    first = rig.play()
    second = rig.play()

    def hours_since_issue(number, moment):
        [given] = [each["instruction"] for each in rig.east.get(f"/v1/rounds/{number}")["setpoints"][:1]]
        return (moment - datetime.fromisoformat(given["issued_at"])).total_seconds() / 3600

    def hours():
        return [rig.admin.settlement(number).hours for number in (first, second)]

    assert sum(hours()) == pytest.approx(hours_since_issue(first, rig.admin.round(second).ends_at))
    rig.admin.cancel(first)
    before = datetime.now(UTC)
    rig.admin.cancel(second)
    assert hours_since_issue(first, before) <= sum(hours()) <= hours_since_issue(first, datetime.now(UTC))
    export_mw = rig.admin.result(second, 1).setpoints["north"].exports_mw
    settled_mwh = energy_mwh(rig.admin.settlement(second), "north")
    assert settled_mwh == pytest.approx(hours()[1] * sum(series[0] for series in export_mw.values()))
    assert settled_mwh > 0


def test_a_flood_of_unknown_keys_is_refused_in_little_memory(rig):
    body = gzip.compress(b"{" + b",".join(b'"k%d":0' % key for key in range(1_900_000)) + b"}", 1)
    process = rig.coordinator.process
    with rig.after_easts_offer() as number, rig.coordinator.client(rig.tokens["north"]) as north:
        Path(f"/proc/{process.pid}/clear_refs").write_text("5")  # the peak counts from here
        idle = memory_bytes(process, "VmRSS")
        with limited(process, resource.RLIMIT_AS, memory_bytes(process, "VmSize") + 600 * 1024**2):
            path, headers = f"/v1/rounds/{number}/submission", {"Content-Encoding": "gzip"}
            assert north.post(path, content=body, headers=headers).status_code in (413, 422)
        assert memory_bytes(process, "VmHWM") - idle < 200e6
    assert rig.settled(number).status == "cleared"
