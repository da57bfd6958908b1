"""PV systems, stores and generators: what each can do, and the commands that make it do so."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault
from gridseam.grids.opendss.records import DssElement, Shape
from gridseam.grids.opendss.script import quoted

_COMMON = ("conn", "kv", "kva", "model", "vminpu", "vmaxpu", "daily", "yearly")
_INVERTER = (*_COMMON, "kvarmax", "kvarmaxabs", "%pminnovars", "%pminkvarmax", "varfollowinverter")
DER_KEYS = {
    "pvsystem": (
        *(*_INVERTER, "pmpp", "irradiance", "temperature", "%cutin", "%cutout"),
        *("effcurve", "p-tcurve", "tdaily", "tyearly"),
    ),
    "storage": (
        *(*_INVERTER, "kwrated", "%kwrated", "kwhrated", "kwhstored", "%reserve"),
        *("%effcharge", "%effdischarge", "%idlingkw"),
    ),
    "generator": (*_COMMON, "kw", "minkvar", "maxkvar"),
}
# Each then gives the power that it is told, whatever mode it had.
_OBEDIENT = {
    "pvsystem": "model=1",
    "storage": "model=1 dispmode=external %IdlingkW=0",
    "generator": "model=1 status=fixed forceon=yes",
}


@dataclass(frozen=True, eq=False)
class Der:
    """In kW, kvar and kVA, from its nameplate. A setpoint overwrites some of that in the engine."""

    element: DssElement
    curves: Mapping[str, Shape]

    @property
    def name(self) -> str:
        return self.element.name

    @property
    def kva(self) -> float:
        return self.element.number("kva")

    @property
    def kw(self) -> tuple[float, float]:
        own = self.element
        if own.kind == "storage":
            most = min(own.number("kwrated") * min(own.number("%kwrated") / 100, 1.0), self.kva)
            return -most, most
        if own.kind == "generator":
            rated = float(np.clip(own.number("kw"), -self.kva, self.kva))
            return min(rated, 0.0), max(rated, 0.0)
        return 0.0, float(self.sunlit_kw(1.0, own.number("temperature")))

    @property
    def kvar(self) -> tuple[float, float]:
        own = self.element
        if own.kind == "generator":
            # Where they are not given, the engine takes them from a power factor, which may be negative.
            low, high = sorted((own.number("minkvar"), own.number("maxkvar")))
        else:
            low, high = (
                (0.0, 0.0)
                if self.needs_power_for_vars
                else (-own.number("kvarmaxabs"), own.number("kvarmax"))
            )
        return max(low, -self.kva), min(high, self.kva)

    @property
    def needs_power_for_vars(self) -> bool:
        """Such a range is not convex, so none of it is offered."""
        own = self.element
        if own.kind == "generator":
            return False
        return (
            own.number("%pminnovars") > 0 or own.number("%pminkvarmax") > 0 or own.says("varfollowinverter")
        )

    def sunlit_kw(self, multiple: Any, temperature: Any) -> Floats:
        """A PV system's most, at this multiple of its irradiance. Under its cut-in it gives nothing."""
        own = self.element
        panel = (
            own.number("pmpp") * own.number("irradiance") * multiple * self._curve("p-tcurve", temperature)
        )
        runs = panel >= self.kva * max(own.number("%cutin"), own.number("%cutout")) / 100
        return np.asarray(
            np.where(runs, panel * self._curve("effcurve", panel / self.kva), 0.0).clip(0, self.kva)
        )

    @property
    def obedience(self) -> str:
        return f"Edit {quoted(self.name)} {_OBEDIENT[self.element.kind]}"

    def setting(self, kva: complex, most_kw: float) -> str:
        """`most_kw` is the nameplate's. A PV system that is asked for more, by a forecast, gets more sun."""
        own, real = self.element, f"kW={kva.real:.6f}"
        if own.kind == "pvsystem":
            pmpp = own.number("pmpp")
            sun = own.number("irradiance") if kva.real <= most_kw + 1e-6 else 1.5 * self.kva / pmpp
            real = f"irradiance={sun:.12g} %Pmpp={100 * max(kva.real, 0.0) / pmpp:.10f}"
        return f"Edit {quoted(self.name)} {real} kvar={kva.imag:.6f}"

    def faults(self) -> Iterator[Fault]:
        own = self.element
        positive = {"pvsystem": ("pmpp",), "storage": ("kwhrated", "%effcharge", "%effdischarge")}
        for key in ("kv", *positive.get(own.kind, ()), *["kva"] * (own.kind != "generator")):
            if not 0 < own.number(key) < np.inf:
                yield Fault(f"{self.name} has {key}={own.properties[key]}", "give a number above 0")
        if own.kind == "storage" and max(own.number("%effcharge"), own.number("%effdischarge")) > 100:
            yield Fault(f"{self.name} has an efficiency above 100%", "correct it")
        if own.kind == "storage" and not 0 <= own.number("%reserve") < 100:
            yield Fault(f"{self.name} has %reserve={own.properties['%reserve']}", "give 0 or more, under 100")

    def _curve(self, key: str, at: Any) -> Any:
        """1 if it has none. As in the engine, the last pieces go on beyond its ends."""
        if not (name := self.element.properties[key].lower()):
            return 1.0
        curve = self.curves[f"xycurve.{name}"]
        if len(curve.at) < 2:
            return curve.values[0] if len(curve.values) else 0.0
        piece = (np.searchsorted(curve.at, at) - 1).clip(0, len(curve.at) - 2)
        slopes = np.diff(curve.values) / np.maximum(np.diff(curve.at), 1e-12)
        return curve.values[piece] + slopes[piece] * (at - curve.at[piece])
