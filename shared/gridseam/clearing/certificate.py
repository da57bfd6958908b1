"""The certificate: how far a cost can be above the joint optimum."""

from typing import NamedTuple

# A bound this little above the cost that it bounds, as a share of the costs, is the solvers' rounding.
_ROUNDING = 1e-6


class Certificate(NamedTuple):
    lower_bound: float | None
    gap: float | None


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
