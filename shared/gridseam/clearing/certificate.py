"""The certificate: how far a cost can be above the joint optimum."""

import math
from collections.abc import Mapping
from typing import NamedTuple

# A bound this little above the cost that it bounds, as a share of the costs, is the solvers' rounding.
_ROUNDING = 1e-6
BOUND_MARGIN = 1e-9
"""Taken off a lower bound, as a share of the costs, for the rounding of the solvers behind it."""
_PRICE_MARGIN = 1e-8  # likewise, for a bound that rests on prices


class Certificate(NamedTuple):
    lower_bound: float | None
    gap: float | None


class Tightened(NamedTuple):
    lower_bound: float | None
    gap: float | None
    forgone_profit: float | None


def certify(cost: float | None, *bounds: float | None, scale: float = 0.0) -> Certificate:
    """The best of these lower bounds, and `(cost - bound) / |cost|`.

    A bound above the cost is contradicted by it, and certifies nothing. `scale` is the sum of the sizes
    of the costs, where they may cancel.
    """
    known = [bound for bound in bounds if bound is not None]
    if cost is None:
        return Certificate(max(known, default=None), None)
    rounding = _ROUNDING * (1 + max(abs(cost), scale))
    bound = max((min(each, cost) for each in known if each <= cost + rounding), default=None)
    if bound is None:
        return Certificate(None, None)
    if cost == 0:
        return Certificate(bound, 0.0 if bound > -rounding else None)
    return Certificate(bound, (cost - bound) / abs(cost))


def tightened(
    cost: float | None,
    lower_bound: float | None,
    forgone: Mapping[str, float | None],
    *,
    blurred: bool,
    by_switches: float | None = 0.0,
) -> Tightened:
    """A clearing's certificate, with the profits that the acknowledgements forgo. None: one has not said.

    Blurred costs are estimates, so there the saving is certified, as a share of them, but not the optimum.
    """
    profits = [*forgone.values(), by_switches]
    saving = None if cost is None or None in profits else math.fsum(filter(None, profits))
    by_prices = None if cost is None or saving is None else cost - saving - _PRICE_MARGIN * abs(cost)
    bound, gap = certify(cost, None if blurred else lower_bound, by_prices)
    return Tightened(None if blurred else bound, gap, saving)
