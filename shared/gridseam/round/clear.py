"""The coordinator's step: from the offers that came to a clearing, and whom it must hear from again."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from gridseam.clearing import Clearing, clear
from gridseam.core.network import Network
from gridseam.lp.search import Search
from gridseam.offers.offer import AnyOffer
from gridseam.offers.transforms.veil import may_be_bundled
from gridseam.round.isolation import clear_around_faults


@dataclass(frozen=True)
class Cleared:
    clearing: Clearing
    offers: Mapping[str, AnyOffer]  # those that it rests on

    @property
    def blurred(self) -> bool:
        return any(offer.blurred for offer in self.offers.values())

    @property
    def improvable(self) -> bool:
        """Whether a further stage could bring a better offer."""
        return not all(offer.exact for offer in self.offers.values())

    @property
    def certifying(self) -> list[str]:
        """Whose forgone profit the certificate needs."""
        return [name for name, offer in self.offers.items() if offer.may_forgo_profit]

    @property
    def bundled(self) -> list[str]:
        """Whose offer may leave out what is far from its focus."""
        return [name for name, offer in self.offers.items() if may_be_bundled(offer)]


def clear_round(
    network: Network,
    offers: Mapping[str, AnyOffer],
    *,
    held: Collection[str] = (),
    equivalents: Mapping[str, AnyOffer] | None = None,
    hold_faulty: bool = False,
    search: Search | None = None,
    **keywords: Any,
) -> Cleared:
    """Takes the keywords of `clear`. With `hold_faulty`, the sender of an offer that breaks it is held."""
    last, start = equivalents or {}, time.perf_counter()

    def clear_without(absent: Collection[str]) -> Clearing:
        left = search and search.after(time.perf_counter() - start)
        return clear(
            network,
            _without(offers, absent),
            held=(*held, *(name for name in absent if name in offers)),
            equivalents=_without(last, absent),
            search=left,
            **keywords,
        )

    if not hold_faulty:
        return Cleared(clear_without(()), offers)
    clearing, aside = clear_around_faults({**offers, **last}, clear_without)
    if clearing.stalled:
        aside += clearing.stalled
        clearing = clear_without(aside)
    return Cleared(clearing, _without(offers, aside))


def _without(offers: Mapping[str, AnyOffer], names: Collection[str]) -> dict[str, AnyOffer]:
    gone = set(names)
    return {name: offer for name, offer in offers.items() if name not in gone}
