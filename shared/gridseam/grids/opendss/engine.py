"""The OpenDSS engine. This module runs only in the child that `process` starts.

Loading the engine sets the locale, its switches hold for a whole process, and bad data can crash it.
"""

import os
import pickle
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import dss
import numpy as np

from gridseam.grids.opendss.records import CircuitSurvey, DssElement, DssVocabulary, SettledFlow, Shape

_TOO_MANY_CONTROL_STEPS = 485
_SETTLED_PU, _NOISE_PU, _ROUNDS = 1e-9, 1e-7, 40


class Engine:
    """One circuit."""

    def __init__(self) -> None:
        self.dss = dss.DSS.NewContext()
        self.circuit = self.dss.ActiveCircuit

    def vocabulary(self) -> DssVocabulary:
        own, properties = self.dss.Executive, {}
        self._do("New Circuit.probe")
        for kind in self.dss.Classes:
            with suppress(dss.DSSException):  # a control that watches nothing is made all the same
                self._do(f"New {kind}.probe")
            self.dss.SetActiveClass(kind)
            self.dss.ActiveClass.Name = "probe"
            properties[kind.lower()] = _lower(self.circuit.ActiveDSSElement.AllPropertyNames)
        commands = _lower([own.Command(i + 1) for i in range(own.NumCommands)])
        return DssVocabulary(commands, _lower([own.Option(i + 1) for i in range(own.NumOptions)]), properties)

    def run(self, commands: Sequence[str]) -> tuple[int, str] | None:
        """The first command that is refused, and why."""
        for index, command in enumerate(commands):
            try:
                self._do(command)
            except dss.DSSException as error:
                if error.args[0] != _TOO_MANY_CONTROL_STEPS:
                    return index, str(error.args[1])
        return None

    def outcome(self) -> tuple[bool, bool]:
        """Of the last `Solve`: whether the flow converged, and whether the controls came to rest."""
        own = self.circuit.Solution
        return own.Converged, own.ControlIterations < own.MaxControlIterations

    def volts(self) -> Any:
        return self._voltages().copy()

    def names(self) -> list[str]:
        return list(_lower(self.circuit.AllElementNames))

    def survey(self, keys: Mapping[str, Sequence[str]]) -> CircuitSurvey:
        """Every element, with these properties for each class."""
        circuit, active = self.circuit, self.circuit.ActiveCktElement
        self.dss.YMatrix.BuildYMatrixD(2, True)
        passive = {name.lower() for name in circuit.PDElements.AllNames}
        elements = []
        for name in self.names():
            circuit.SetActiveElement(name)
            kind, on = name.partition(".")[0], active.Enabled
            conducts = name in passive or kind == "vsource"
            wired = on and (conducts or kind in ("load", "pvsystem", "storage", "generator"))
            elements.append(
                DssElement(
                    name,
                    on,
                    _lower(active.BusNames),
                    active.NumPhases,
                    np.array(active.NodeRef if wired else (), dtype=np.int64),
                    self._admittance() if wired and conducts else None,
                    active.NormalAmps if name in passive else 0.0,
                    {key: active.Properties(key).Val for key in keys.get(kind, ())},
                )
            )
        base_kv = {bus.Name.lower(): bus.kVBase for bus in circuit.Buses}
        multiplier = circuit.Solution.LoadMult
        return CircuitSurvey(_lower(circuit.YNodeOrder), base_kv, elements, multiplier)

    def shapes(self, names: Sequence[str]) -> dict[str, Shape]:
        """Load shapes, shapes of temperature and curves, each named with its class."""
        found = {}
        for name in names:
            kind, _, own = name.partition(".")
            if kind == "loadshape":
                each = self.circuit.LoadShapes
                each.Name = own
                reactive = each.Qmult if len(each.Qmult) == each.Npts and each.Qmult.any() else None
                found[name] = Shape(each.HrInterval, each.TimeArray, each.Pmult, reactive, each.UseActual)
                continue
            self.dss.SetActiveClass(kind)
            self.dss.ActiveClass.Name = own
            read = self.circuit.ActiveDSSElement.Properties
            x, y = (
                np.array(read(key).Val.strip("[] ").replace(",", " ").split(), dtype=float)
                for key in (("hour", "temp") if kind == "tshape" else ("xarray", "yarray"))
            )
            found[name] = Shape(float(read("interval").Val) if kind == "tshape" else 0.0, x, y)
        return found

    def watch(self, ends: Any, volts: Any, start: Any = None) -> None:
        """A flow has settled once the voltages across these pairs of nodes have.

        The engine's own test never passes where an ungrounded delta wanders. Each flow begins at the
        `start`, so that none depends on those before it.
        """
        self._ends, self._volts, self._start = ends, volts, start

    def flow(
        self, commands: Sequence[str], acting: Sequence[str], measured: Sequence[str]
    ) -> SettledFlow | None:
        """After these commands. The controls of the `acting` elements act first. None: no solution."""
        for command in (*commands, "Set tolerance=1e9"):
            self._do(command)
        try:
            if self._start is not None:
                self._iterate(1)  # the engine lays out its arrays anew after a new element
                self._voltages()[:] = self._start
            settled = (not acting or self._act()) and self._settle()
        except dss.DSSException:
            settled = False
        if not settled:
            if self._start is not None:
                self._voltages()[:] = self._start
            return None
        volts, active = self._voltages().copy(), self.circuit.ActiveCktElement
        export, powers, admittances = complex(*self.circuit.TotalPower), [], {}
        for name in measured:
            self.circuit.SetActiveElement(name)
            powers.append(-np.asarray(active.Powers).view(complex).sum())
        for name in acting:
            self.circuit.SetActiveElement(name)
            admittances[name] = self._admittance()
        positions = self.positions() if acting else {}
        return SettledFlow(volts, export / 1e3, np.array(powers) / 1e3, admittances, positions)

    def positions(self) -> dict[str, tuple[str, list[int]]]:
        """By transformer or capacitor that a control moves: the commands that put it where it is now, and
        its tap numbers or its steps' states."""
        circuit, found = self.circuit, dict[str, tuple[str, list[int]]]()
        active = circuit.ActiveCktElement
        for each in circuit.RegControls:
            own, winding, step = each.Transformer.lower(), each.TapWinding, each.TapNumber
            name = f"transformer.{own}" if circuit.SetActiveElement(f"transformer.{own}") >= 0 else ""
            name = name or f"autotrans.{own}"
            circuit.SetActiveElement(name)
            earlier = found[name][1] if name in found else []
            found[name] = (
                f'Edit "{name}" wdg={winding} taps={active.Properties("taps").Val}',
                [*earlier, step],
            )
        for name in [each.Capacitor.lower() for each in circuit.CapControls]:
            circuit.Capacitors.Name = name
            states, switch = circuit.Capacitors.States.tolist(), "Open" if active.IsOpen(1, 0) else "Close"
            commands = f'Edit "capacitor.{name}" states={states}\n{switch} "capacitor.{name}" 1'
            found[f"capacitor.{name}"] = commands, states
        return found

    def _act(self) -> bool:
        self._do("Set controlmode=static tolerance=1e-4 miniterations=2")
        try:
            self.circuit.Solution.Solve()
        finally:
            self._do("Set controlmode=off")
        return bool(self.circuit.Solution.Converged)

    def _settle(self) -> bool:
        """The last step is a single iteration, so that a cycle cannot pass for a solution."""
        self._do("Set tolerance=1e9")
        change = np.inf
        for count in (9, *[3] * _ROUNDS):
            before, after, earlier = self._iterate(count), self._iterate(1), change
            change = np.abs(after - before).max(initial=0.0)
            if change < _SETTLED_PU or earlier <= change < _NOISE_PU:
                return True
            if not np.isfinite(change):
                break
        return False

    def _iterate(self, count: int) -> Any:
        self.circuit.Solution.MinIterations = count
        self.circuit.Solution.Solve()
        at = self._voltages()[self._ends]
        return (at[0] - at[1]) / self._volts

    def _voltages(self) -> Any:
        """The engine's own array, with the ground first."""
        size = 16 * (self.circuit.NumNodes + 1)
        return np.frombuffer(dss.ffi.buffer(self.dss.YMatrix.GetVPointer(), size), dtype=complex)

    def _admittance(self) -> Any:
        entries = np.asarray(self.circuit.ActiveCktElement.Yprim).view(complex)
        return entries.reshape(2 * [round(len(entries) ** 0.5)], order="F")

    def _do(self, commands: str) -> None:
        for command in commands.split("\n"):
            self.dss.Text.Command = command


def _lower(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(name.lower() for name in names)


def serve() -> None:
    """Answers calls of (circuit, method, arguments) until the parent closes the pipe."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the engine prints
    dss.DSS.AllowChangeDir = dss.DSS.AllowEditor = dss.DSS.AllowDOScmd = dss.DSS.AllowForms = False
    engines: dict[str, Engine] = {}
    with suppress(EOFError), np.errstate(all="ignore"):
        while True:
            key, method, arguments = pickle.load(sys.stdin.buffer)
            if key not in engines:
                engines[key] = Engine()
            try:
                answer = True, getattr(engines[key], method)(*arguments)
            except Exception as error:
                answer = False, str(error.args[-1] if error.args else repr(error))
            pickle.dump(answer, answers)
            answers.flush()


if __name__ == "__main__":
    serve()
