"""What only a study can work out, because it holds every model: the figures to compare its rounds with."""

import time
from collections.abc import Mapping

import gridseam
from gridseam.ac_check import AcCheck
from gridseam.core.errors import InfeasibleError, SolverError
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch
from gridseam.offers.offer import AnyOffer
from gridseam.round.judge import under_ac
from gridseam.scenario import Study
from gridseam.security import as_offered, check_security, whole_report
from gridseam.study.outcome import Progress, no_progress
from gridseam.study.result import StudyResult
from gridseam.study.rounds import Rounds
from gridseam.study.summary import Comparisons, summarise


def conclude(
    study: Study,
    rounds: Rounds,
    *,
    verify: bool = False,
    ac_check: bool = False,
    progress: Progress = no_progress,
) -> StudyResult:
    """The result of these rounds. Call it once their processes are gone, or they slow the joint solve."""
    found, best, network = Comparisons(), rounds.best, study.network
    if verify:
        progress("Solving jointly", 0, 1)
        _solve_jointly(study, best.offers if best else {}, found)
    if best is None or not best.cleared:
        return summarise(study, rounds, found)
    if network.security:
        found.security = whole_report(network, study.models, best.clearing.security, best.dispatches)
        if verify:
            progress("Taking out each branch", 0, 1)
            flows = best.clearing.flows_mw
            found.outage_check = check_security(network, study.models, best.dispatches, flows, found.security)
    else:
        # Under N-1 an area on its own would face other outages, so the two costs would not compare.
        found.stand_alone_costs = _stand_alone_costs(study, best.dispatches, progress)
    if ac_check:
        found.ac_checks = _ac_checks(study, best.dispatches, progress)
    return summarise(study, rounds, found)


def _solve_jointly(study: Study, offers: Mapping[str, AnyOffer], found: Comparisons) -> None:
    """Each area is secured as far as its offer was. A nonlinear model stands in by its offer."""
    start, models = time.perf_counter(), dict(study.models)
    nonlinear = [name for name, model in models.items() if model.nonlinear()]
    if nonlinear:
        if not set(nonlinear) <= offers.keys():
            return
        found.notes.append(
            "The joint solve holds each AC feeder by its offer, since it is no linear program."
        )
    for name, offer in offers.items() if study.network.security else ():
        consent = study.consent(name)
        models[name] = as_offered(models[name], study.boundaries[name], form=offer.form, consent=consent)
    whole = {name: model for name, model in models.items() if name not in nonlinear}
    joint = gridseam.clear(study.network, {name: offers[name] for name in nonlinear}, resident=whole)
    found.joint_seconds, found.joint_status = time.perf_counter() - start, joint.status
    if joint.status == "cleared":
        found.joint_cost = sum(each.cost for each in joint.dispatches.values())
        found.joint_cost += sum(joint.costs[name] for name in nonlinear)
        if study.network.security:
            report = whole_report(study.network, models, joint.security, joint.dispatches)
            found.joint_overload_cost = report.overload_cost


def _stand_alone_costs(
    study: Study, dispatches: Mapping[str, Dispatch], progress: Progress
) -> dict[str, float]:
    """The cost of each participant that can do with no exchange at all."""
    costs = {}
    for done, (name, boundary) in enumerate(study.boundaries.items()):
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
        name = feeder.name
        if check := under_ac(study.models[name], study.boundaries[name], dispatches[name]):
            checks[name] = check
    return checks
