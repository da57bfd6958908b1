"""Stores: their power in each period, and the energy that links the periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Bus, Limit, Name, Record
from gridseam.core.tolerances import ROUNDING_MW, SHOWN_MW
from gridseam.grids.grid import Grid, Stores, take
from gridseam.grids.series import by_period, with_rows
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.labels import RowLabel, describe
from gridseam.models.links import Chain, Links
from gridseam.models.supply import StoreColumns

_LEAST_LEFT = 0.05  # of its energy after a round: a store that loses more is a link of a general kind
_ALL = slice(None)


def _number_or_name(bus: object) -> object:
    """One message, where pydantic would give one for each member of the union."""
    if not isinstance(bus, str) and not (isinstance(bus, Real) and 0 <= float(bus) < 2**53 and not bus % 1):
        raise ValueError("should be a bus's number, or its name between double quotes")
    return bus


class Storage(Record):
    """A store. It ends a round no emptier than it began."""

    bus: Annotated[Bus | str, BeforeValidator(_number_or_name)]
    power_mw: Limit = Field(description="Charging and discharging, at the grid side.")
    energy_mwh: Limit
    initial_mwh: Limit
    efficiency: float = Field(1.0, ge=0.01, le=1, description="Applies each way.")
    customer: bool = Field(False, description="It belongs to one, so that a pool hides it.")
    name: Name | None = Field(None, description="For measurements.", exclude_if=lambda name: name is None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.initial_mwh > self.energy_mwh:
            raise ValueError(
                f"initial_mwh {self.initial_mwh:g} exceeds energy_mwh {self.energy_mwh:g}: lower it"
            )
        return self


def with_storage(grid: Grid, storage: Sequence[Storage]) -> Grid:
    """The grid with these stores after its own."""
    if not storage:
        return grid
    power, energy, initial, efficiency = np.array(
        [(store.power_mw, store.energy_mwh, store.initial_mwh, store.efficiency) for store in storage]
    ).T
    added = Stores(
        np.array([grid.bus_number(store.bus) for store in storage]),
        tuple(store.name or "" for store in storage) if any(store.name for store in storage) else (),
        max_charge_mw=power,
        max_discharge_mw=power,
        max_mwh=energy,
        initial_mwh=initial,
        customer=np.array([store.customer for store in storage]),
        refills=np.ones(len(storage), dtype=bool),
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
    )
    return with_rows(grid, "stores", added)


@dataclass(frozen=True, eq=False)
class StoreFleet(Component[StoreColumns]):
    """The live stores of a grid over a round. `Stores` has the equation."""

    grid: Grid
    rows: Ints
    hours: Floats  # by period: over which they fill and empty
    cost_factors: Floats  # by period
    state_mwh: Floats | None  # by row of the table: where the last round left them

    @property
    def couples(self) -> bool:
        return len(self.rows) > 0

    def column(self, key: str) -> Floats:
        """[period, live store]."""
        return np.asarray(by_period(self.grid, "stores", key)[:, self.rows])

    @cached_property
    def _fed(self) -> Ints:
        return np.flatnonzero(self.column("inflow_mw").any(axis=0))

    def add_period(self, builder: Builder, placed: PeriodColumns) -> StoreColumns:
        supply = placed.on_grid
        if not self.couples:
            return supply.stores

        def add(
            what: str, lower: ArrayLike, upper: Floats, price: Floats, which: Ints | slice = _ALL
        ) -> Ints:
            return builder.columns(
                self._label(f"{what} of {{}}", which),
                lower,
                upper[which],
                self.cost_factors[placed.period] * price[which],
            )

        live = take(supply.grid.stores, self.rows)
        charge = add("charging", live.min_charge_mw, live.max_charge_mw, live.charge_cost_per_mwh)
        discharge = add(
            "discharging", live.min_discharge_mw, live.max_discharge_mw, live.discharge_cost_per_mwh
        )
        spill = add("spill", 0.0, live.inflow_mw.clip(min=0), live.spill_cost_per_mwh, self._fed)
        supply.inject(builder, self.grid.positions(live.bus), [charge, discharge], [[-1.0], [1.0]])

        held = np.flatnonzero(~np.isnan(self.column("held_mw")).all(axis=0))
        limits = (np.where(np.isnan(live.held_mw), side, live.held_mw)[held] for side in (-np.inf, np.inf))
        rows = builder.rows(self._label("set power of {}", held), *limits)
        builder.add(rows, [charge[held], discharge[held]], [[-1.0], [1.0]])
        supply.stores = StoreColumns(charge, discharge, spill)
        return supply.stores

    def link_periods(
        self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[StoreColumns]
    ) -> Links:
        """energy[t] - kept[t] * energy[t - 1] - intake[t] = hours[t] * inflow[t].

        Returns the stores whose energy is a sum of their intakes.
        """
        if not self.couples:
            return Links()
        table, hours, count = take(self.grid.stores, self.rows), self.hours[:, None], len(periods)
        kept = (1 - self.column("standing_loss")) ** hours
        least, most, side = self.column("min_mwh"), self.column("max_mwh"), hours * self.column("inflow_mw")
        side = side + self.column("shift_mwh")
        initial, cyclic, refills = table.initial_mwh, table.cyclic, table.refills
        if self.state_mwh is None:
            side[0] += np.where(cyclic, 0.0, initial)
        else:
            # A rolling round cannot choose its start, so a cyclic store comes back to where it was left.
            initial, cyclic, refills = self.state_mwh[self.rows], np.zeros_like(cyclic), refills | cyclic
            side[0] += kept[0] * initial
        least[-1] = np.where(refills, np.clip(initial, least[-1], most[-1]), least[-1])
        cost = self.cost_factors[:, None] * self.column("holding_cost_per_mwh")
        # Round a cycle the equations leave one level open, and a level that has a cost is a choice.
        follows = np.tile(~cost.any(axis=0), (count, 1))
        follows[-1] &= ~cyclic

        which, when = (index.ravel() for index in np.indices((len(self.rows), count)))
        label = self._label("energy of {} after period {}", which, when + 1)
        energy = builder.columns(
            label, *(each[when, which] for each in (least, most, cost)), state=follows[when, which]
        )
        label = self._label("energy balance of {} in period {}", which, when + 1)
        rows = builder.rows(label, side[when, which], side[when, which], equation=follows[when, which])
        energy, rows = energy.reshape(-1, count).T, rows.reshape(-1, count).T
        builder.add(rows, energy)
        builder.add(rows[1:], energy[:-1], -kept[1:])
        builder.add(rows[0, cyclic], energy[-1, cyclic], -kept[0, cyclic])

        columns, weights = np.zeros((*rows.shape, 3), dtype=np.int64), np.zeros((*rows.shape, 3))
        for t, placed in enumerate(own):
            columns[t, :, 0], columns[t, :, 1], columns[t, self._fed, 2] = (
                placed.charge,
                placed.discharge,
                placed.spill,
            )
            placed.energy = energy[t]
        weights[..., 0] = hours * self.column("charge_efficiency")
        weights[..., 1] = -hours / self.column("discharge_efficiency")
        weights[:, self._fed, 2] = -hours
        builder.add(rows[..., None], columns, -weights)

        # Counted in the first period's energy, a store with a standing loss is a plain sum too.
        left = np.cumprod(np.vstack([np.ones_like(kept[:1]), kept[1:]]), axis=0).clip(min=_LEAST_LEFT)
        given, weights = np.cumsum(side / left, axis=0), weights / left[..., None]
        least, most = least / left, most / left
        terms = [3 if i in self._fed else 2 for i in range(len(self.rows))]
        chains = [
            Chain(
                columns[:, i, : terms[i]],
                weights[:, i, : terms[i]],
                least[:, i] - given[:, i],
                most[:, i] - given[:, i],
                rows[:, i],
            )
            for i in np.flatnonzero(follows.all(axis=0) & (left[-1] > _LEAST_LEFT))
        ]
        return Links(stores=chains)

    def read(self, solved: Solved, own: Sequence[StoreColumns]) -> dict[str, Any]:
        if not len(self.grid.stores.on):
            return {}
        power, energy = np.zeros((2, len(own), len(self.grid.stores.on)))
        values, columns = solved.solution.values, np.array([(p.charge, p.discharge, p.energy) for p in own])
        charge, discharge, stored = values[columns].transpose(1, 0, 2)
        power[:, self.rows] = discharge - charge
        energy[:, self.rows] = np.clip(stored, self.column("min_mwh"), self.column("max_mwh"))
        lossy = self.column("charge_efficiency") * self.column("discharge_efficiency") < 1
        # An AC optimum is not at a vertex, and leaves a few watts on the side that is idle.
        noise = np.clip(1e-3 * np.maximum(charge, discharge), ROUNDING_MW, SHOWN_MW)
        warnings = [
            f"{describe(self.grid, 'stores', self.rows[i])} would charge {charge[t, i]:.4g} MW and discharge "
            f"{discharge[t, i]:.4g} MW at once in period {t + 1}, to burn energy: check for surplus "
            "that cannot be curtailed"
            for t, i in np.argwhere(lossy & (np.minimum(charge, discharge) > noise))
        ]
        return {"storage_mw": power.tolist(), "stored_mwh": (energy + 0.0).tolist(), "warnings": warnings}

    def _label(self, template: str, which: Ints | slice, *fields: Ints) -> RowLabel:
        return RowLabel(template, self.grid, "stores", self.rows[which], *fields)
