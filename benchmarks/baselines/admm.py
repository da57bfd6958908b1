"""Consensus ADMM, with its penalty chosen in hindsight.

In a round, each participant minimises its cost plus a quadratic penalty on the distance from a target, and
the coordinator moves the targets to the nearest point that the ties allow. Several penalties race, and the
best counts. It stops on the known optimum, which no real run could: all of this favours ADMM.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import piqp
from scipy import sparse

from benchmarks.baselines.joint import couple
from benchmarks.baselines.problem import Problem
from gridseam import Boundary, Network
from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
from gridseam.lp import Builder
from gridseam.models.base import PeriodColumns
from gridseam.scenario import Study

RELAXATION = 1.5


@dataclass(frozen=True)
class Accuracy:
    cost: float  # relative to the joint optimum
    mismatch_mw: float  # between any participant's own boundary values and the coordinator's

    def is_met(self, iterate: "Iterate", optimum: float) -> bool:
        return (
            abs(iterate.cost - optimum) <= self.cost * abs(optimum)
            and iterate.mismatch_mw <= self.mismatch_mw
        )


@dataclass(frozen=True)
class Iterate:
    rounds: int
    penalty: float  # per MW squared and hour
    cost: float
    mismatch_mw: float
    seconds: float  # so far, with all participants solving at once and no time for messages
    values: Floats  # what the participants send: each one's coordinates in turn
    prices: Floats  # their marginal costs there, which the coordinator can work out


class _Step:
    """Minimises a problem's cost plus half the weighted, squared distance of its columns from a target."""

    def __init__(self, problem: Problem, weights: Floats) -> None:
        self._problem, self._weights, p = problem, weights, problem.program
        curvature = np.zeros(len(p.cost))
        curvature[problem.columns] = weights
        equal, matrix = p.row_lower == p.row_upper, sparse.csr_matrix(p.matrix)
        self._solver = piqp.SparseSolver()
        self._solver.settings.eps_abs = self._solver.settings.eps_duality_gap_abs = 1e-6
        self._solver.setup(
            sparse.diags(curvature, format="csc"),
            p.cost,
            matrix[equal].tocsc(),
            p.row_lower[equal],
            matrix[~equal].tocsc(),
            p.row_lower[~equal],
            p.row_upper[~equal],
            p.lower,
            p.upper,
        )

    def towards(self, target: Floats) -> tuple[Floats, float, float]:
        """The columns' values, the cost without the penalty, and the seconds taken."""
        start, program, columns = time.perf_counter(), self._problem.program, self._problem.columns
        linear = program.cost.copy()
        linear[columns] -= self._weights * target
        self._solver.update(c=linear)
        if (status := self._solver.solve()) != piqp.PIQP_SOLVED:
            raise ArithmeticError(f"PIQP ended with {status}")
        values = self._solver.result.x
        return values[columns], program.cost @ values + program.offset, time.perf_counter() - start


class Admm:
    """One period of a study, in pieces. Resident areas take part like the others."""

    def __init__(self, study: Study) -> None:
        self._hours, self._locals, axes = study.network.period_hours, [], {}
        scales: list[float] = []
        for name, boundary in study.network.boundaries().items():
            axes[name] = study.models[name].build_period(Builder(), boundary, 0).coordinates
            self._locals.append(Problem.of(study.models[name], boundary).reduced())
            scales += [_mw_per_unit(axis, boundary) for axis in axes[name]]
        self._mw = np.array(scales)
        self._ties = _ties_alone(study.network, axes)
        self._cuts = np.cumsum([len(own) for own in axes.values()])[:-1]

    def iterates(self, penalty: float) -> Iterator[Iterate]:
        """From no exchange and no prices, for as long as the subproblems solve."""
        weights = penalty * self._mw**2
        steps = list(map(_Step, self._locals, np.split(weights, self._cuts)))
        coordinator = _Step(self._ties, self._mw**2)
        agreed, debt, rounds, seconds = np.zeros(len(weights)), np.zeros(len(weights)), 0, 0.0
        while True:
            try:
                answers = map(_Step.towards, steps, np.split(agreed - debt, self._cuts))
                parts, costs, times = zip(*answers, strict=True)
                own = np.concatenate(parts)
                prices = weights * (agreed - debt - own)
                relaxed = RELAXATION * own + (1 - RELAXATION) * agreed
                agreed, _, coordination = coordinator.towards(relaxed + debt)
            except ArithmeticError:
                return
            debt += relaxed - agreed
            rounds, seconds = rounds + 1, seconds + max(times) + coordination
            mismatch_mw = float(np.abs((own - agreed) * self._mw).max())
            yield Iterate(rounds, penalty, sum(costs) * self._hours, mismatch_mw, seconds, own, prices)


def race(
    study: Study,
    optimum: float,
    accuracies: Sequence[Accuracy],
    penalties: Sequence[float],
    max_rounds: int,
    budget_s: float = np.inf,
) -> tuple[list[Iterate | None], int]:
    """For each accuracy, the earliest iterate of any penalty that meets it; and the rounds played."""
    deadline, admm, played = time.monotonic() + budget_s, Admm(study), 0
    runs = [admm.iterates(penalty) for penalty in penalties]
    winners: list[Iterate | None] = [None] * len(accuracies)
    while not all(winners) and played < max_rounds and time.monotonic() < deadline:
        iterates = [iterate for run in runs if (iterate := next(run, None))]
        if not iterates:
            raise ArithmeticError("a subproblem failed under every penalty")
        played += 1
        for i, accuracy in enumerate(accuracies):
            winners[i] = winners[i] or next((it for it in iterates if accuracy.is_met(it, optimum)), None)
    return winners, played


def _mw_per_unit(axis: Coordinate, boundary: Boundary) -> float:
    """An angle counts as the power that it would drive over the participant's typical tie."""
    if axis.kind == "export":
        return 1.0
    return 100 / float(np.median([abs(tie.reactance) for tie in boundary.ties if tie.reactance] or [0.01]))


def _ties_alone(network: Network, axes: dict[str, tuple[Coordinate, ...]]) -> Problem:
    builder, placed = Builder(), {}
    for name, own in axes.items():
        free = np.full(len(own), np.inf)
        placed[name] = PeriodColumns(own, builder.columns("coordinate", -free, free))
    couple(builder, network, placed)
    return Problem(builder.build(), np.concatenate([period.columns for period in placed.values()]))
