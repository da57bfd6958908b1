"""What a participant exports when it is held, in figures and in words."""

from collections.abc import Mapping

from gridseam.network import Boundary, Network
from gridseam.protocol.exchange import Hold

_NAMED = 10
_CAUSES: dict[Hold, str] = {
    "missed-gate": "missed the gate",
    "suspended": "is suspended",
    "declined": "declined",
    "rejected": "rejected its setpoint",
    "unusable": "sent an unusable offer",
}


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


def explain_holds(network: Network, held: Mapping[str, Hold]) -> str:
    if not held:
        return ""
    exports, parts = fallbacks_mw(network, network.boundaries()), []
    for name, why in list(held.items())[:_NAMED]:
        export = " and ".join(f"{mw:g} MW at bus {bus}" for bus, mw in exports[name].items() if mw)
        parts.append(f"{name!r} {_CAUSES[why]} and is held at its fallback export of {export or '0 MW'}")
    if len(held) > _NAMED:
        parts.append(f"{len(held) - _NAMED} more are held")
    ends = {end.area for tie in network.ties if not tie.controllable for end in (tie.from_, tie.to)}
    angles = (
        ", whatever the angles across its AC ties" if network.coupling == "dc" and ends & held.keys() else ""
    )
    return (
        f"{'; '.join(parts)}. This assumes that whoever is held keeps to that exchange{angles}; "
        "their own costs and internal limits are not counted."
    )
