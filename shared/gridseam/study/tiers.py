"""The levels of a network. An area that is not resident and has feeders is a middle tier."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Self

from gridseam.core.network import Feeder, Network


@dataclass(frozen=True)
class Hierarchy:
    top: Network
    """What the top coordinator knows: no feeder of a middle tier is in it."""

    tiers: dict[str, tuple[Feeder, ...]]
    """Each middle tier's feeders."""

    @classmethod
    def of(cls, network: Network) -> Self:
        resident = {area.name for area in network.areas if area.resident}
        below: dict[str, list[Feeder]] = defaultdict(list)
        for feeder in network.feeders:
            if feeder.parent.area not in resident:
                below[feeder.parent.area].append(feeder)
        top = network.model_copy(
            update={"feeders": [f for f in network.feeders if f.parent.area in resident]}
        )
        areas = [
            area.model_copy(update={"fallback_mw": _at_ties(area.fallback_mw, top, area.name)})
            if area.name in below
            else area
            for area in network.areas
        ]
        tiers = {name: tuple(feeders) for name, feeders in below.items()}
        return cls(top.model_copy(update={"areas": areas}), tiers)

    @property
    def leaves(self) -> list[str]:
        """The participants whose offer needs nobody else's."""
        areas = [area.name for area in self.top.areas if not area.resident and area.name not in self.tiers]
        below = [feeder for feeders in self.tiers.values() for feeder in feeders]
        return areas + [feeder.name for feeder in (*self.top.feeders, *below)]


def _at_ties(fallback_mw: dict[int, float], top: Network, area: str) -> dict[int, float]:
    ends = {end.bus for tie in top.ties for end in (tie.from_, tie.to) if end.area == area}
    return {bus: mw for bus, mw in fallback_mw.items() if bus in ends}
