"""From the rounds of a study to its result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridseam.ac_check import AcCheck
from gridseam.core.network import Feeder, Terms, Tie
from gridseam.core.outages import OutageCheck, SecurityReport
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch
from gridseam.models.grid_model import MAX_COST_SEGMENTS
from gridseam.round.settle import prices_at
from gridseam.scenario import Study
from gridseam.study.grid_tables import bus_names, own_tables, period_labels, whole_tables
from gridseam.study.outcome import Outcome
from gridseam.study.result import ParticipantResult, Seconds, Status, StudyResult, TieResult
from gridseam.study.rounds import Rounds
from gridseam.study.tiers import Levels

COARSE_CHORDS = 5e-3
"""With a larger share of the cost in doubt, a result says so, and is not called certified."""

_NO_EXCHANGE = Setpoint(exports_mw={})


@dataclass
class Comparisons:
    joint_status: Status | None = None
    joint_cost: float | None = None
    joint_overload_cost: float | None = None
    joint_seconds: float | None = None
    security: SecurityReport | None = None
    outage_check: OutageCheck | None = None
    stand_alone_costs: Mapping[str, float] = field(default_factory=dict)
    ac_checks: Mapping[str, AcCheck] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def summarise(study: Study, rounds: Rounds, found: Comparisons) -> StudyResult:
    network, levels = study.network, Levels.of(study.network)
    best = rounds.best if rounds.best and rounds.best.cleared else None
    setpoints, flows = (_setpoints(best, levels), best.clearing.flows_mw) if best else ({}, {})
    tables = own_tables(study, best) if best else {}
    participants = {
        name: ParticipantResult(
            **place,
            **_sent(name, rounds),
            **(
                _dispatched(best.dispatches[name], setpoints.get(name, _NO_EXCHANGE), network) if best else {}
            ),
            **tables.get(name, {}),
            bus_names=bus_names(study, name),
            stand_alone_cost=found.stand_alone_costs.get(name),
            ac_check=found.ac_checks.get(name),
        )
        for name, place in _places(study, levels)
    }
    verdict = _success(study, best, rounds, participants, found) if best else _failure(rounds)
    return StudyResult(
        **verdict,
        joint_status=found.joint_status,
        joint_cost=found.joint_cost,
        joint_overload_cost=found.joint_overload_cost,
        rounds=rounds.count,
        terms=Terms(**{key: getattr(network, key) for key in Terms.model_fields}),
        period_labels=period_labels(study),
        seconds=Seconds(
            projection_max=max(rounds.projection_seconds.values(), default=0.0),
            coordination=rounds.coordination_seconds,
            wall=rounds.wall_seconds,
            joint=found.joint_seconds,
        ),
        participants=participants,
        ties={tie.name: _tie(tie, flows.get(tie.name), setpoints, network) for tie in network.ties},
        notes=(*_chord_notes(study, verdict), *study.notes, *found.notes, *_warnings(best, found)),
    )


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
    for key in ("chord_error", "curtailed_mwh"):
        parts = [part for entry in entries.values() if (part := getattr(entry, key)) is not None]
        verdict[key] = sum(parts) if parts else None
    if certificate.gap is not None and cost:
        verdict["gap_to_curves"] = certificate.gap + sum(
            e.chord_error or 0.0 for e in entries.values()
        ) / abs(cost)
    if found.security:
        verdict |= {"security": found.security, "outage_check": found.outage_check}
        verdict["overload_cost"] = found.security.overload_cost
    if len(found.stand_alone_costs) == len(study.models):
        alone = sum(found.stand_alone_costs.values())
        verdict |= {"stand_alone_cost": alone, "saving": alone - cost}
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


def _places(study: Study, levels: Levels) -> Iterator[tuple[str, dict[str, Any]]]:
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


def _dispatched(dispatch: Dispatch, setpoint: Setpoint, terms: Terms) -> dict[str, Any]:
    per_hour = sum(np.dot(setpoint.exports_mw[bus], prices) for bus, prices in setpoint.prices.items())
    return {
        "cost": dispatch.cost,
        "revenue": per_hour * terms.period_hours,
        "exports_mw": setpoint.exports_mw,
        "prices": setpoint.prices,
        "angles_rad": setpoint.angles_rad or None,
        "binding": dispatch.binding or None,
        "losses_mw": dispatch.losses_mw or None,
    } | {key: table for key in ("variables", "tap_positions") if any(table := getattr(dispatch, key))}


def _setpoints(outcome: Outcome, levels: Levels) -> dict[str, Setpoint]:
    """Everyone's. A middle tier's counts its feeders' substations, as a resident area's does."""
    setpoints = dict(outcome.clearing.setpoints) | outcome.passed_down
    for name, feeders in levels.tiers.items():
        setpoints[name] = _with_feeders(setpoints[name], feeders, setpoints)
    return setpoints


def _with_feeders(own: Setpoint, feeders: Sequence[Feeder], setpoints: Mapping[str, Setpoint]) -> Setpoint:
    exports, prices = dict(own.exports_mw), dict(own.prices)
    for feeder in feeders:
        bus, below = feeder.parent.bus, setpoints[feeder.name]
        exports[bus] = np.subtract(exports.get(bus, 0.0), below.exports_mw[bus]).tolist()
        prices = below.prices | prices
    return own.model_copy(update={"exports_mw": exports, "prices": prices})


def _tie(
    tie: Tie, flow_mw: Sequence[float] | None, setpoints: Mapping[str, Setpoint], terms: Terms
) -> TieResult:
    fields: dict[str, Any] = {"from": tie.from_, "to": tie.to, "limit_mw": tie.limit_mw}
    if flow_mw is not None:
        sending, receiving = (prices_at(tie, end, setpoints) for end in (tie.from_, tie.to))
        rent = np.subtract(receiving, sending) @ np.array(flow_mw) * terms.period_hours
        fields |= {"flow_mw": flow_mw, "congestion_rent": rent}
    return TieResult.model_validate(fields)


def _warnings(best: Outcome | None, found: Comparisons) -> Iterator[str]:
    for name, dispatch in best.dispatches.items() if best else ():
        yield from (f"{name}: {warning}" for warning in dispatch.warnings)
    for name, check in found.ac_checks.items():
        yield from (f"{name}, under AC: {violation}" for violation in check.violations)
    yield from found.outage_check.differences if found.outage_check else ()
