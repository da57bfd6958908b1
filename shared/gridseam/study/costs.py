"""What a dispatch costs in each of its periods."""

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.network import Boundary
from gridseam.grids.series import by_period
from gridseam.models.base import Dispatch, Model
from gridseam.models.components.reserve_holders import reserve_offers
from gridseam.models.custom import CustomModel
from gridseam.models.horizon import Horizon
from gridseam.models.segments import Segments


def period_costs(model: Model, boundary: Boundary, dispatch: Dispatch) -> Floats:
    """They add up to its cost. Any part that its tables do not explain is spread evenly."""
    known = np.zeros(boundary.periods)
    if boundary.periods > 1 and (own := model.grid_model()):
        known = grid_costs(own.horizon(boundary), dispatch)
    elif isinstance(model, CustomModel) and dispatch.variables:
        for period, values in enumerate(dispatch.variables):
            named = model.programs[period % len(model.programs)]
            spent = (
                named.program.cost @ [values.get(name, 0.0) for name in named.variables]
                + named.program.offset
            )
            known[period] = spent * model.cost_scale * boundary.period_hours
    return np.asarray(known + (dispatch.cost - known.sum()) / boundary.periods)


def grid_costs(horizon: Horizon, dispatch: Dispatch) -> Floats:
    """By period: of its units, stores and dc lines."""
    return np.asarray(unit_costs(horizon, dispatch).sum(axis=1) + _other_costs(horizon, dispatch))


def shortage_costs(model: Model, boundary: Boundary, dispatch: Dispatch) -> Floats:
    own = model.grid_model()
    if not (own and dispatch.shortage_cost):
        return np.zeros(boundary.periods)
    horizon, prices = (
        own.horizon(boundary),
        {each.name: each.shortage_cost or 0.0 for each in boundary.reserve},
    )
    costs = np.zeros(boundary.periods) + (own.shortage_cost or 0.0) * np.sum(
        dispatch.shed_mw or [[0.0]], axis=1
    )
    costs += sum(prices[name] * np.array(mw) for name, mw in dispatch.reserve_shortage_mw.items())
    costs *= horizon.weights
    return np.asarray(dispatch.shortage_cost * costs / costs.sum()) if costs.any() else costs


def unit_costs(horizon: Horizon, dispatch: Dispatch) -> Floats:
    """[period, unit row], with starts and stops."""
    outputs = np.array(dispatch.generation_mw).reshape(len(horizon.weights), -1)
    on = (
        np.array(dispatch.committed, dtype=bool) if dispatch.committed else np.ones(outputs.shape, dtype=bool)
    )
    running = np.array([_per_hour(each, mw) for each, mw in zip(horizon.segments, outputs, strict=True)])
    costs = running * on * horizon.hours * horizon.weights[:, None]
    if rules := horizon.commitment:
        costs[:, rules.units] += horizon.cost_scale * rules.switching_costs(on[:, rules.units])
    return np.asarray(costs)


def unit_losses(horizon: Horizon, dispatch: Dispatch) -> list[float]:
    """As `Dispatch.unit_losses`, for a dispatch that was cut short."""
    grid, hours = horizon.grid, horizon.hours * horizon.weights[:, None]
    prices = np.array(dispatch.bus_prices)[:, grid.positions(grid.units.bus)] if dispatch.bus_prices else 0.0
    losses = (unit_costs(horizon, dispatch) - hours * prices * np.array(dispatch.generation_mw)).sum(axis=0)
    return list(np.where(grid.units.committable, losses.clip(min=0), 0.0).tolist())


def _per_hour(segments: Segments, output_mw: Floats) -> Floats:
    """Each unit fills its segments in turn. The first one counts from 0 MW."""
    first = np.diff(segments.unit, prepend=-1) != 0
    output = output_mw[segments.unit]
    later = np.clip(output - np.where(first, 0.0, segments.start_mw), 0.0, segments.upper_mw.clip(min=0))
    filled = np.where(first, np.minimum(output, segments.upper_mw), later)
    return segments.output_mw(segments.price * filled + segments.fixed_cost, len(output_mw))


def _other_costs(horizon: Horizon, dispatch: Dispatch) -> Floats:
    """By period: those of stores, dc lines and reserves."""
    grid, per_hour = horizon.grid, np.zeros(len(horizon.weights))
    if grid.dc_lines and dispatch.dc_lines_mw:
        per_hour += (by_period(grid, "dc_lines", "cost_per_mwh") * dispatch.dc_lines_mw).sum(axis=1)
    for name, held in dispatch.reserves_mw.items() if grid.units.reserve_offers else ():
        per_hour += np.dot(held, reserve_offers(grid, np.arange(len(grid.units.on)), name)[0])
    if dispatch.storage_mw:
        power, energy = np.array(dispatch.storage_mw), np.array(dispatch.stored_mwh)
        amounts = {"charge": -power.clip(max=0), "discharge": power.clip(min=0), "holding": energy}
        per_hour += sum(
            (by_period(grid, "stores", f"{key}_cost_per_mwh") * each).sum(axis=1)
            for key, each in amounts.items()
        )
    return np.asarray(per_hour * horizon.cost_scale * horizon.hours * horizon.weights)
