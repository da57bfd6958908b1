"""Who is held at their fallback, in words."""

from collections.abc import Mapping

from gridseam.network import Network
from gridseam.protocol.exchange import Hold

_NAMED = 10
_CAUSES: dict[Hold, str] = {
    "missed-gate": "missed the gate",
    "suspended": "is suspended",
    "declined": "declined",
    "rejected": "rejected its setpoint",
    "unusable": "sent an unusable offer",
}


def explain_holds(network: Network, held: Mapping[str, Hold]) -> str:
    if not held:
        return ""
    exports = {feeder.name: f"{feeder.fallback_mw:g} MW" for feeder in network.feeders}
    for area in network.areas:
        agreed = [f"{mw:g} MW at bus {bus}" for bus, mw in area.fallback_mw.items() if mw]
        exports[area.name] = " and ".join(agreed) or "0 MW"
    parts = [
        f"{name!r} {_CAUSES[why]} and is held at its fallback export of {exports[name]}"
        for name, why in list(held.items())[:_NAMED]
    ]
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
