"""Loads, and how each depends on its voltage. The engine has the last word: these curves give only slopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.grids.opendss.records import DssElement
from gridseam.grids.opendss.script import quoted
from gridseam.grids.opendss.wiring import Legs

LOAD_KEYS = (
    *("conn", "kv", "kw", "kvar", "model", "status", "daily", "yearly"),
    *("vlowpu", "vminpu", "vmaxpu", "cvrwatts", "cvrvars", "zipv"),
)
# By model: the powers of the voltage with which real and reactive load go. 4 and 8 have their own.
_POWERS = {2: (2, 2), 3: (0, 2), 5: (1, 1), 7: (0, 2)}


@dataclass(frozen=True, eq=False)
class Loads:
    names: Sequence[str]
    bus: Ints
    legs: Legs
    mw_per_kw: Floats  # with the circuit's load multiplier
    shares: Floats  # [real or reactive, term, leg]
    powers: Floats
    band_pu: Floats  # [Vlowpu, Vminpu or Vmaxpu, leg]

    @classmethod
    def of(cls, elements: Sequence[DssElement], bus: Ints, multiplier: float) -> "Loads":
        shares, powers = np.zeros((2, len(elements), 2, 3))
        for i, each in enumerate(elements):
            model, zipv = int(each.number("model")), each.properties["zipv"].strip("[] ").replace(",", " ")
            if model == 8 and len(zipv.split()) >= 6:
                shares[i], powers[i] = np.array(zipv.split()[:6], dtype=float).reshape(2, 3), (2, 1, 0)
            else:
                own = (each.number("cvrwatts"), each.number("cvrvars"))
                shares[i, :, 0], powers[i, :, 0] = 1.0, own if model == 4 else _POWERS.get(model, (0, 0))
        legs = Legs.of(elements)
        band = np.array([[each.number(key) for each in elements] for key in ("vlowpu", "vminpu", "vmaxpu")])
        varies = np.array([each.properties["status"].lower() == "variable" for each in elements], dtype=bool)
        return cls(
            [each.name for each in elements],
            bus,
            legs,
            np.where(varies, multiplier, 1.0) / 1e3,
            shares[legs.owner].transpose(1, 2, 0),
            powers[legs.owner].transpose(1, 2, 0),
            band[:, legs.owner],
        )

    def settings(self, mva: Any) -> dict[str, str]:
        kva = np.divide(mva, self.mw_per_kw, out=0 * mva, where=self.mw_per_kw != 0)
        return {
            name: f"Edit {quoted(name)} kW={own.real:.12g} kvar={own.imag:.12g}"
            for name, own in zip(self.names, kva.tolist(), strict=True)
        }

    def drawn_mva(self, nominal_mva: Any, pu: Floats) -> Any:
        """By leg. Above its band a load is an impedance, and below it the current falls to that of one."""
        low, least, most = self.band_pu
        held = np.clip(pu, least, most)
        inside = (self.shares * held**self.powers).sum(axis=1)
        along = ((pu - low) / np.maximum(least - low, 1e-9)).clip(max=1)
        below = pu * np.where(along > 0, low + along * (inside / held - low), pu)
        real, reactive = np.where(pu < least, below, inside * (pu / held) ** 2)
        own = nominal_mva[self.legs.owner] * self.legs.share
        return own.real * real + 1j * own.imag * reactive
