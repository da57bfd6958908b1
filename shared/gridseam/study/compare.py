"""A study from start to end: its rounds, then the figures to compare them with."""

import time
from collections.abc import Mapping

import gridseam
from gridseam.ac_check import AcCheck, check_ac
from gridseam.errors import InfeasibleError, SolverError
from gridseam.models.base import Dispatch
from gridseam.models.feeder import FeederModel
from gridseam.offer import Setpoint
from gridseam.study.inputs import Study
from gridseam.study.outcome import Progress, no_progress
from gridseam.study.result import Result
from gridseam.study.rounds import Rounds
from gridseam.study.summary import Comparisons, summarise


def conclude(
    study: Study,
    rounds: Rounds,
    *,
    verify: bool = False,
    ac_check: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """The result of these rounds. Call it once their processes are gone, or they slow the joint solve."""
    found = Comparisons()
    if verify:
        progress("Solving jointly", 0, 1)
        start = time.perf_counter()
        found.joint = gridseam.solve_jointly(study.network, study.models)
        found.joint_seconds = time.perf_counter() - start
    if rounds.best is not None and rounds.best.cleared:
        found.stand_alone_costs = _stand_alone_costs(study, rounds.best.dispatches, progress)
        if ac_check:
            found.ac_checks = _ac_checks(study, rounds.best.dispatches, progress)
    return summarise(study, rounds, found)


def _stand_alone_costs(
    study: Study, dispatches: Mapping[str, Dispatch], progress: Progress
) -> dict[str, float]:
    """The cost of each participant that can do with no exchange at all."""
    costs = {}
    for done, (name, boundary) in enumerate(study.network.boundaries().items()):
        progress("Standing alone", done, len(study.models))
        if not boundary.ties:
            costs[name] = dispatches[name].cost
            continue
        nothing = Setpoint(exports_mw={bus: [0.0] * boundary.periods for bus in boundary.buses})
        try:
            costs[name] = gridseam.dispatch(study.models[name], boundary, nothing, diagnose=False).cost
        except (InfeasibleError, SolverError):
            continue
    return costs


def _ac_checks(study: Study, dispatches: Mapping[str, Dispatch], progress: Progress) -> dict[str, AcCheck]:
    checks = {}
    for done, feeder in enumerate(study.network.feeders):
        progress("Checking under AC", done, len(study.network.feeders))
        if isinstance(model := study.models[feeder.name], FeederModel):
            checks[feeder.name] = check_ac(model, dispatches[feeder.name], limit_mw=feeder.limit_mw)
    return checks
