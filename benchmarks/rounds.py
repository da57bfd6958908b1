"""Rounds and joint solves, measured once and shared between the tables."""

import gc
from dataclasses import dataclass, replace
from functools import cache, partial
from statistics import median_low

import gridseam
from benchmarks import scenarios
from benchmarks.baselines import joint
from benchmarks.capped import Timed, repeated, timed
from benchmarks.table import Table, small
from gridseam.core.consent import FormChoice
from gridseam.core.setpoint import Focus
from gridseam.scenario import Study
from gridseam.study.in_process import play_in_process
from gridseam.study.rounds import Rounds

# Costs that differ by less than this share are the same, to the solvers' tolerances.
ROUNDING = 1e-7
_BUDGET_S = 3.0


@dataclass(frozen=True)
class Round:
    """One round at default settings. The cost is that of the local dispatches."""

    status: str
    cost: float | None
    lower_bound: float | None
    certified_gap: float | None
    generation_mw: dict[str, list[list[float]]]
    focus: Focus
    exact: int  # offers that are
    uploads: dict[str, int]  # bytes
    projection_s: float  # of the slowest participant
    coordination_s: float

    @property
    def seconds(self) -> float:
        return self.projection_s + self.coordination_s


def play(study: Study, focus: Focus | None = None, budget_s: float = 0.0) -> Round:
    gridseam.prepare()
    gc.freeze()  # so that no timing includes a walk over the libraries' objects

    def cold() -> Rounds:
        models = {name: replace(model) for name, model in study.models.items()}  # without what they cache
        return play_in_process(replace(study, models=models), None, focus)

    runs = [run.value for run in repeated(cold, budget_s)]
    last, outcome = runs[-1], runs[-1].best
    if outcome is None:
        raise gridseam.InfeasibleError(last.refusal)
    return Round(
        outcome.clearing.status,
        outcome.total_cost if outcome.cleared else None,
        last.lower_bound,
        last.certificate.gap,
        {name: dispatch.generation_mw for name, dispatch in outcome.dispatches.items()},
        outcome.focus,
        sum(offer.exact for offer in outcome.offers.values()),
        dict(last.upload_bytes),
        median_low(max(run.projection_seconds.values()) for run in runs),
        median_low(run.coordination_seconds for run in runs),
    )


study = cache(scenarios.load)


@cache
def first_round(name: str, seed: int | None, form: FormChoice = "auto") -> Round:
    return play(study(name, seed).consenting({}, form), budget_s=_BUDGET_S)


@cache
def optimum(name: str, seed: int | None) -> Timed[float]:
    """From the baselines' own joint program. The time is that of HiGHS alone."""
    runs = [run.value for run in repeated(partial(joint.solve, study(name, seed)), _BUDGET_S / 3)]
    return Timed(runs[0][0], median_low(seconds for _, seconds in runs))


@cache
def joint_solve(name: str, seed: int | None) -> Timed[float | None]:
    """As `gridseam run --verify` does it: from the models to everyone's dispatch."""
    whole = study(name, seed)
    return timed(lambda: gridseam.solve_jointly(whole.network, whole.models).cost, _BUDGET_S)


def true_gap(table: Table, label: str, round_: Round, best: float) -> float | None:
    """The cost's excess over the joint optimum, after checking that bound <= optimum <= cost."""
    if round_.lower_bound is not None:
        excess = (round_.lower_bound - best) / abs(best)
        table.require(excess <= ROUNDING, f"{label}: the lower bound is {small(excess)} above the optimum")
    if round_.cost is None:
        table.require(round_.status != "infeasible", f"{label}: called infeasible, but it has an optimum")
        return None
    gap = (round_.cost - best) / abs(best)
    table.require(gap >= -ROUNDING, f"{label}: the cost is {small(-gap)} below the optimum")
    return gap
