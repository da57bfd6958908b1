"""The stand-in for the rating of an unrated tie."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from gridseam.arrays import Floats
from gridseam.models.area import AreaModel
from gridseam.models.base import Model
from gridseam.models.grid_model import GridModel
from gridseam.network import MAX_POWER_MW, Network


def unrated_limit_mw(network: Network, models: Iterable[Model]) -> float:
    """Twice all that can be made, used or driven round a loop, which no flow of the optimum reaches."""
    total = sum(
        (tie.limit_mw or 0.0)
        if tie.reactance is None
        else float(_driven_mw(tie.shift_deg, tie.reactance / 100, tie.limit_mw or np.inf))
        for tie in network.ties
    )
    floor = 1.0
    for model in models:
        if not isinstance(model, GridModel):
            floor = network.unrated_limit_mw  # an LP does not say how large its grid is
            continue
        grid = model.grid
        limits = np.abs([grid.units.min_mw, grid.units.max_mw])[:, grid.live_units()]
        if isinstance(model, AreaModel):
            table, live = grid.branches, grid.live_branches()
            reactance = table.reactance_pu * table.tap / grid.base_mva
            total += _driven_mw(table.shift_deg, reactance, table.rating_mva)[live].sum()
            total += sum(max(-line.min_mw, line.max_mw) for line in grid.dc_lines if line.on)
            if not np.isfinite(limits).all():
                floor = network.unrated_limit_mw
        loads = np.abs(grid.buses.load_mw if model.load_mw is None else model.load_mw).sum(axis=-1).max()
        total += np.where(np.isfinite(limits), limits, 0.0).max(axis=0, initial=0.0).sum()
        total += loads * np.max(model.load_scale) + np.abs(grid.buses.shunt_mw).sum()
        total += sum(store.power_mw for store in model.storage)
    if not np.isfinite(total):
        return network.unrated_limit_mw
    return float(min(max(np.ceil(2 * total), floor), MAX_POWER_MW))


def _driven_mw(shift_deg: ArrayLike, radians_per_mw: ArrayLike, rating_mw: ArrayLike) -> Floats:
    """The most that a phase shifter adds to the flow elsewhere."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shorted = np.abs(np.radians(shift_deg) / np.asarray(radians_per_mw))
    return np.where(np.asarray(shift_deg) == 0, 0.0, np.minimum(shorted, rating_mw))
