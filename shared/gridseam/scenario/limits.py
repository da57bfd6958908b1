"""The stand-in for the rating of an unrated tie."""

from collections.abc import Iterable

import numpy as np

from gridseam.models.base import Model
from gridseam.models.grid_model import GridModel
from gridseam.network import MAX_POWER_MW, Network


def unrated_limit_mw(network: Network, models: Iterable[Model]) -> float:
    """Twice all that can be made, used or driven round a loop, which no flow of the optimum reaches."""
    total = sum(tie.limit_mw or 0.0 for tie in network.ties if tie.controllable)
    floor = 1.0
    for model in models:
        if not isinstance(model, GridModel):
            floor = network.unrated_limit_mw  # an LP does not say how large its grid is
            continue
        grid = model.grid
        limits = np.abs([grid.units.min_mw, grid.units.max_mw])[:, grid.live_units()]
        loads = np.abs(grid.buses.load_mw if model.load_mw is None else model.load_mw).sum(axis=-1).max()
        total += np.where(np.isfinite(limits), limits, 0.0).max(axis=0, initial=0.0).sum()
        total += loads * np.max(model.load_scale) + np.abs(grid.buses.shunt_mw).sum()
        total += sum(store.power_mw for store in model.storage)
    return float(min(max(np.ceil(2 * total), floor), MAX_POWER_MW))
