"""What a long round leaves to the short ones in it: its commitment, and its stores' levels and worth."""

from datetime import datetime, timedelta
from typing import Self

import numpy as np
from pydantic import Field

from gridseam.core.arrays import Floats
from gridseam.core.network import Record
from gridseam.core.setpoint import Setpoint
from gridseam.core.timeline import Span
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.models.base import Dispatch, Model

# A marginal value holds for the first MWh only. This share of the mean price lies on either side of it.
_MARGIN, _LEAST_MARGIN = 0.05, 0.01


class DayPlan(Record):
    """Tables run over periods, and then over the rows of the unit table or over the stores."""

    committed: list[list[int]] = []
    levels_mwh: list[list[float]] = Field([], description="Before the first period, and after each.")
    short_cost: list[list[float]] = Field([], description="Of making up one MWh in a later period.")
    surplus_value: list[list[float]] = Field([], description="Of one MWh more, used in a later period.")
    device_keys: list[str] = Field([], exclude_if=lambda v: not v, description="Of cars and heat pumps.")
    device_kwh: list[list[float]] = Field([], exclude_if=lambda v: not v, description="As `levels_mwh`.")

    @classmethod
    def of(cls, model: Model, span: Span, setpoint: Setpoint, dispatch: Dispatch) -> Self:
        """`model` is the one that was dispatched, with its state."""
        own = model.grid_model()
        levels = [dispatch.device_start_kwh, *dispatch.device_kwh] if dispatch.device_keys else []
        plain = {"committed": dispatch.committed, "device_keys": dispatch.device_keys, "device_kwh": levels}
        if own is None or not dispatch.stored_mwh:
            return cls.model_validate(plain)
        grid, stored = own.over(span.periods, span.period_minutes), np.array(dispatch.stored_mwh)
        has_start = bool(own.state and own.state.stored_mwh)
        first = np.where(grid.stores.cyclic & (not has_start), stored[-1], own.initial_mwh)
        if dispatch.bus_prices:
            prices = np.array(dispatch.bus_prices)[:, grid.positions(grid.stores.bus)]
        else:
            at_ties = [series for series in setpoint.prices.values() if len(series) == span.periods]
            prices = np.mean(at_ties or [[0.0] * span.periods], axis=0)[:, None] + 0 * stored
        short, surplus = _worth(grid, prices, np.array(dispatch.storage_mw), stored, own.cost_scale)
        return cls(
            levels_mwh=np.vstack([first, stored]).tolist(),
            short_cost=short.tolist(),
            surplus_value=surplus.tolist(),
        ).model_copy(update=plain)

    def level_at(self, span: Span, moment: datetime) -> Floats:
        """By store."""
        return _between(self.levels_mwh, span, moment)


def device_levels(keys: list[str], kwh: list[list[float]], span: Span, moment: datetime) -> dict[str, float]:
    """By key, from a table with a row before the first period and one after each."""
    return dict(zip(keys, _between(kwh, span, moment).tolist(), strict=True)) if keys else {}


def _between(levels: list[list[float]], span: Span, moment: datetime) -> Floats:
    """Within a period a level moves evenly, and after the last it stays."""
    period = span.period_at(moment)
    share = (moment - span.start_of(period)) / timedelta(minutes=span.period_minutes)
    before, after = np.array(levels[period]), np.array(levels[period + 1])
    return np.asarray(before + min(max(share, 0.0), 1.0) * (after - before))


def _worth(
    grid: Grid, prices: Floats, power: Floats, stored: Floats, cost_scale: float
) -> tuple[Floats, Floats]:
    """The cheapest way to make up a MWh later, and the best use of one more, as [period, store].

    The plan's own value of energy lies between the two, so at its prices a store has no reason to leave it.
    """

    def column(key: str) -> Floats:
        return np.asarray(by_period(grid, "stores", key))

    buying = (prices + cost_scale * column("charge_cost_per_mwh")) / column("charge_efficiency")
    selling = (prices - cost_scale * column("discharge_cost_per_mwh")) * column("discharge_efficiency")
    could_charge = np.where(-power < column("max_charge_mw") - ROUNDING_MW, buying, np.inf)
    could_discharge = np.where(power < column("max_discharge_mw") - ROUNDING_MW, selling, -np.inf)
    adding = np.where(power > ROUNDING_MW, selling, could_charge)
    using = np.where(power < -ROUNDING_MW, buying, could_discharge)
    empty, full = stored < column("min_mwh") + ROUNDING_MW, stored > column("max_mwh") - ROUNDING_MW

    short, surplus = np.empty((2, *stored.shape))
    # What is missing at the end is made up on another day, at a price that is not known yet.
    cheapest, best = np.full(stored.shape[1], np.inf), np.zeros(stored.shape[1])
    for period in reversed(range(len(stored))):
        short[period] = np.where(empty[period], np.inf, cheapest)
        surplus[period] = np.where(full[period], -np.inf, best)
        cheapest, best = np.minimum(short[period], adding[period]), np.maximum(surplus[period], using[period])
    margin = _MARGIN * np.abs(prices).mean(axis=0) + _LEAST_MARGIN
    short = np.minimum(short, np.maximum(buying, selling).max(axis=0).clip(min=0))
    surplus = np.maximum(surplus, np.minimum(buying, selling).min(axis=0).clip(max=0))
    # Were more energy worth less than nothing, a store with losses would burn it.
    burns = column("charge_efficiency") * column("discharge_efficiency") < 1
    lowest_to_come = np.minimum.accumulate(prices[::-1])[::-1]
    floor = np.where(burns & (lowest_to_come > -_LEAST_MARGIN), 0.0, -np.inf)
    return short + margin, np.maximum(np.minimum(surplus, short) - margin, floor)
