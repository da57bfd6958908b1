"""The offer for a round whose periods are linked by stores or ramps.

Each period holds AC operating points, with what each store takes and each ramp-limited unit gives as extra
coordinates. A mix of points has lower losses than the mean of theirs. That surplus must go somewhere, so
it is a coordinate too, and the links keep room for it.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from gridseam.ac.curve import sweep
from gridseam.ac.failures import explained
from gridseam.ac.opf import Opf, Period
from gridseam.ac.points import OperatingPoints, Row, RunJobs
from gridseam.ac.program import Goal, NoOptimumError, Point
from gridseam.ac.schedules import best_days
from gridseam.ac.taps import solve_on_steps
from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.coordinates import EXTRA
from gridseam.models.links import Chain
from gridseam.projection.effort import Effort

_MAX_GROUPS = 3  # of stores that move together: a period is swept at each corner of their powers
_SURPLUS_MARGIN = 1.25  # the surplus is estimated at constant voltages
_STILL = 1e-7


def project_day(opf: Opf, run: RunJobs, tolerance: float, expected: Floats | None) -> OperatingPoints:
    """Around one schedule that is known to obey every link."""
    anchor = _resting(opf)
    stores, ramps = opf.links.stores, opf.links.ramps
    groups, frozen = _groups(opf, stores), _frozen(opf)
    jobs = [_Job.of(opf, period, anchor, frozen, groups) for period in opf.periods]
    tables = run([partial(job.table, tolerance) for job in jobs])
    # The links' own columns, such as a store's energy, may have a cost.
    behind = opf.periods[-1].columns.stop
    tables[0][:, -1] += opf.linear.cost[behind:] @ anchor.values[behind:]

    moves = np.max([np.ptp(table[:, 1:-3], axis=0) for table in tables], axis=0, initial=0.0)
    moving = np.flatnonzero(moves > _STILL)
    is_store = moving < len(stores)
    kept = np.r_[0, 1 + moving, np.array([-3, -2])[np.array([is_store.any(), not is_store.all()])]]
    links, chains = list[Row](), [*stores, *ramps]
    for position, i in enumerate(moving, 1):
        held = (chains[i].weights * anchor.values[chains[i].columns]).sum(axis=1)
        if i < len(stores):
            share = moves[i] / moves[moving[is_store]].sum()
            links += _store_links(chains[i], held, position, len(moving) + 1, share)
        else:
            links += _ramp_links(chains[i], held, position, len(kept) - 1)
    coordinates = (*opf.periods[0].placed.coordinates, *[EXTRA] * (len(kept) - 1))
    days = best_days(opf, anchor, frozen, expected, run) if len(frozen) else None
    return OperatingPoints(
        coordinates, [np.unique(table[:, [*kept, -1]], axis=0) for table in tables], links, days
    )


_Signs = tuple[int, ...]  # by group of stores: it fills at 1, and empties at -1


@dataclass(frozen=True, eq=False)
class _Sweep:
    """A period's points with the stores at given powers."""

    prices: Floats
    rows: Floats
    powers: Floats  # [store, charge or discharge]


@dataclass(frozen=True, eq=False)
class _Job:
    """One period on its own. Columns count from its first."""

    opf: Opf
    anchor: Point
    frozen: Ints
    stores: Sequence[tuple[Ints, Floats]]  # columns and weights
    ramps: Sequence[tuple[Ints, Floats]]
    groups: Ints  # by store

    @classmethod
    def of(cls, opf: Opf, period: Period, anchor: Point, frozen: Ints, groups: Ints) -> "_Job":
        own, t = period.columns, period.number
        stores, ramps = (
            [(chain.columns[t] - own.start, chain.weights[t]) for chain in chains]
            for chains in (opf.links.stores, opf.links.ramps)
        )
        mine = frozen[(own.start <= frozen) & (frozen < own.stop)] - own.start
        return cls(opf.period_alone(period), anchor.part(own), mine, stores, ramps, groups)

    def table(self, tolerance: float, effort: Effort) -> Floats:
        """Rows of export, each store's intake, each ramp's output, the surplus for either kind, and cost."""
        corners, swept = list(self._corners()), dict[_Signs, _Sweep]()
        each = None if effort.deadline_s is None else effort.deadline_s / len(corners)
        share = replace(effort, deadline_s=each)
        for signs, goal, start in corners:
            found = [(0.0, start)]
            with suppress(NoOptimumError):
                found = [(each.price, each.point) for each in sweep(self.opf, goal, share, tolerance, start)]
            prices, points = zip(*found, strict=True)
            rows = np.array([self._row(point, points[0]) for point in points])
            swept[signs] = _Sweep(np.array(prices), rows, points[0].values[self._sides])
        for group in range(self.groups.max(initial=-1) + 1):
            for signs in [each for each in swept if each[group] > 0]:
                still, emptying = ((*signs[:group], sign, *signs[group + 1 :]) for sign in (0, -1))
                if any(still) and emptying in swept:
                    between = self._between(swept[signs], swept[emptying], self.groups == group)
                    swept |= {still: between} if between else {}
        return np.vstack([self._row(self.anchor, self.anchor), *(each.rows for each in swept.values())])

    @property
    def _sides(self) -> Ints:
        """[store, charge or discharge]: columns."""
        return np.array([columns[:2] for columns, _ in self.stores], dtype=np.int64).reshape(-1, 2)

    def _between(self, filling: _Sweep, emptying: _Sweep, group: Bools) -> _Sweep | None:
        """The mix of the two in which a group of stores stands still. None if those have no losses.

        A coordinator's own mix would charge and discharge them at once, and import their losses both ways.
        """
        sides, linear = self._sides, self.opf.linear
        gains = np.array([weights[:2].sum() for _, weights in self.stores])
        drawn, given = (float(each.powers[group].sum(axis=0) @ [1, -1]) for each in (filling, emptying))
        if not (given < -_STILL and drawn > _STILL and gains[group].any()):
            return None
        share, nearest = given / (given - drawn), np.abs(filling.prices[:, None] - emptying.prices).argmin(1)
        rows = share * filling.rows + (1 - share) * emptying.rows[nearest]
        powers = share * filling.powers + (1 - share) * emptying.powers
        both = (powers - linear.lower[sides]).min(axis=1).clip(min=0) * ~np.isin(sides, self.frozen).any(1)
        rows[:, 1 : 1 + len(both)] -= both * gains
        rows[:, -1] -= both @ linear.cost[sides].sum(axis=1)
        return _Sweep(filling.prices, rows, powers - both[:, None])

    def _corners(self) -> Iterator[tuple[_Signs, Goal, Point]]:
        """The stores at rest, and then each group filling or emptying as fast as the grid allows."""
        opf, rest, count = self.opf, self.anchor.values, self.groups.max(initial=-1) + 1
        free = opf.cheapest().pinning(self.frozen, rest[self.frozen])
        powers = np.array([column for columns, _ in self.stores for column in columns], dtype=np.int64)
        yield (0,) * count, free.pinning(powers, rest[powers]), self.anchor
        for signs in product((1, -1), repeat=count) if self.stores else ():
            cost = 1.1 * opf.losses
            for (columns, weights), group in zip(self.stores, self.groups, strict=True):
                np.add.at(cost, columns, -signs[group] * np.sign(weights))
            with suppress(NoOptimumError):
                point = solve_on_steps(opf, replace(free, cost=cost), self.anchor, 1.0)
                reached = point.values[powers]
                if not ((reached == free.lower[powers]) | (reached == free.upper[powers])).all():
                    reached = reached + 1e-3 * (rest[powers] - reached)  # off the grid's very edge
                yield signs, free.pinning(powers, reached), point

    def _row(self, point: Point, least: Point) -> Floats:
        """Units that stand above their output at `least` can give way to a surplus themselves."""
        period, values, more = self.opf.periods[0], point.values, point.values - least.values
        surplus = _SURPLUS_MARGIN * period.network.surplus_mw(values, self.anchor.values)
        spare = float(more[period.outputs].sum())
        ramped = float(sum(weights @ more[columns] for columns, weights in self.ramps))
        unplaced = np.maximum(0.0, [surplus - spare, min(ramped, surplus - spare + ramped)])
        linked = [weights @ values[columns] for columns, weights in (*self.stores, *self.ramps)]
        return np.asarray(np.r_[values[period.export], linked, unplaced.round(9), self.opf.cost_at(point)])


def _resting(opf: Opf) -> Point:
    """The schedule with the stores as still, and then the units as low, as the limits allow."""
    goal = opf.cheapest()
    cost = 0.1 * opf.losses + 1e-3 * goal.cost / opf.prices[-1]
    for period in opf.periods:
        cost[period.outputs] += 1.0
        cost[period.store_powers] += 10.0
    with explained(opf):
        return solve_on_steps(opf, replace(goal, cost=cost), None, 1.0)


def _frozen(opf: Opf) -> Ints:
    """Columns in links that are neither ramps nor plain stores. In the periods' sets, they rest."""
    known = [row for chain in (*opf.links.stores, *opf.links.ramps) for row in chain.rows]
    rows = np.setdiff1d(opf.link_rows[opf.link_owners < 0], known)
    return np.unique(opf.linear.matrix[rows].indices).astype(np.int64)


def _groups(opf: Opf, stores: Sequence[Chain]) -> Ints:
    """Each store's group. Those that take about as long to fill and to empty share one."""
    if len(stores) <= _MAX_GROUPS:
        return np.arange(len(stores))
    rates = np.array([np.abs(each.weights * opf.linear.upper[each.columns]).max() for each in stores])
    rooms = np.array([[each.upper.max(), -each.lower.min()] for each in stores]) / (rates[:, None] + _STILL)
    shapes = np.log1p(np.abs(rooms).clip(max=1e6))
    centres = [shapes[rates.argmax()]]
    while True:
        distances = np.abs(shapes[:, None] - centres).sum(axis=2)
        if len(centres) == _MAX_GROUPS or distances.min(axis=1).max() < 1e-6:
            return np.asarray(distances.argmin(axis=1))
        centres.append(shapes[distances.min(axis=1).argmax()])


def _store_links(chain: Chain, held: Floats, position: int, surplus: int, share: float) -> Iterator[Row]:
    """It must not run empty without the surplus, nor overflow with its share of it."""
    lower, upper = np.minimum(chain.lower, held.cumsum()), np.maximum(chain.upper, held.cumsum())
    for t, limit in enumerate(lower.tolist()):
        yield ((t, position, 1.0),), limit, np.inf, t > 0
    for t, limit in enumerate(upper.tolist()):
        weight = float(share * np.abs(chain.weights[t]).max())
        yield ((t, position, 1.0), (t, surplus, weight)), -np.inf, limit, t > 0


def _ramp_links(chain: Chain, held: Floats, position: int, surplus: int) -> Iterator[Row]:
    """In either period, the unit may give less by as much as the surplus."""
    for t, change in enumerate(np.diff(held).tolist(), 1):
        step = ((t, position, 1.0), (t - 1, position, -1.0))
        if np.isfinite(chain.upper[t]):
            yield (*step, (t - 1, surplus, 1.0)), -np.inf, max(float(chain.upper[t]), change), False
        if np.isfinite(chain.lower[t]):
            yield (*step, (t, surplus, -1.0)), min(float(chain.lower[t]), change), np.inf, False
