"""A feeder on its own, which buys and sells at the cost of its source."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridseam.core.network import Area, Feeder, Network, Terminal
from gridseam.grids.grid import Grid, take
from gridseam.grids.series import by_period, window, with_series
from gridseam.models.area import AreaModel
from gridseam.models.feeder import FeederModel
from gridseam.scenario import Study

_ABOVE = "source"


def lone_feeder_study(model: FeederModel, terms: Mapping[str, Any]) -> Study:
    """Above it stands one bus, with the unit that is its source."""
    grid, infeeds = model.over(terms["periods"], terms["period_minutes"]), model.infeeds
    sizes = model.sizes_mw()
    reach = np.full(1, 10 * sizes[np.isfinite(sizes)].sum() + 1.0)
    bus = replace(take(grid.buses, infeeds.buses[:1]), load_mw=np.zeros(1), load_mvar=np.zeros(1))
    unit = replace(take(grid.units, infeeds.units[:1]), min_mw=-reach, max_mw=reach, infeed=np.zeros(1, bool))
    costs = by_period(grid, "units", "cost")[:, infeeds.units[:1]]
    free = not any(cost and cost.at(1.0) for cost in costs[:, 0])
    notes = (f"the exchange is free: give {unit.name[0]} a price in `unit_costs`",) * free
    above = Grid(_ABOVE, 1.0, bus, unit, take(grid.branches, np.empty(0, np.int64)), notes=notes)
    area = AreaModel(
        with_series(window(above, len(costs)), units={"cost": costs}), cost_scale=model.cost_scale
    )
    feeder = Feeder(
        name="feeder", parent=Terminal(area=_ABOVE, bus=int(bus.number[0])), limit_mw=reach[0] / 2
    )
    network = Network(areas=[Area(name=_ABOVE, resident=True)], feeders=[feeder])
    return Study(network.model_copy(update=terms), {_ABOVE: area, feeder.name: model})
