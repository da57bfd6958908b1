"""Seeded days with commitment, their optimum by a textbook MIP, and a checker. Neither uses gridseam."""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
from pypower.makeBdc import makeBdc
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.clearing.random_grid import random_case

CHORDS = 3
TOLERANCE_MW = 1e-4


@dataclass
class Unit:
    low: float
    high: float
    ramp_mw_per_hour: float = math.inf
    listed: bool = True
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    initial_h: float = math.nan
    initial_mw: float = math.nan
    must_run: bool = False
    stop_cost: float = 0.0
    start_costs: list = field(default_factory=lambda: [(0.0, 0.0)])  # (hours off, cost), rising

    def edge_mw(self, hours):
        return max(self.low, self.ramp_mw_per_hour * hours)


@dataclass
class Day:
    case: dict
    units: list
    scales: np.ndarray
    hours: float

    def network(self):
        """Injections and flows as `matrix @ angles + constant`."""
        bus, branch = self.case["bus"].copy(), self.case["branch"].copy()
        bus[:, 0], branch[:, :2] = bus[:, 0] - 1, branch[:, :2] - 1
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            buses, flows, injected, shifted = makeBdc(100.0, bus, branch)
        return 100 * buses.toarray(), 100 * np.ravel(injected), 100 * flows.toarray(), 100 * np.ravel(shifted)

    def chords(self, row):
        """Each as (price, cost at 0 MW)."""
        mw = np.linspace(self.units[row].low, self.units[row].high, CHORDS + 1)
        costs = np.polyval(self.case["gencost"][row, 4:], mw)
        prices = np.diff(costs) / np.diff(mw)
        return list(zip(prices, costs[:-1] - prices * mw[:-1], strict=True))


def random_day(seed):
    case, random = random_case(seed), np.random.default_rng([seed, 1])
    gen, hours = case["gen"], random.choice([1.0, 1.0, 0.5, 2.0])
    gen[:, 8] = (gen[:, 8] * 1.5 + 20).round(1)
    gen[:, 9] = (gen[:, 8] * random.choice([0, 0.1, 0.3, 0.5], len(gen))).round(1)
    gen[:, 18] = (gen[:, 8] * random.choice([0, 0.08, 0.15, 0.3], len(gen))).round(1)
    case["branch"][:, 5] = (case["branch"][:, 5] * 1.3 + 40) * (case["branch"][:, 5] > 0)
    curves = random.uniform([0, 5, 0], [0.05, 60, 900], (len(gen), 3))
    case["gencost"] = np.column_stack([np.tile([2, 0, 0, 3], (len(gen), 1)), curves])
    # A dear unit that is always there keeps most days feasible.
    case["gen"] = gen = np.vstack([gen, gen[0] * (np.arange(21) < 8) + 400 * (np.arange(21) == 8)])
    case["gencost"] = np.vstack([case["gencost"], [2, 0, 0, 3, 0, 150, 0]])
    units = []
    for low, high, half_hourly in gen[:-1, [9, 8, 18]].tolist():
        unit = Unit(low, high, 2 * half_hourly or math.inf, listed=random.random() < 0.85)
        if unit.listed:
            unit.min_up_h, unit.min_down_h = random.choice([0, 1, 2, 2.5, 4, 6], 2).tolist()
            unit.initial_h = random.choice([math.nan, -8, -3, -1, 0.5, 2, 9, 9])
            if unit.initial_h > 0 and random.random() < 0.4:
                unit.initial_mw = random.uniform(low, (low + high) / 2)
            unit.must_run = random.random() < 0.1 and not unit.initial_h < 0
            unit.stop_cost = random.choice([0.0, 150.0])
            costs = np.cumsum(random.uniform(0, 900, random.integers(1, 4))).tolist()
            unit.start_costs = list(zip([0.0, 2.0, 3.5], costs, strict=False))
        units.append(unit)
    units.append(Unit(0.0, 400.0, listed=False))
    periods = random.integers(1, 8)
    return Day(case, units, 0.7 + 0.3 * np.sin(random.uniform(0, 6) + np.arange(periods)), hours)


def optimum(day):
    """The least cost, or None if the day has no schedule."""
    buses, injected, flows, shifted = day.network()
    count, hours, periods = len(day.units), day.hours, len(day.scales)
    width = 4 * count + len(buses)
    columns = np.arange(periods * width).reshape(periods, width)
    output, on, running, switching, angles = np.split(columns, count * np.arange(1, 5), axis=1)
    cost, whole = np.zeros((2, columns.size))
    lower, upper = np.full(columns.size, -np.inf), np.full(columns.size, np.inf)
    cost[running], cost[switching], whole[on] = hours, 1.0, 1
    lower[switching], lower[on], upper[on], lower[angles[:, 0]], upper[angles[:, 0]] = 0, 0, 1, 0, 0
    rows = []

    def row(terms, least=-np.inf, most=np.inf):
        line = np.zeros(columns.size)
        for column, weight in terms:
            np.add.at(line, column, weight)
        rows.append((line, least, most))

    hosts, ratings = day.case["gen"][:, 0] - 1, day.case["branch"][:, 5]
    for t in range(periods):
        for i, load in enumerate(day.case["bus"][:, 2] * day.scales[t] + injected):
            row([(output[t, hosts == i], 1), (angles[t], -buses[i])], load, load)
        for i in np.flatnonzero(ratings):
            row([(angles[t], flows[i])], -ratings[i] - shifted[i], ratings[i] - shifted[i])

    for g, unit in enumerate(day.units):
        p, u, big = output[:, g], on[:, g], 2 * unit.high
        ramp, edge = min(unit.ramp_mw_per_hour * hours, big), min(unit.edge_mw(hours), unit.high)
        if unit.must_run or not unit.listed:
            lower[u] = 1
        if known := not math.isnan(unit.initial_h):
            was_on = unit.initial_h > 0
            left = (unit.min_up_h if was_on else unit.min_down_h) - abs(unit.initial_h)
            (lower if was_on else upper)[u[: max(0, math.ceil(left / hours))]] = was_on
        for t in range(periods):
            row([(p[t], 1), (u[t], -unit.low)], least=0)
            row([(p[t], 1), (u[t], -unit.high)], most=0)
            for price, intercept in day.chords(g):
                row([(running[t, g], 1), (p[t], -price), (u[t], -intercept)], least=0)
            if not t and not known:
                continue
            # The status before is `before + given`.
            before, given = ([(u[t - 1], 1)], 0) if t else ([], int(was_on))

            def times(factor, terms=before):
                return [(column, factor * weight) for column, weight in terms]

            for later in range(t + 1, periods):
                if (later - t) * hours < unit.min_up_h:
                    row([(u[later], 1), (u[t], -1), *before], least=-given)
                if (later - t) * hours < unit.min_down_h:
                    row([(u[later], 1), (u[t], -1), *before], most=1 - given)
            row(
                [(switching[t, g], 1), (u[t], unit.stop_cost), *times(-unit.stop_cost)],
                unit.stop_cost * given,
            )
            for off_h, price in unit.start_costs:
                span = max(1, math.ceil(off_h / hours))
                if span <= t or not known or (not was_on and t * hours - unit.initial_h >= off_h):
                    row([(switching[t, g], 1), (u[t], -price), (u[max(0, t - span) : t], price)], least=0)
            row([(p[t], 1), *times(-big)], most=edge + big * given)
            if t or not math.isnan(unit.initial_mw):
                last, mw = ([(p[t - 1], 1)], 0) if t else ([], unit.initial_mw)
                row([*last, (u[t], -big)], most=edge - mw)
                row([(p[t], 1), *times(-1, last), *times(big)], most=ramp + big * (1 - given) + mw)
                row([(p[t], -1), *last, (u[t], big)], most=ramp + big - mw)

    matrix, least, most = map(np.array, zip(*rows, strict=True))
    found = milp(
        cost,
        constraints=LinearConstraint(matrix, least, most),
        bounds=Bounds(lower, upper),
        integrality=whole,
        options={"mip_rel_gap": 0},
    )
    assert found.status in (0, 2), found.message
    return found.fun


def switching_cost(unit, hours, on, mw):
    """Of one unit's schedule, which must break none of its rules."""
    assert on.all() or (unit.listed and not unit.must_run)
    assert (mw >= unit.low * on - TOLERANCE_MW).all()
    assert (mw <= unit.high * on + TOLERANCE_MW).all()
    state = (1e9 if on[0] else -1e9) if math.isnan(unit.initial_h) else unit.initial_h
    last, cost = unit.initial_mw, 0.0
    for now, output in zip(on, mw, strict=True):
        if now and state > 0:
            assert not abs(output - last) > unit.ramp_mw_per_hour * hours + TOLERANCE_MW
        elif now:
            assert -state >= unit.min_down_h
            assert output <= unit.edge_mw(hours) + TOLERANCE_MW
            cost += max(price for off_h, price in unit.start_costs if -state >= off_h)
        elif state > 0:
            assert state >= unit.min_up_h
            assert not last > unit.edge_mw(hours) + TOLERANCE_MW
            cost += unit.stop_cost
        state, last = (max(state, 0) + hours if now else min(state, 0) - hours), output
    return cost


def checked_cost(day, on, mw):
    """Of a schedule as [period, unit], which must balance, and break no rule and no line limit."""
    buses, injected, flows, shifted = day.network()
    hosts, ratings = day.case["gen"][:, 0].astype(int) - 1, day.case["branch"][:, 5]
    for outputs, scale in zip(mw, day.scales, strict=True):
        net = np.bincount(hosts, outputs, len(buses)) - day.case["bus"][:, 2] * scale - injected
        assert abs(net.sum()) < TOLERANCE_MW
        flow = flows[:, 1:] @ np.linalg.solve(buses[1:, 1:], net[1:]) + shifted
        assert (np.abs(flow) <= np.where(ratings > 0, ratings, np.inf) + TOLERANCE_MW).all()
    cost = 0.0
    for g, unit in enumerate(day.units):
        hourly = np.max([price * mw[:, g] + intercept for price, intercept in day.chords(g)], axis=0)
        cost += day.hours * hourly @ on[:, g] + switching_cost(unit, day.hours, on[:, g], mw[:, g])
    return cost
