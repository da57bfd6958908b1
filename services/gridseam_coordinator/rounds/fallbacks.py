"""What a participant exports when it is held, in figures and in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridseam.core.graph import piece_labels
from gridseam.core.network import Boundary, Network
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.exchange import STAYING, HoldCause

TOLERANCE_MW = 1e-3
"""Exchanges that differ by no more raise no alarm, and clear no round again."""

_NAMED = 10
CAUSES: dict[HoldCause, str] = {
    "missed-gate": "missed the gate",
    "suspended": "is suspended",
    "declined": "declined",
    "rejected": "rejected its setpoint",
    "unusable": "sent an unusable offer",
    "silent": "did not acknowledge its setpoint in time",
    "revoked": "has no live token",
}


def totals_mw(setpoint: Setpoint) -> list[float]:
    """The net export, by period."""
    return [sum(exports) for exports in zip(*setpoint.exports_mw.values(), strict=True)]


def fallbacks_mw(network: Network, boundaries: Mapping[str, Boundary]) -> dict[str, dict[int, float]]:
    """By boundary bus, for every participant that has an agent. As in the clearing, its ties limit it."""
    agreed = {area.name: area.fallback_mw for area in network.areas if not area.resident}
    agreed |= {feeder.name: {feeder.parent.bus: feeder.fallback_mw} for feeder in network.feeders}
    return {
        name: {
            bus: float(min(max(exports.get(bus, 0.0), low), high)) + 0.0
            for bus, (low, high) in zip(
                boundaries[name].buses, boundaries[name].export_limits_mw(), strict=True
            )
        }
        for name, exports in agreed.items()
    }


def unbalanced(network: Network) -> list[tuple[float, str]]:
    """For each connected part whose fallbacks do not sum to zero, the sum, and the same in words.

    A resident area takes up whatever is left in its part.
    """
    place = {name: number for number, name in enumerate(network.participants)}
    ends = np.array([(place[t.from_.area], place[t.to.area]) for t in network.connections()], np.int64)
    parts: dict[int, set[str]] = {}
    for name, label in zip(place, piece_labels(len(place), ends.reshape(-1, 2).T).tolist(), strict=True):
        parts.setdefault(label, set()).add(name)
    exports = {name: sum(mw.values()) for name, mw in fallbacks_mw(network, network.boundaries()).items()}
    found = []
    for part in parts.values():
        if part <= exports.keys() and abs(total := sum(exports[name] for name in part)) > TOLERANCE_MW:
            terms = [f"{name!r} {exports[name]:+g} MW" for name in sorted(part) if exports[name]]
            listed = ", ".join(terms[:_NAMED]) + ", ..." * (len(terms) > _NAMED)
            found.append((total, f"The fallbacks sum to {total:+g} MW ({listed}), not to 0"))
    return found


def holds(held: Mapping[str, HoldCause]) -> dict[str, Any]:
    """The fields of a result that say who is held."""
    return {"held": {name: STAYING.get(why, why) for name, why in held.items()}, "causes": dict(held)}


def explain_holds(
    network: Network, held: Mapping[str, HoldCause], held_at: Mapping[str, Setpoint], past: int = 0
) -> str:
    """The first `past` periods have ended."""
    if not held:
        return ""
    exports, parts = fallbacks_mw(network, network.boundaries()), []
    for name, why in list(held.items())[:_NAMED]:
        totals = totals_mw(held_at[name])[past:] if name in held_at else []
        if any(abs(mw - sum(exports[name].values())) > TOLERANCE_MW for mw in totals):
            place = "where it was" if why in STAYING else "at its baseline"
            place += f", at a net export of {max(totals, key=abs):zg} MW"
        else:
            export = " and ".join(f"{mw:g} MW at bus {bus}" for bus, mw in exports[name].items() if mw)
            place = f"at its fallback export of {export or '0 MW'}"
        parts.append(f"{name!r} {CAUSES[why]} and is held {place}")
    if len(held) > _NAMED:
        parts.append(f"{len(held) - _NAMED} more are held")
    return (
        f"{'; '.join(parts)}. This assumes that whoever is held keeps to that exchange; "
        "their own costs and internal limits are not counted."
    )
