"""A primal-dual interior-point method, with Mehrotra's corrector. It finds a local optimum."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridseam.ac.newton import Equations
from gridseam.core.arrays import Floats

_MISS = 1e-9  # in each equation
_TILT = 1e-6  # of the Lagrangian, as a share of the price
_GAP = 1e-8  # as a share of the size
_TO_THE_LIMIT = 0.995
_LEAST_BRAKE = 1e-3


@dataclass(frozen=True)
class Pace:
    steps: int
    inside: float  # how far from its limits a column starts, as a share of its range
    least_centring: float
    damping: float


BRISK = Pace(60, 0.02, 0.0, 0.0)
CAUTIOUS = Pace(200, 0.2, 0.3, 1e-5)


def minimise(
    equations: Equations,
    sides: Floats,
    cost: Floats,
    limits: tuple[Floats, Floats],
    start: tuple[Floats, Floats],
    size: float,
    pace: Pace,
) -> tuple[Floats, Floats] | None:
    """The values and the duals, from a start for both; None if the search does not settle.

    A unit of the columns should cost about 1, and the optimum about `size`.
    """
    with suppress(FloatingPointError), np.errstate(over="raise", invalid="raise", divide="raise"):
        search = _Search(equations, sides, cost, *limits, *start, size, pace)
        for _ in range(pace.steps):
            if search.is_settled():
                return search.values, search.duals
            search.step()
    return None


class _Search:
    """Each finite limit has a slack and a price, both above 0. Their products are driven to 0 together."""

    def __init__(
        self,
        equations: Equations,
        sides: Floats,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        values: Floats,
        duals: Floats,
        size: float,
        pace: Pace,
    ) -> None:
        self.equations, self.sides, self.cost, self.size, self.pace = equations, sides, cost, size, pace
        self.damping = pace.damping
        self.free = free = upper - lower > 1e-11
        equations.restrict(free)
        room = pace.inside * np.clip(upper - lower, 0.0, 1.0) * free
        self.values, self.duals = np.clip(values, lower + room, upper - room), duals.copy()
        below, above = (np.flatnonzero(free & np.isfinite(each)) for each in (lower, upper))
        self.limited = np.r_[below, above]
        self.signs = np.r_[np.ones(len(below)), -np.ones(len(above))]
        self.slacks = self.signs * (self.values[self.limited] - np.r_[lower[below], upper[above]])
        self.prices = 10 * pace.inside * size / max(1, len(self.limited)) / self.slacks
        self.prices += np.maximum(self.signs * cost[self.limited], 0.0) * (
            self.slacks < 2 * room[self.limited]
        )

    def is_settled(self) -> bool:
        activity, pull = self.equations.at(self.values, self.duals)
        self.missed, self.gradient = self.sides - activity, self.cost + pull
        tilt = (self.gradient - self._spread(self.signs * self.prices)) * self.free
        self.gap = float(self.slacks @ self.prices)
        steepest, miss = np.abs(tilt).max(), np.abs(self.missed).max()
        if np.abs(self.duals).max() > 1e10 * max(1.0, self.size):
            raise FloatingPointError  # the limits conflict
        optimal = steepest < _TILT * max(1, self.size) and self.gap < _GAP * self.size
        if optimal:
            # Among equally good points the search would drift, and each step would miss the equations anew.
            self.damping = min(max(10 * self.damping, _LEAST_BRAKE), 1.0)
        return bool(optimal and miss < _MISS)

    def step(self) -> None:
        slacks, prices = self.slacks, self.prices
        self.stiffness = prices / slacks
        diagonal = self._spread(self.stiffness) + ~self.free
        diagonal[self.equations.columns] += self.damping
        self.equations.factor(diagonal)
        _, moves, changes = self._direction(np.zeros(len(slacks)))
        primal, dual = _reach(slacks, moves), _reach(prices, changes)
        left = float((slacks + primal * moves) @ (prices + dual * changes)) / (self.gap or 1.0)
        centring = max(min(left, 1.0) ** 3, self.pace.least_centring)
        target = max(centring * self.gap, 0.1 * _GAP * self.size) / max(1, len(slacks))
        # A predictor that is cut short says little of the step to come.
        step, moves, changes = self._direction((target - min(primal, dual) * moves * changes) / slacks)
        primal, dual = _reach(slacks, moves / _TO_THE_LIMIT), _reach(prices, changes / _TO_THE_LIMIT)
        self.values = self.values + primal * step[: len(self.values)]
        self.duals = self.duals + dual * step[len(self.values) :]
        self.slacks, self.prices = slacks + primal * moves, prices + dual * changes

    def _direction(self, aims: Floats) -> tuple[Floats, Floats, Floats]:
        """Towards these prices at the present slacks: the whole step, and that of slacks and prices."""
        sides = np.concatenate([(self._spread(self.signs * aims) - self.gradient) * self.free, self.missed])
        step = self.equations.solve(sides)
        moves = self.signs * step[self.limited]
        return step, moves, aims - self.prices - self.stiffness * moves

    def _spread(self, by_limit: Floats) -> Floats:
        return np.bincount(self.limited, by_limit, len(self.free)).astype(float, copy=False)


def _reach(positive: Floats, change: Floats) -> float:
    """The longest step, up to 1, that leaves them at 0 or above."""
    return -1.0 / float((change / positive).min(initial=-1.0))
