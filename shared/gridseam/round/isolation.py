"""Clearing around an offer that got past the door and still defeats the solver."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping

import numpy as np

from gridseam.clearing import Clearing
from gridseam.offers.offer import AnyOffer

_MOST_SET_ASIDE = 20


def clear_around_faults(
    offers: Mapping[str, AnyOffer], clear_without: Callable[[Collection[str]], Clearing]
) -> tuple[Clearing, list[str]]:
    """The clearing, and whose offers it had to do without. A fault that lies in no offer is raised.

    Offers are let in from the mildest numbers to the wildest, and bisection finds the one that breaks it.
    """

    def fails(absent: Collection[str]) -> bool:
        try:
            clear_without(absent)
        except Exception:
            return True
        return False

    aside: list[str] = []
    while True:
        try:
            return clear_without(aside), aside
        except Exception:  # of any kind: no one offer may cost the others their round
            if len(aside) == _MOST_SET_ASIDE or fails(offers):
                raise
        rest = sorted((name for name in offers if name not in aside), key=lambda name: _spread(offers[name]))
        aside.append(_first_to_fail(rest, lambda absent: fails([*aside, *absent])))


def _first_to_fail(names: list[str], fails: Callable[[Collection[str]], bool]) -> str:
    """Given that it works without any of `names`, and fails with them all."""
    return names[bisect_left(range(len(names) - 1), True, key=lambda at: fails(names[at + 1 :]))]


def _spread(offer: AnyOffer) -> float:
    """How many orders of magnitude its largest number lies above its smallest."""
    sizes = np.abs(np.concatenate([[1.0], *(table.ravel() for table in offer.numbers())]))
    return float(np.ptp(np.log10(sizes[(sizes > 0) & np.isfinite(sizes)])))
