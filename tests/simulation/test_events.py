"""An area's own trips and outages, under a day and short rounds, through the real coordinator and agents.

North exports all that it can from four slow units and a store. The day has six periods of 20 seconds.
"""

import asyncio
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import gridseam
from gridseam.protocol.rounds import OpenRound
from gridseam_agent.conditions import Calendar
from gridseam_agent.measured import Reported, measurement_of
from gridseam_agent.schedule import intervals
from gridseam_coordinator.balance import alarms
from gridseam_coordinator.rounds import records
from gridseam_coordinator.store import audit
from tests.simulation import grid
from tests.simulation.centre import disk
from tests.simulation.clockwork import moment
from tests.simulation.history import History
from tests.simulation.host import Host, Link

DAY_S, HOUR_S, STEP_S = 5, 20, 5
RAMP_MW = 4  # in one step
approx = pytest.approx


@cache
def slow_north(load_mw):
    case = grid.case(load_mw, [(30, 10), (30, 11), (30, 12), (30, 26)], "north")
    rates = {"min_mw": np.full(4, 2.0), "ramp_mw_per_hour": np.full(4, RAMP_MW * 3600 / STEP_S)}
    store = gridseam.Storage(bus=1, power_mw=5, energy_mwh=0.05, initial_mwh=0.02, efficiency=1.0)
    return gridseam.AreaModel(replace(case, units=replace(case.units, **rates)), storage=[store])


class North(Host):
    load_mw = 30

    def model(self):
        return slow_north(self.load_mw)

    def measure(self):
        pass

    async def trip(self, unit):
        context, model = self.agent.context, self.model()
        reported = Reported(output_mw={str(unit): 0.0})
        context.store.set_measurement(
            measurement_of(reported, model, model.grid, context.store, context.clock.now())
        )
        await self.agent.review()

    async def plan(self, units, first, last):
        times = {"starts_at": moment(DAY_S + first * HOUR_S), "ends_at": moment(DAY_S + last * HOUR_S)}
        self.calendar = Calendar(outages=[{"unit": unit} | times for unit in units])
        await self.agent.review()

    def coming(self):
        context = self.agent.context
        return intervals(context, context.clock.now(), moment(DAY_S + 6 * HOUR_S))


class Scene(History):
    def __init__(self, script, load_mw=30):
        super().__init__(0, markets=False)
        self.hosts[0] = self.north = North("north", Link(self.centre, self.chance), "factored", stores=True)
        self._script, self.north.load_mw = script, load_mw

    async def _play(self):
        disk().prepare(0)
        for each in (self.centre, *self.hosts):
            each.start()
        await self.open("day", DAY_S, 6, HOUR_S)
        await self._script(self)

    async def open(self, market, starts_s, periods, period_s):
        terms = {"starts_at": moment(starts_s), "periods": periods, "period_minutes": period_s / 60}
        await self.centre.service.open_round(OpenRound(market=market, gate_s=2, ack_s=4, **terms))
        await asyncio.sleep(0.5)

    async def until(self, seconds):
        await asyncio.sleep(seconds - self._loop.time())

    def answers(self, action):
        """North's, as (round, revision)."""
        log = disk().read(audit.entries, 0, 10_000)
        return [(e.round, e.details["revision"]) for e in log if (e.action, e.subject) == (action, "north")]

    def exports_mw(self):
        setpoint = disk().read(records.result, 1).setpoints["north"]
        return np.sum(list(setpoint.exports_mw.values()), axis=0)

    def alarms(self):
        return {(each.kind, each.subject): each.severity for each in disk().read(alarms.survey).alarms}


@pytest.mark.parametrize("apart_s", [0.0, 0.1, 1.5])
def test_after_two_trips_each_fresh_offer_holds_and_no_unit_jumps(apart_s):
    async def script(scene):
        for starts_s in (10, 15, 20):
            await scene.until(starts_s - 4.9)
            await scene.open("balancing", starts_s, 4, STEP_S)
        await scene.north.trip(1)
        await asyncio.sleep(apart_s)
        await scene.north.trip(2)
        await scene.until(19.5)
        rejected = [number for number, _ in scene.answers("rejected")]
        assert rejected
        assert max(map(rejected.count, rejected)) <= 1 + bool(apart_s), "once for each event"
        assert scene.alarms() == {}
        coming = scene.north.coming()
        assert [each.round for each in coming[:6]] == [3, 4, 4, 4, 4, 1]
        for before, after in pairwise(coming):
            steps = HOUR_S / STEP_S if after.market == "day" else 1
            outputs = np.array([[unit.output_mw for unit in e.units.values()] for e in (before, after)])
            assert outputs[:, :2] == approx(0, abs=1e-6)
            assert np.abs(np.diff(outputs, axis=0)).max() <= steps * RAMP_MW + 1e-4, after

    Scene(script).run()


def test_an_outage_ahead_clears_its_own_periods_again_and_north_never_falls_back():
    async def script(scene):
        await scene.until(10)
        before = scene.exports_mw()
        await scene.north.plan([1, 2], 3, 4)
        assert [each.missed_mw > 0 for each in scene.north.coming()] == [False] * 3 + [True, False, False]
        await asyncio.sleep(1)
        after = scene.exports_mw()
        assert (after[:3], after[3] < before[3] - 20) == (approx(before[:3]), True)
        assert (scene.answers("rejected"), scene.alarms()) == ([], {})
        assert not any(each.missed_mw for each in scene.north.coming())

    Scene(script).run()


@pytest.mark.parametrize("is_called_off", [False, True])
def test_an_outage_ahead_that_leaves_no_solution_leaves_the_day_and_raises_an_alarm(is_called_off):
    """North's load is more than its ties can bring."""

    async def script(scene):
        await scene.until(10)
        before = scene.exports_mw()
        await scene.north.plan([1, 2, 3, 4], 1, 2)
        await scene.until(DAY_S + HOUR_S - 1)
        assert (scene.exports_mw(), scene.answers("rejected")) == (approx(before, abs=1e-4), [])
        assert {each.round for each in scene.north.coming()} == {1}
        assert scene.alarms() == {("outage-ahead", "north"): "critical"}
        assert moment(10) <= disk().read(alarms.survey).alarms[0].since < moment(12)
        assert [each.missed_mw > 0 for each in scene.north.coming()] == [False, True] + [False] * 4
        assert disk().read(records.summary, 1).revision <= 2
        if is_called_off:
            await scene.north.plan([], 1, 2)
        await asyncio.sleep(2)
        assert (scene.north.coming()[0].mode == "setpoint") == is_called_off
        assert (scene.alarms() == {}) == is_called_off

    Scene(script, load_mw=110).run()


class Committing(North):
    """Its ramps and least times are those of real units."""

    def __init__(self, name, link, load_mw, units, **columns):
        super().__init__(name, link, "factored", commit="shared")
        case = grid.case(load_mw, units, name)
        changed = {key: np.array(values) for key, values in columns.items()}
        self._model = gridseam.AreaModel(replace(case, units=replace(case.units, **changed)))

    def model(self):
        return self._model


class LateInTheHour(Scene):
    """It is 53 minutes into the day. If north loses a unit, south's slow one is cheaper than east's."""

    def __init__(self, script):
        super().__init__(script)
        links = [host.link for host in self.hosts]
        # The third is fast, so south's short offers have a switch, and are judged from their own start.
        slow = {
            "committable": [False, True, True],
            "min_mw": [0.0, 20.0, 1.0],
            "initial_h": [9.0, -9.0, -9.0],
        }
        slow |= {"ramp_mw_per_hour": [np.inf, 40.0, np.inf], "min_up_h": [0.0, 4.0, 0.0]}
        coal = {"min_mw": [10.0, 10.0], "ramp_mw_per_hour": [60.0, 60.0]}
        self.north = Committing("north", links[0], 40, [(60, 10), (40, 11)], **coal)
        self.south = Committing("south", links[1], 100, [(50, 15), (60, 25), (60, 80)], **slow)
        self.hosts[:] = [self.north, self.south, Committing("east", links[2], 10, [(10, 5), (100, 90)])]

    async def _play(self):
        disk().prepare(0)
        for each in (self.centre, *self.hosts):
            each.start()
        await self.open("day", -53 * 60, 6, 3600)
        await self._script(self)


def test_a_unit_that_the_day_starts_after_another_areas_trip_runs_through_the_short_rounds():
    def south_mw(scene):
        context = scene.south.agent.context
        coming = intervals(context, context.clock.now(), moment(4 * 3600))
        return [(each.round, each.units["2"].output_mw >= 20 - 1e-6) for each in coming]

    async def script(scene):
        for starts_s in (120, 420):
            await scene.open("balancing", starts_s, 4, 300)
        await scene.until(5)
        assert not any(on for _, on in south_mw(scene))
        await scene.north.trip(2)
        await scene.until(20)
        await scene.open("balancing", 720, 4, 300)
        await scene.until(23)
        assert south_mw(scene) == [(number, True) for number in (1, 2, 3, 4, 4, 4, 4, 1, 1, 1, 1)]
        assert scene.alarms() == {}

    LateInTheHour(script).run()
