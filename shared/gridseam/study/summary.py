"""From the rounds of a study to its result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridseam.ac_check import AcCheck
from gridseam.core.network import Feeder, Terms, Tie
from gridseam.core.outages import LEAST_SHADOW_PRICE, BindingLimit, OutageCheck, SecurityReport
from gridseam.core.products import KINDS
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch
from gridseam.models.grid_model import MAX_COST_SEGMENTS
from gridseam.round.settle import prices_at
from gridseam.scenario import Study
from gridseam.study.accounts import Accounts, benefit, settle_study
from gridseam.study.alone import Alone
from gridseam.study.grid_tables import bus_names, own_tables, period_labels, whole_tables
from gridseam.study.outcome import Outcome
from gridseam.study.result import ParticipantResult, Seconds, Status, StudyResult, StudyTerms, TieResult
from gridseam.study.rounds import Rounds
from gridseam.study.tiers import Hierarchy

COARSE_CHORDS = 5e-3
"""With a larger share of the cost in doubt, a result says so, and is not called certified."""

_NO_EXCHANGE = Setpoint(exports_mw={})
_OF_A_FEEDER = ("losses_mw", "elements", "phase_voltages_pu", "control_steps", "opendss_script")


@dataclass
class JointSolve:
    status: Status
    seconds: float
    holds_offers: bool  # of nonlinear models
    cost: float | None = None
    overload_cost: float | None = None
    shortage_cost: float | None = None
    lower_bound: float | None = None

    @property
    def objective(self) -> float | None:
        return self.cost and self.cost + (self.overload_cost or 0.0) + (self.shortage_cost or 0.0)


@dataclass
class Comparisons:
    joint: JointSolve | None = None
    security: SecurityReport | None = None
    outage_check: OutageCheck | None = None
    limits: Sequence[BindingLimit] = ()
    notes: Sequence[str] = ()
    alone: Mapping[str, Alone] = field(default_factory=dict)
    ac_checks: Mapping[str, AcCheck] = field(default_factory=dict)


def summarise(study: Study, rounds: Rounds, found: Comparisons) -> StudyResult:
    network, levels = study.network, Hierarchy.of(study.network)
    best = rounds.best if rounds.best and rounds.best.cleared else None
    entries = {
        name: place | _sent(name, rounds) | {"bus_names": bus_names(study, name)}
        for name, place in _places(study, levels)
    }
    ties: dict[str, dict[str, Any]] = {
        tie.name: {"from": tie.from_, "to": tie.to, "limit_mw": tie.limit_mw} for tie in network.ties
    }
    if best:
        setpoints = _setpoints(best, levels)
        accounts = settle_study(study, best, setpoints)
        for name, tables in own_tables(study, best).items():
            entries[name] |= _dispatched(best.dispatches[name], setpoints.get(name, _NO_EXCHANGE)) | tables
            entries[name] |= {"revenue": accounts.revenues[name].sum(), "ac_check": found.ac_checks.get(name)}
            entries[name]["payments"] = accounts.payments[name].sum() if study.baseline_mw else None
            entries[name]["make_whole"] = best.clearing.unit_losses.get(name) if network.make_whole else None
        for tie in network.ties:
            ties[tie.name] |= _carried(tie, best.clearing.flows_mw[tie.name], setpoints, network)
            ties[tie.name]["losses_mw"] = best.clearing.tie_losses_mw.get(tie.name)
            ties[tie.name]["tariff_cost"] = sum(best.clearing.tariffs[tie.name]) if tie.tariff else None
        for name, rents in accounts.rents.items():
            (ties.get(name) or entries[name]).update(congestion_rent=rents.sum(), rents=rents.tolist())
        comparison = _against_alone(study, best, found.alone, accounts, entries)
        comparison["product_rents"] = {
            name: own.tolist() for name, own in accounts.product_rents.items()
        } or None
    participants = {name: ParticipantResult(**fields) for name, fields in entries.items()}
    verdict = _success(study, best, rounds, participants, found) | comparison if best else _failure(rounds)
    joint = ("status", "cost", "overload_cost", "shortage_cost", "lower_bound") if found.joint else ()
    return StudyResult(
        **verdict,
        **{f"joint_{key}": getattr(found.joint, key) for key in joint},
        limits=tuple(found.limits) or None,
        rounds=rounds.count,
        terms=StudyTerms(**{key: getattr(network, key) for key in Terms.model_fields}),
        period_labels=period_labels(study),
        seconds=Seconds(
            projection_max=max(rounds.projection_seconds.values(), default=0.0),
            coordination=rounds.coordination_seconds,
            wall=rounds.wall_seconds,
            joint=found.joint.seconds if found.joint else None,
        ),
        participants=participants,
        ties={name: TieResult.model_validate(fields) for name, fields in ties.items()},
        notes=(*_chord_notes(study, verdict), *study.notes, *found.notes, *_warnings(best, found)),
    )


def _against_alone(
    study: Study,
    best: Outcome,
    alone: Mapping[str, Alone],
    accounts: Accounts,
    entries: dict[str, dict[str, Any]],
) -> dict[str, Any]:
    """Also fills in the participants' entries. Only `benefits` prices one that cannot stand alone."""
    benefits, costs = {}, {}
    for name, own in alone.items():
        if study.plan.compares:
            benefits[name] = benefit(study, name, best.dispatches[name], own, accounts.payments[name])
            costs[name] = benefits[name].cost_alone
        elif own.dispatch and not own.reason:
            costs[name] = own.dispatch.cost + own.dispatch.shortage_cost
        entries[name] |= {"stand_alone_cost": costs.get(name), "cannot_stand_alone": own.reason}
    if len(costs) < len(study.models):
        return {}
    coupled = (
        sum(each.cost for each in benefits.values()) if benefits else best.total_cost + best.shortage_cost
    )
    total = sum(costs.values())
    return {"stand_alone_cost": total, "saving": total - coupled, "benefits": benefits or None}


def _failure(rounds: Rounds) -> dict[str, Any]:
    if rounds.best is None:
        return {"status": "infeasible", "message": rounds.refusal}
    clearing = rounds.best.clearing
    verdict = {key: getattr(clearing, key) for key in ("status", "message", "shortfalls", "limiting_ties")}
    return verdict | {"lower_bound": rounds.lower_bound if clearing.status == "unresolved" else None}


def _success(
    study: Study, best: Outcome, rounds: Rounds, entries: Mapping[str, ParticipantResult], found: Comparisons
) -> dict[str, Any]:
    cost, certificate = best.total_cost, rounds.certificate
    verdict = {"status": "cleared", "message": best.clearing.message, "total_cost": cost}
    verdict |= certificate._asdict()
    verdict["tariff_cost"] = best.clearing.tariff_cost if best.clearing.tariffs else None
    verdict["called_flows_mw"] = best.clearing.called_flows_mw or None
    verdict["reserve_prices"] = {n: e.reserve_prices for n, e in entries.items() if e.reserve_prices} or None
    for key in ("chord_error", "curtailed_mwh", "shortage_cost"):
        parts = [part for entry in entries.values() if (part := getattr(entry, key)) is not None]
        verdict[key] = sum(parts) if parts else None
    if certificate.gap is not None and cost:
        verdict["gap_to_curves"] = certificate.gap + sum(
            e.chord_error or 0.0 for e in entries.values()
        ) / abs(cost)
    if found.security:
        verdict |= {"security": found.security, "outage_check": found.outage_check}
        verdict["overload_cost"] = found.security.overload_cost
    return verdict | (whole_tables(study.split, best, entries) if study.split else {})


def _chord_notes(study: Study, verdict: Mapping[str, Any]) -> Iterator[str]:
    error, cost = verdict.get("chord_error") or 0.0, abs(verdict.get("total_cost") or 0.0)
    if error > COARSE_CHORDS * cost:
        models = filter(None, (model.grid_model() for model in study.models.values()))
        # The error falls with the square of the number of chords.
        finer = np.sqrt(error / (COARSE_CHORDS / 2 * cost)) if cost else 4.0
        count = min(int(np.ceil(max(model.cost_segments for model in models) * finer)), MAX_COST_SEGMENTS)
        yield (
            f"The chords are coarse: on the true cost curves the optimum may be up to {error:,.6g} lower, "
            f"and the gap does not cover that. Use --cost-segments {count}, or narrow the units' limits."
        )


def _places(study: Study, levels: Hierarchy) -> Iterator[tuple[str, dict[str, Any]]]:
    for area in study.network.areas:
        yield (
            area.name,
            {"role": "resident" if area.resident else "tier" if area.name in levels.tiers else "area"},
        )
    for feeder in study.network.feeders:
        place = {"role": "feeder", "parent": feeder.parent, "limit_mw": feeder.limit_mw}
        yield feeder.name, place | {"power_flow": getattr(study.models[feeder.name], "power_flow", None)}


def _sent(name: str, rounds: Rounds) -> dict[str, Any]:
    if rounds.best is None or name not in rounds.best.offers:
        return {}
    offer = rounds.best.offers[name]
    return {
        "uploads": rounds.uploads[name],
        "upload_bytes": rounds.upload_bytes[name],
        "form": offer.form,
        "vertices": offer.vertex_count,
        "steps": offer.step_count,
        "exact": offer.exact,
        "blurred": offer.blurred,
        "forgone_profit": rounds.best.forgone.get(name),
        "projection_seconds": rounds.projection_seconds[name],
        "focus": [each.model_copy(update={"security": None}) for each in rounds.best.focus.get(name, ())],
    }


def _dispatched(dispatch: Dispatch, setpoint: Setpoint) -> dict[str, Any]:
    return {
        "cost": dispatch.cost,
        "loss_at_prices": sum(dispatch.unit_losses) if dispatch.unit_losses else None,
        "shortage_cost": dispatch.shortage_cost if dispatch.shed_mw or dispatch.shortage_cost else None,
        "awards": setpoint.awards or None,
        "reserve_needs_mw": dispatch.reserve_needs_mw or None,
        "reserve_shortage_mw": dispatch.reserve_shortage_mw or None,
        "reserve_prices": _reserve_prices(dispatch, setpoint) or None,
        "exports_mw": setpoint.exports_mw,
        "prices": setpoint.prices,
        "angles_rad": setpoint.angles_rad or None,
        "binding": dispatch.binding or None,
        **{key: getattr(dispatch, key) or None for key in _OF_A_FEEDER},
    } | {key: table for key in ("variables", "tap_positions") if any(table := getattr(dispatch, key))}


def _reserve_prices(dispatch: Dispatch, setpoint: Setpoint) -> dict[str, list[float]]:
    """An area's are those of its own need. Any other's are the mean over its boundary."""
    if dispatch.bus_prices:
        return dispatch.reserve_prices
    awards = {name: [*own.prices.values()] for name, own in setpoint.awards.items() if KINDS[own.kind].moves}
    return {name: np.mean(prices, axis=0).tolist() for name, prices in awards.items() if prices}


def _setpoints(outcome: Outcome, levels: Hierarchy) -> dict[str, Setpoint]:
    """Everyone's. A middle tier's counts its feeders' substations, as a resident area's does."""
    setpoints = dict(outcome.clearing.setpoints) | outcome.passed_down
    for name, feeders in levels.tiers.items():
        setpoints[name] = _with_feeders(setpoints[name], feeders, setpoints)
    return setpoints


def _with_feeders(own: Setpoint, feeders: Sequence[Feeder], setpoints: Mapping[str, Setpoint]) -> Setpoint:
    exports, prices = dict(own.exports_mw), dict(own.prices)
    awards = {name: award.model_copy(deep=True) for name, award in own.awards.items()}
    for below in (setpoints[feeder.name] for feeder in feeders):
        for product, kind, bus, amounts, price in below.trades():
            if kind != "energy" and product not in awards:  # the tier has no tie, or takes no part
                awards[product] = below.awards[product].model_copy(update={"amounts": {}, "prices": {}})
            sums, known = (
                (exports, prices) if kind == "energy" else (awards[product].amounts, awards[product].prices)
            )
            sums[bus] = np.subtract(sums.get(bus, 0.0), amounts).tolist()
            known.setdefault(bus, list(price))
    return own.model_copy(update={"exports_mw": exports, "prices": prices, "awards": awards})


def _carried(
    tie: Tie, flow_mw: list[float], setpoints: Mapping[str, Setpoint], terms: Terms
) -> dict[str, Any]:
    low, high = np.transpose(tie.flow_ranges_mw(terms))
    limits = np.where(np.less(flow_mw, 0), -low, high) + 0.0
    rated = (limits < terms.unrated_limit_mw) | (tie.limit_mw is not None)
    found: dict[str, Any] = {
        "flow_mw": flow_mw,
        "limits_mw": np.where(rated, limits, np.array(None)).tolist(),
    }
    spread = np.subtract(prices_at(tie, tie.to, setpoints), prices_at(tie, tie.from_, setpoints))
    congested = TieResult.model_construct(**found).is_full() & (np.abs(spread) > LEAST_SHADOW_PRICE)
    return found | {"congested": congested.tolist(), "congested_hours": congested.sum() * terms.period_hours}


def _warnings(best: Outcome | None, found: Comparisons) -> Iterator[str]:
    if found.joint and found.joint.holds_offers:
        yield "The joint solve holds each AC feeder by its offer, since it is no linear program."
    yield from best.clearing.notes if best else ()
    for name, dispatch in best.dispatches.items() if best else ():
        yield from (f"{name}: {warning}" for warning in dispatch.warnings)
    for name, check in found.ac_checks.items():
        yield from (f"{name}, under AC: {violation}" for violation in check.violations)
    yield from found.outage_check.differences if found.outage_check else ()
