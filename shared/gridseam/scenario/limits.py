"""The stand-in for the rating of an unrated tie."""

from collections.abc import Iterable

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.network import MAX_POWER_MW, Network, Tie
from gridseam.models.base import Model
from gridseam.models.networks.dc import driven_mw


def unrated_limit_mw(network: Network, models: Iterable[Model]) -> float:
    """Twice all that can be made, used or driven round a loop, which no flow of the optimum reaches.

    Where some part has no such size, the result is at least the network's own stand-in.
    """
    sizes = np.hstack([0.0, *map(_tie_size_mw, network.ties), *(model.sizes_mw() for model in models)])
    known = np.isfinite(sizes)
    floor = 1.0 if known.all() else network.unrated_limit_mw
    return float(min(max(np.ceil(2 * sizes[known].sum()), floor), MAX_POWER_MW))


def _tie_size_mw(tie: Tie) -> Floats:
    if tie.reactance is None:
        return np.array(tie.limit_mw or 0.0)
    return driven_mw(tie.shift_deg, tie.reactance / 100, np.inf if tie.limit_mw is None else tie.limit_mw)
