"""The stand-in for the rating of an unrated tie."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from gridseam.arrays import Floats
from gridseam.models.area import AreaModel
from gridseam.models.base import Model
from gridseam.models.grid_model import GridModel
from gridseam.network import MAX_POWER_MW, Network, Tie


def unrated_limit_mw(network: Network, models: Iterable[Model]) -> float:
    """Twice all that can be made, used or driven round a loop, which no flow of the optimum reaches.

    Where some part has no such size, the result is at least the network's own stand-in.
    """
    sizes = np.hstack([0.0, *map(_tie_size_mw, network.ties), *map(_sizes_mw, models)])
    known = np.isfinite(sizes)
    floor = 1.0 if known.all() else network.unrated_limit_mw
    return float(min(max(np.ceil(2 * sizes[known].sum()), floor), MAX_POWER_MW))


def _tie_size_mw(tie: Tie) -> Floats:
    if tie.reactance is None:
        return np.array(tie.limit_mw or 0.0)
    return _driven_mw(tie.shift_deg, tie.reactance / 100, np.inf if tie.limit_mw is None else tie.limit_mw)


def _sizes_mw(model: Model) -> Floats:
    if not isinstance(model, GridModel):
        return np.array([np.inf])  # an LP does not say how large its grid is
    grid = model.grid
    loads = np.abs(grid.buses.load_mw if model.load_mw is None else model.load_mw).sum(axis=-1).max()
    sizes: list[ArrayLike] = [
        np.abs([grid.units.min_mw, grid.units.max_mw]).max(axis=0)[model.dispatchable_units()],
        loads * np.abs(model.load_scale).max() + np.abs(grid.buses.shunt_mw).sum(),
        [store.power_mw for store in model.storage],
    ]
    if isinstance(model, AreaModel):
        table = grid.branches
        reactance = table.reactance_pu * table.tap / grid.base_mva
        sizes.append(_driven_mw(table.shift_deg, reactance, table.rating_mva)[grid.live_branches()])
        sizes.append([max(-line.min_mw, line.max_mw) for line in grid.dc_lines if line.on])
    return np.hstack(sizes)


def _driven_mw(shift_deg: ArrayLike, radians_per_mw: ArrayLike, rating_mw: ArrayLike) -> Floats:
    """The most that a phase shifter or a negative reactance adds to the flow elsewhere."""
    shift, reactance = np.radians(shift_deg), np.asarray(radians_per_mw)
    with np.errstate(divide="ignore", invalid="ignore"):
        shorted = np.where(shift == 0, 0.0, np.abs(shift / reactance))
    return np.where(reactance < 0, rating_mw, np.minimum(shorted, rating_mw))
