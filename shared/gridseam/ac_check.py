"""What the full AC power flow makes of a feeder's dispatch."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from gridseam.ac.check import circuit_of
from gridseam.ac.power_flow import dispatched_mva
from gridseam.core.errors import InputError
from gridseam.core.libraries import require
from gridseam.core.network import Record
from gridseam.models.base import Dispatch
from gridseam.models.feeder import FeederModel


class AcCheck(Record):
    """Lists run over periods. An entry is None where the power flow has no solution."""

    losses_mw: list[float | None] = Field(description="In the branches. The linear model has none.")
    export_mw: list[float | None] = Field(description="At the substation, which makes up the losses.")
    voltage_error_pu: list[float | None] = Field(description="The most that the linear model is off.")
    voltages_pu: list[list[float] | None] = Field(description="By row of the bus table.")
    violations: list[str] = Field(description="Each limit that is broken. Private, like the dispatch.")


def require_ac() -> Any:
    """The power-flow library. Call this early to fail before any work is done."""
    return require("power_grid_model")


def check_ac(
    model: FeederModel, dispatch: Dispatch, *, limit_mw: float | None = None, period_minutes: float = 60.0
) -> AcCheck:
    """Run an AC power flow in each period, with DERs, stores and taps as dispatched.

    Voltages are held against the case's own limits, without the model's margin. A branch's rating limits
    its current. `limit_mw` is the limit on the exchange at the substation. A feeder with profiles needs
    the round's `period_minutes`.
    """
    if not isinstance(model, FeederModel):
        raise InputError("the AC check is for feeders read from a case: leave it out for this model")
    grid, periods = model.grid, len(dispatch.generation_mw)
    shapes = [np.shape(dispatch.generation_mvar), np.shape(dispatch.voltages_pu)]
    stores = len(dispatch.storage_mw[0]) if dispatch.storage_mw else 0
    fits = shapes == [(periods, len(grid.units.bus)), (periods, len(grid.buses.on))]
    if not fits or stores != len(model.stores.on):
        raise InputError(f"this dispatch is not of the feeder {grid.name}: pass the model that gave it")
    series: dict[str, list[Any]] = {name: [] for name in AcCheck.model_fields if name != "violations"}
    violations: list[str] = []
    strict, day = replace(model, tolerate_breaches=False), model.served(dispatch, period_minutes)
    for period in range(periods):
        now, taps = day.at(period), dispatch.tap_positions[period] if dispatch.tap_positions else {}
        flow = circuit_of(strict, now).check(dispatched_mva(model, now, dispatch, period), taps, limit_mw)
        if flow is None:
            entries: list[Any] = [None] * len(series)
            found = ["the AC power flow has no solution, so the voltage may collapse: lower the loading"]
        else:
            error = float(np.abs(flow.voltages_pu - dispatch.voltages_pu[period]).max())
            entries = [flow.losses_mw, flow.export_mva.real, error, flow.voltages_pu.tolist()]
            found = [breach.text for breach in flow.breaches]
        for values, entry in zip(series.values(), entries, strict=True):
            values.append(entry)
        violations += [f"period {period + 1}: {line}" if periods > 1 else line for line in found]
    return AcCheck(violations=violations, **series)
