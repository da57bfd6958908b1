"""What only a study can work out, because it holds every model: the figures to compare its rounds with."""

import time
from collections.abc import Mapping

from gridseam.ac_check import AcCheck
from gridseam.core.outages import BindingLimit
from gridseam.models.base import Dispatch
from gridseam.offers.offer import AnyOffer
from gridseam.round.clear import clear_round
from gridseam.round.judge import under_ac
from gridseam.scenario import Study
from gridseam.security import as_offered, check_security, whole_report
from gridseam.security.report import named_limits
from gridseam.study.alone import Alone, stand_alone
from gridseam.study.outcome import Outcome, Progress, no_progress
from gridseam.study.result import StudyResult
from gridseam.study.rounds import Rounds
from gridseam.study.rule_check import broken_rules
from gridseam.study.summary import Comparisons, JointSolve, summarise

# Beyond so many pairs of a period and a unit that may stop, areas stand alone only on request.
_MOST_DECISIONS = 2000


def conclude(
    study: Study,
    rounds: Rounds,
    *,
    verify: bool = False,
    ac_check: bool = False,
    alone: Mapping[str, Alone] | None = None,
    progress: Progress = no_progress,
) -> StudyResult:
    """The result of these rounds. Call it once their processes are gone, or they slow the joint solve.

    `alone` is for a caller that has run each participant by itself already.
    """
    found, best, network = Comparisons(), rounds.best, study.network
    if verify:
        progress("Solving jointly", 0, 1)
        found.joint = solve_jointly(study, best.offers if best else {})
    if best is None or not best.cleared:
        return summarise(study, rounds, found)
    if network.security:
        found.security = whole_report(network, study.models, best.clearing.security, best.dispatches)
        if verify:
            progress("Taking out each branch", 0, 1)
            flows = best.clearing.flows_mw
            found.outage_check = check_security(network, study.models, best.dispatches, flows, found.security)
    found.limits = _limits(study, best)
    if alone is not None:
        found.alone = alone
    elif not study.plan.compares and _decisions(study) > _MOST_DECISIONS:
        found.notes = [
            "Committing each area by itself would take long, so there is no saving: add --benefits."
        ]
    elif study.plan.compares or not network.security:  # alone, an area would face other outages
        found.alone = stand_alone(study, best.dispatches, progress)
    if ac_check:
        found.ac_checks = _ac_checks(study, best.dispatches, progress)
    result = summarise(study, rounds, found)
    return result.model_copy(
        update={"broken_rules": broken_rules(study, result.participants)} if verify else {}
    )


def solve_jointly(study: Study, offers: Mapping[str, AnyOffer]) -> JointSolve | None:
    """Each area is secured as far as its offer was. A nonlinear model stands in by its offer."""
    start, models = time.perf_counter(), dict(study.models)
    nonlinear = [name for name, model in models.items() if model.nonlinear()]
    if not set(nonlinear) <= offers.keys():
        return None
    for name, offer in offers.items() if study.network.security else ():
        consent = study.consent(name)
        models[name] = as_offered(
            models[name], study.boundaries[name], conducts=bool(offer.outages), consent=consent
        )
    whole = {name: model for name, model in models.items() if name not in nonlinear}
    joint = clear_round(
        study.network, {name: offers[name] for name in nonlinear}, resident=whole, search=study.plan.search
    ).clearing
    found, own = (
        JointSolve(joint.status, time.perf_counter() - start, bool(nonlinear)),
        joint.dispatches.values(),
    )
    if joint.status == "cleared":
        found.cost = (
            sum(each.cost for each in own) + sum(joint.costs[name] for name in nonlinear) + joint.tariff_cost
        )
        if study.network.security:
            found.overload_cost = whole_report(
                study.network, models, joint.security, joint.dispatches
            ).overload_cost
        if any(each.shed_mw or each.shortage_cost for each in own):
            found.shortage_cost = sum(each.shortage_cost for each in own)
        if any(each.committed for each in own):
            found.lower_bound = joint.lower_bound
    return found


def _decisions(study: Study) -> int:
    grids = (own.grid for model in study.models.values() if (own := model.grid_model()))
    return (
        study.network.periods
        * sum(int(grid.units.committable.sum()) for grid in grids)
        * bool(study.network.ties)
    )


def _limits(study: Study, best: Outcome) -> list[BindingLimit]:
    """An agent's dispatch may repeat the coordinator's limits after outages, with less of their names."""
    found = best.clearing.limits
    watched = {each.branch.participant for each in found}
    for area in study.network.areas:
        found = named_limits(found, study.models[area.name], study.boundaries[area.name])
    for name, dispatch in best.dispatches.items():
        found = found + [each for each in dispatch.limits if not (each.outage and name in watched)]
    return sorted(found, key=lambda each: (each.period, -round(each.shadow_price, 3), str(each.branch)))


def _ac_checks(study: Study, dispatches: Mapping[str, Dispatch], progress: Progress) -> dict[str, AcCheck]:
    checks = {}
    for done, feeder in enumerate(study.network.feeders):
        progress("Checking under AC", done, len(study.network.feeders))
        name = feeder.name
        if check := under_ac(study.models[name], study.boundaries[name], dispatches[name]):
            checks[name] = check
    return checks
