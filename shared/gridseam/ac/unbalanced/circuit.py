"""An unbalanced feeder in one period: the engine's power flow for what the devices inject."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.ac.limits import ROUNDING, Breach, Checked, exchange_breaches
from gridseam.ac.power_flow import idle_mva
from gridseam.ac.unbalanced.limits import Limits
from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.core.text import listed
from gridseam.grids.grid import Grid
from gridseam.grids.opendss.model import OpenDss, Phases
from gridseam.grids.opendss.records import DssElement, SettledFlow
from gridseam.grids.opendss.script import quoted
from gridseam.grids.opendss.wiring import Wiring
from gridseam.models.feeder import FeederModel

_TERMINAL_MVA = 2e-5  # how far an element may be from what it is told, beside a share of 1e-5
_NOTHING_MVA = 1e-12


@dataclass(frozen=True, eq=False)
class PhaseFlow:
    state: SettledFlow
    injected_mva: Any  # complex, by bus row: all but the model's own loads
    settings: Mapping[str, str]  # the command that each element was given
    wiring: Wiring  # with the taps where they are
    limits: Limits

    @cached_property
    def scale(self) -> Floats:
        return self.limits.scale(self.state.volts)

    @cached_property
    def phasors(self) -> Any:
        """By limit."""
        return self.scale * (self.limits.rows @ self.state.volts)

    @cached_property
    def sizes(self) -> Floats:
        return np.asarray(np.abs(self.phasors))

    @cached_property
    def node_amps(self) -> Any:
        return self.wiring.admittance @ self.state.volts

    @property
    def losses_mw(self) -> float:
        return float(np.vdot(self.node_amps, self.state.volts).real / 1e6)


@dataclass(eq=False)
class PhaseCircuit:
    """`grid` is the model's in that period."""

    model: FeederModel
    grid: Grid
    _tapped: dict[str, tuple[Wiring, Limits]] = field(default_factory=dict)
    _stand_ins: dict[int, tuple[DssElement, str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        assert self.grid.phases
        self.phases: Phases = self.grid.phases
        self.own: OpenDss = self.phases.model
        table = self.grid.branches
        if (switched := np.flatnonzero((table.on & (table.out == 0)) != self.own.ratings.on)).size:
            names = listed([self.grid.label("branches", row) for row in switched])
            cause = f"branch {names} is switched, but an OpenDSS feeder keeps the topology of its model"
            raise InputError(Fault(cause, "use `Open` or `Close` in the model", source=self.grid.name))
        self.first_der = len(self.own.wiring.buses)
        self._limits = Limits.of(self.model, self.grid, self.own, self.own.wiring)

    @cached_property
    def loads_mva(self) -> tuple[Any, Any]:
        """By load, each scaled to its bus's load in the table; and by bus, what no load there stands for."""
        buses, bus, found = self.grid.buses, self.own.loads.bus, list[Floats]()
        for wanted, own in ((buses.load_mw, self.phases.load_mw), (buses.load_mvar, self.phases.load_mvar)):
            total = np.bincount(bus, own, len(wanted))
            if found:  # reactive load that is new goes where the real load is
                own = np.where(total[bus] != 0, own, found[0])
                total = np.bincount(bus, own, len(wanted))
            found.append(own * np.divide(wanted, total, out=np.ones(len(total)), where=total != 0)[bus])
            found.append(np.where(total != 0, 0.0, wanted))
        return found[0] + 1j * found[2], found[1] + 1j * found[3]

    @cached_property
    def rest(self) -> PhaseFlow | None:
        """With the DERs idle."""
        return self.flow(idle_mva(self.model, self.grid))

    def limits(self, *, margin: bool) -> Limits:
        """What a dispatch must keep to."""
        limits = self._limits.narrowed(self.model.voltage_margin_pu * margin)
        return limits.allowing(self.rest.sizes) if self.model.tolerate_breaches and self.rest else limits

    @property
    def tolerated(self) -> list[Breach]:
        rest = self.rest if self.model.tolerate_breaches else None
        return list(self._limits.breaches(rest.sizes, ROUNDING)) if rest else []

    def flow(self, devices_mva: Any, *, measure: bool = False) -> PhaseFlow | None:
        """The devices' complex power is by bus row. None: no solution."""
        own, injected = self.own, devices_mva - self.loads_mva[1]
        settings, added = dict(self._settings), {}
        for der, mva, most in zip(
            own.ders, injected[self.first_der :].tolist(), own.der_most_kw, strict=True
        ):
            settings[der.name] = der.setting(1e3 * mva, most)
        for bus in self.elsewhere(injected).tolist():
            element, added[element.name] = self.stand_in(bus)
            kva = 1e3 * injected[bus]
            settings[element.name] = f"Edit {quoted(element.name)} kW={kva.real:.6f} kvar={kva.imag:.6f}"
        acting = list(own.positions) if self.model.regulators == "act" else []
        measured = [der.name for der in own.ders] if measure else []
        if (state := own.circuit.flow(settings, added, acting=acting, measured=measured)) is None:
            return None
        moved = {name: commands for name, (commands, _) in state.positions.items()}
        if (key := str(state.positions)) not in self._tapped:
            wiring = own.wiring.with_admittances(state.admittances) if acting else own.wiring
            self._tapped[key] = (
                wiring,
                Limits.of(self.model, self.grid, own, wiring) if acting else self._limits,
            )
        return PhaseFlow(state, injected, settings | moved, *self._tapped[key])

    def elsewhere(self, injected_mva: Any) -> Ints:
        """The buses with power that is neither a DER's nor a load's of the model."""
        return np.flatnonzero(np.abs(injected_mva[: self.first_der]) > _NOTHING_MVA)

    def stand_in(self, bus: int) -> tuple[DssElement, str]:
        """A generator for such a bus, between all its phases or else to ground, and the command for it."""
        if bus not in self._stand_ins:
            wiring, volts = self.own.wiring, self.own.rest_volts
            nodes, name = (
                np.flatnonzero((wiring.bus == bus) & wiring.is_phase & wiring.live),
                wiring.buses[bus],
            )
            if not len(nodes):
                cause = f"bus {name} has a device or a load, and no phase with a supply"
                raise InputError(Fault(cause, "choose another bus", source=self.grid.name))
            terminal = ".".join([name, *map(str, wiring.phase[nodes])])
            conn, nodes = ("wye", np.r_[nodes, 0]) if len(nodes) == 1 else ("delta", nodes)
            kv, phases = f"{abs(volts[nodes[0]] - volts[nodes[1]]) / 1e3:.4g}", 3 if len(nodes) == 3 else 1
            own = DssElement(
                f"generator.gridseam_{name}",
                True,
                [terminal],
                phases,
                nodes,
                None,
                0,
                {"conn": conn, "kv": kv},
            )
            place = f"phases={phases} bus1={quoted(terminal)} conn={conn} kV={kv}"
            self._stand_ins[bus] = (
                own,
                f"New {quoted(own.name)} {place} kW=0 status=fixed vminpu=0.5 vmaxpu=1.5",
            )
        return self._stand_ins[bus]

    def check(
        self, devices_mva: Any, _taps: Mapping[int, int], limit_mw: float | None = None
    ) -> Checked | None:
        if (flow := self.flow(devices_mva, measure=True)) is None:
            return None
        volts, ratings, wiring = flow.state.volts, self.own.ratings, flow.wiring
        entering = (volts[wiring.conductors] * (wiring.currents @ volts).conj()).real[ratings.entry] / 1e6
        by_phase = self.phase_voltages(flow)
        known = ~np.isnan(by_phase)
        breaches = [*self.limits(margin=False).breaches(flow.sizes, ROUNDING), *self._disobedience(flow)]
        return Checked(
            flow.state.export_mva,
            flow.losses_mw,
            np.where(known, by_phase, 0.0).sum(axis=1) / known.sum(axis=1).clip(min=1),
            np.bincount(ratings.branch[ratings.entry], entering, len(ratings.on)).astype(float),
            [*breaches, *exchange_breaches(flow.state.export_mva.real, limit_mw, ROUNDING)],
            self.limits(margin=True).reached(flow.sizes),
            flow,
        )

    def phase_voltages(self, flow: PhaseFlow) -> Floats:
        """[bus row, phase] in p.u. to ground, and NaN where it lacks one. A DER's bus has its phases'."""
        wiring, found = flow.wiring, np.full((len(self.grid.buses.on), 3), np.nan)
        shown = wiring.is_phase & wiring.live & (wiring.base_volts > 0)
        pu = np.abs(flow.state.volts) / np.where(shown, wiring.base_volts, np.nan)
        found[wiring.bus[shown], wiring.phase[shown] - 1] = pu[shown]
        legs = self.own.der_legs
        nodes, owners = legs.ends.ravel(), np.tile(legs.owner, 2)
        found[self.first_der + owners[shown[nodes]], wiring.phase[nodes[shown[nodes]]] - 1] = pu[
            nodes[shown[nodes]]
        ]
        return found

    @cached_property
    def _settings(self) -> dict[str, str]:
        """Of all but the DERs."""
        driven = zip(self.own.driven, self.phases.driven.tolist(), strict=True)
        return {
            **{name: commands for name, (commands, _) in self.own.positions.items()},
            **self.own.loads.settings(self.loads_mva[0]),
            **{name: f"Edit {quoted(name)} {key}={value:.12g}" for (name, key), value in driven},
        }

    def _disobedience(self, flow: PhaseFlow) -> Iterator[Breach]:
        """An element's own logic has the last word on what it gives."""
        told = flow.injected_mva[self.first_der :]
        for der, asked, given in zip(self.own.ders, told, flow.state.given_mva, strict=True):
            if abs(given - asked) > _TERMINAL_MVA + 1e-5 * abs(asked):
                each = [f"{1e3 * mva.real:.2f} kW and {1e3 * mva.imag:.2f} kvar" for mva in (given, asked)]
                yield Breach(
                    "element", abs(given - asked), f"{der.name} gives {each[0]}, when told {each[1]}"
                )
