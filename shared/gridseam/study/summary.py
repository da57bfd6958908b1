"""From the rounds of a study to its result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridseam.ac_check import AcCheck
from gridseam.clearing import Clearing
from gridseam.grids.split import Split
from gridseam.models.base import Dispatch
from gridseam.network import Feeder, Terms, Tie
from gridseam.offer import Setpoint
from gridseam.study.inputs import Study
from gridseam.study.outcome import Outcome, certificate
from gridseam.study.result import ParticipantResult, Result, Seconds, Table, TieResult
from gridseam.study.rounds import Rounds
from gridseam.study.tiers import Levels

_NO_EXCHANGE = Setpoint(exports_mw={})
_FROM_DISPATCH = ("generation_mvar", "dc_lines_mw", "storage_mw", "stored_mwh", "variables")


@dataclass
class Comparisons:
    """What only a study can work out, because it holds every model."""

    joint: Clearing | None = None
    joint_seconds: float | None = None
    stand_alone_costs: Mapping[str, float] = field(default_factory=dict)
    ac_checks: Mapping[str, AcCheck] = field(default_factory=dict)


def summarise(study: Study, rounds: Rounds, found: Comparisons) -> Result:
    network, best = study.network, rounds.best
    levels = Levels.of(network)
    setpoints = _setpoints(best, levels) if best and best.cleared else {}
    flows = best.clearing.flows_mw if best and best.cleared else {}
    participants = {
        name: ParticipantResult(
            **place,
            **_sent(name, rounds),
            **(
                _dispatched(best.dispatches[name], setpoints.get(name, _NO_EXCHANGE), network)
                if best and best.cleared
                else {}
            ),
            bus_prices=_bus_prices(name, study, best),
            stand_alone_cost=found.stand_alone_costs.get(name),
            ac_check=found.ac_checks.get(name),
        )
        for name, place in _places(study, levels)
    }
    return Result(
        **_verdict(study, rounds, found),
        joint_status=found.joint.status if found.joint else None,
        joint_cost=found.joint.cost if found.joint and found.joint.status == "cleared" else None,
        rounds=rounds.count,
        terms=Terms(**{key: getattr(network, key) for key in Terms.model_fields}),
        seconds=Seconds(
            projection_max=max(rounds.projection_seconds.values(), default=0.0),
            coordination=rounds.coordination_seconds,
            wall=rounds.wall_seconds,
            joint=found.joint_seconds,
        ),
        participants=participants,
        ties={tie.name: _tie(tie, flows.get(tie.name), setpoints, network) for tie in network.ties},
        notes=(*study.notes, *_warnings(best, found)),
    )


def _verdict(study: Study, rounds: Rounds, found: Comparisons) -> dict[str, Any]:
    best = rounds.best
    if best is None:
        return {"status": "infeasible", "message": rounds.refusal}
    clearing = best.clearing
    verdict: dict[str, Any] = {"status": clearing.status, "message": clearing.message}
    if not best.cleared:
        return verdict | {
            "lower_bound": rounds.lower_bound if clearing.status == "unresolved" else None,
            "shortfalls": clearing.shortfalls,
            "limiting_ties": clearing.limiting_ties,
        }
    lower_bound, gap = certificate(best.total_cost, rounds.lower_bound)
    verdict |= {"total_cost": best.total_cost, "lower_bound": lower_bound, "gap": gap}
    if len(found.stand_alone_costs) == len(study.models):
        alone = sum(found.stand_alone_costs.values())
        verdict |= {"stand_alone_cost": alone, "saving": alone - best.total_cost}
    if study.split:
        verdict |= _undivided(study.split, best.dispatches)
    return verdict


def _places(study: Study, levels: Levels) -> Iterator[tuple[str, dict[str, Any]]]:
    for area in study.network.areas:
        yield (
            area.name,
            {"role": "resident" if area.resident else "tier" if area.name in levels.tiers else "area"},
        )
    for feeder in study.network.feeders:
        yield feeder.name, {"role": "feeder", "parent": feeder.parent, "limit_mw": feeder.limit_mw}


def _sent(name: str, rounds: Rounds) -> dict[str, Any]:
    if rounds.best is None or name not in rounds.best.offers:
        return {}
    offer = rounds.best.offers[name]
    return {
        "uploads": rounds.uploads[name],
        "upload_bytes": rounds.upload_bytes[name],
        "form": offer.form,
        "vertices": offer.vertex_count,
        "exact": offer.exact,
        "projection_seconds": rounds.projection_seconds[name],
        "focus": rounds.best.focus.get(name, ()),
    }


def _dispatched(dispatch: Dispatch, setpoint: Setpoint, terms: Terms) -> dict[str, Any]:
    per_hour = sum(np.dot(setpoint.exports_mw[bus], prices) for bus, prices in setpoint.prices.items())
    return {
        "cost": dispatch.cost,
        "revenue": per_hour * terms.period_hours,
        "exports_mw": setpoint.exports_mw,
        "prices": setpoint.prices,
        "angles_rad": setpoint.angles_rad or None,
        "generation_mw": dispatch.generation_mw or [[]] * terms.periods,
        "binding": dispatch.binding or None,
    } | {key: table for key in _FROM_DISPATCH if any(table := getattr(dispatch, key))}


def _bus_prices(name: str, study: Study, best: Outcome | None) -> Table | None:
    if best and best.cleared and name in study.resident:
        return best.dispatches[name].bus_prices or None
    return None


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
        sending, receiving = (setpoints[end.area].prices[end.bus] for end in (tie.from_, tie.to))
        rent = np.subtract(receiving, sending) @ np.array(flow_mw) * terms.period_hours
        fields |= {"flow_mw": flow_mw, "congestion_rent": rent}
    return TieResult.model_validate(fields)


def _undivided(split: Split, dispatches: Mapping[str, Dispatch]) -> dict[str, Table]:
    generation = split.generation_mw({name: each.generation_mw for name, each in dispatches.items()})
    tables: dict[str, Table] = {"generation_mw": generation.tolist()}
    # An area's own bus prices are not the grid's: with its boundary fixed they have many values.
    if len(dispatches) == 1:
        prices = split.bus_prices({name: each.bus_prices for name, each in dispatches.items()})
        tables["bus_prices"] = prices.tolist()
    return tables


def _warnings(best: Outcome | None, found: Comparisons) -> Iterator[str]:
    for name, dispatch in best.dispatches.items() if best else ():
        yield from (f"{name}: {warning}" for warning in dispatch.warnings)
    for name, check in found.ac_checks.items():
        yield from (f"{name}, under AC: {violation}" for violation in check.violations)
