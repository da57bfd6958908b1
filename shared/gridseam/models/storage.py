"""Stores: their power in each period, and the energy that links the periods."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridseam.arrays import Floats, Ints
from gridseam.lp import Builder, Label
from gridseam.network import Bus, Limit, Record


class Storage(Record):
    """A store. It ends a round no emptier than it began."""

    bus: Bus
    power_mw: Limit = Field(description="Charging and discharging, at the grid side.")
    energy_mwh: Limit
    initial_mwh: Limit
    efficiency: float = Field(1.0, ge=0.01, le=1, description="Applies each way.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.initial_mwh > self.energy_mwh:
            raise ValueError(
                f"initial_mwh {self.initial_mwh:g} exceeds energy_mwh {self.energy_mwh:g}: lower it"
            )
        return self


def add_storage_power(builder: Builder, stores: Sequence[Storage], balances: Ints) -> dict[str, Ints]:
    """Charging and discharging in one period, entered in the balance row of each store's bus."""
    buses, power = [store.bus for store in stores], [store.power_mw for store in stores]
    charge = builder.columns(Label("charging of the store at bus {}", buses), 0.0, power)
    discharge = builder.columns(Label("discharging of the store at bus {}", buses), 0.0, power)
    builder.add(balances, charge, -1.0)
    builder.add(balances, discharge)
    return {"charge": charge, "discharge": discharge}


def add_storage_energy(
    builder: Builder,
    stores: Sequence[Storage],
    initial_mwh: Floats,
    charge: Ints,
    discharge: Ints,
    hours: float,
) -> None:
    """e[t] = e[t-1] + hours * (efficiency * charge[t] - discharge[t] / efficiency).

    Arrays are [period, store].
    """
    periods = np.arange(1, len(charge) + 1)
    for i, store in enumerate(stores):
        label = Label(f"energy of the store at bus {store.bus} after period {{}}", periods)
        least = np.where(periods == len(periods), initial_mwh[i], 0.0)
        energy = builder.columns(label, least, store.energy_mwh, state=True)
        start = np.where(periods == 1, initial_mwh[i], 0.0)
        label = Label(f"energy balance of the store at bus {store.bus} in period {{}}", periods)
        rows = builder.rows(label, start, start, equation=True)
        builder.add(rows, energy)
        builder.add(rows[1:], energy[:-1], -1.0)
        builder.add(rows, charge[:, i], -hours * store.efficiency)
        builder.add(rows, discharge[:, i], hours / store.efficiency)


def stored_mwh(
    stores: Sequence[Storage], initial_mwh: Floats, charge_mw: Floats, discharge_mw: Floats, hours: float
) -> Floats:
    """The energy at the end of each period."""
    efficiency = np.array([store.efficiency for store in stores])
    energy = initial_mwh + hours * np.cumsum(efficiency * charge_mw - discharge_mw / efficiency, axis=0)
    return np.asarray(np.clip(energy, 0.0, [store.energy_mwh for store in stores]))
