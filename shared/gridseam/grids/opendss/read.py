"""Reading an OpenDSS model: the engine builds and solves it, and is asked what it holds."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.text import listed
from gridseam.grids.grid import Grid, Profiles
from gridseam.grids.opendss.checks import (
    is_fed,
    is_shunt,
    misplaced,
    misrated,
    misrated_loads,
    without_base,
    wrong_bases,
)
from gridseam.grids.opendss.ders import DER_KEYS, Der
from gridseam.grids.opendss.loads import LOAD_KEYS, Loads
from gridseam.grids.opendss.model import OpenDss, Phases
from gridseam.grids.opendss.process import DssCircuit
from gridseam.grids.opendss.records import CircuitSurvey, DssElement, SettledFlow
from gridseam.grids.opendss.script import Script, quoted, screen
from gridseam.grids.opendss.shapes import Timetable, mode_of, shape_names
from gridseam.grids.opendss.tables import branch_table, bus_table, store_table, unit_table
from gridseam.grids.opendss.wiring import Legs, Wiring

_KEYS = {**DER_KEYS, "load": LOAD_KEYS, "line": ("length", "units"), "vsource": ("pu", "daily", "yearly")}
_DRIVEN = {"pvsystem": "irradiance", "generator": "kw", "vsource": "pu"}  # what a shape multiplies
# These would override a setpoint, or trip while the optimiser tries one.
_DISPATCHERS = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol")
_SILENCED = (*_DISPATCHERS, "relay", "recloser", "fuse", "swtcontrol")
_files: dict[Path, tuple[list[Path], list[object]]] = {}


def read_opendss(master: str | Path, ders: str | Path | None = None) -> Grid:
    """An unbalanced feeder. It is solved once with its controls on, and then `ders` is applied.

    The DERs are the PV systems, stores and generators of `ders`, or without it those of the master.
    """
    source, paths = str(master), [Path(path) for path in (master, ders) if path is not None]
    scripts = [screen(path) for path in paths]
    circuit, earlier = _base_case(scripts, source)
    solved = None if ders else circuit.ask("volts")
    survey: CircuitSurvey = circuit.ask("survey", _KEYS)
    wiring = Wiring.of(survey)
    if not wiring.sources:
        raise InputError(Fault("its source is disabled", "enable Vsource.source", source=source))
    present = [each for each in survey.elements if each.on and each.kind in (*DER_KEYS, "load")]
    fed = [each for each in present if is_fed(wiring, each)]
    loads = [each for each in fed if each.kind == "load"]
    # A master with many DERs is not refused for a few that are misrated: they stay as it has them.
    odd = {} if ders else misrated(wiring, others := [each for each in fed if each.kind != "load"], solved)
    odd = odd if odd and len(odd) < len(others) else {}
    earlier |= odd.keys()
    fixed = [each for each in fed if each.kind != "load" and each.name in earlier]
    mode = mode_of([*fed, *wiring.sources], yearly=any(script.yearly for script in scripts))
    timetable = Timetable(circuit.ask("shapes", shape_names([*fed, *wiring.sources], mode)), mode)
    own = [Der(each, timetable.shapes) for each in fed if each.kind != "load" and each.name not in earlier]
    placed = [*present, *(each for each in wiring.elements if is_shunt(wiring, each))]
    unfed = [each for each in placed if not is_fed(wiring, each)]
    faults = [*misplaced(survey, wiring, unfed), *without_base(wiring, loads)]
    raise_faults([*faults, *(fault for der in own for fault in der.faults())], source)

    state = _at_rest(circuit, survey, wiring, own, fed, fixed, source)
    elements = [der.element for der in own]
    raise_faults(wrong_bases(wiring, loads, state.volts), source)
    raise_faults(misrated(wiring, elements, state.volts).values(), source)
    load_bus = wiring.bus[np.array([each.nodes[0] for each in loads], dtype=np.int64)]
    table = Loads.of(loads, load_bus, survey.load_multiplier)
    load_mva = np.array([[each.number(key) for each in loads] for key in ("kw", "kvar")]) * table.mw_per_kw
    buses = bus_table(wiring, own, load_bus, load_mva)
    branches, ratings = branch_table(wiring, own, buses.number)
    driven = [
        e for e in (*fixed, *wiring.sources) if e.kind in _DRIVEN and timetable.sampled(e, mode) is not None
    ]
    model = OpenDss(
        *(
            tuple(Path(os.path.abspath(path)) for path in paths),
            circuit,
            wiring,
            ratings,
            state.volts,
            table,
            [1, 1j] @ load_mva,
        ),
        *(own, Legs.of(elements), np.array([der.kw[1] for der in own]), Legs.of(fixed), state.given_mva),
        driven=[(each.name, _DRIVEN[each.kind]) for each in driven],
        positions=circuit.ask("positions"),
    )
    phases = Phases(
        model, load_mva[0], load_mva[1], np.array([each.number(_DRIVEN[each.kind]) for each in driven])
    )
    cut_off = [each for each in unfed if each.kind in DER_KEYS and each.name not in earlier]
    units = unit_table(wiring, own, cut_off, buses.number)
    stores = store_table(own, buses.number[len(wiring.buses) :])
    notes = list(_notes(scripts, survey, unfed, own, fixed, state))
    if odd_loads := misrated_loads(wiring, loads, state.volts):
        notes.append(f"these loads do not draw their kW, so check their kV: {listed(odd_loads, 3, '; ')}")
    bare = Grid(Path(master).stem, 1.0, buses, units, branches, stores=stores, phases=phases)
    return replace(
        bare, notes=(*notes, *map(str, odd.values())), profiles=_profiles(bare, timetable, loads, driven)
    )


def with_dss_ders(grid: Grid, path: Path) -> Grid:
    """The grid's master with these DERs. It is read again unless it has them."""
    if grid.phases is None:
        raise InputError(
            Fault(f"{path} is for an OpenDSS master, and {grid.name} is none", "give a table of DERs")
        )
    own = grid.phases.model
    return grid if own.paths[1:] == (Path(os.path.abspath(path)),) else read_opendss(own.paths[0], path)


def files_of(path: Path) -> list[Path]:
    """A script, and all that it reads. It is screened again only once one of them has changed."""

    def stamps(paths: Sequence[Path]) -> list[object]:
        return [(own.st_mtime_ns, own.st_size) for own in map(os.stat, paths)]

    with suppress(KeyError, OSError):
        if stamps(_files[path][0]) == _files[path][1]:
            return _files[path][0]
    with suppress(InputError, OSError):  # reading it will say what is wrong
        found = list(dict.fromkeys(screen(path).files))
        _files[path] = found, stamps(found)
        return found
    return _files.get(path, ([path],))[0]


def _base_case(scripts: Sequence[Script], source: str) -> tuple[DssCircuit, set[str]]:
    """Also the names of the master's elements, if another script has the DERs."""
    circuit, (master, *others) = DssCircuit(), scripts
    if not any(command.lower().startswith('new "circuit.') for command in master.commands):
        raise InputError(Fault("it has no `New Circuit`", "name the master file", source=source))
    circuit.run(master.commands, master.places)
    circuit.run(["Set maxiterations=200 maxcontroliter=100", "Solve"], [source] * 2)
    converged, at_rest = circuit.ask("outcome")
    if not at_rest:
        cause = "its regulators or capacitors never come to rest"
        raise InputError(Fault(cause, "widen their bands, or `Set ControlMode=off`", source=source))
    if not converged:
        raise _diverges(source, "")
    circuit.run(["Set controlmode=off"])
    earlier = set(circuit.ask("names") if others else ())
    for script in others:
        if "clear" in script.commands:
            cause, place = (
                "the file of DERs clears the circuit",
                script.places[script.commands.index("clear")],
            )
            raise InputError(Fault(cause, "let it only add to the master", source=place))
        circuit.run([*script.commands, "Set controlmode=off"], [*script.places, source])
    return circuit, earlier


def _at_rest(
    circuit: DssCircuit,
    survey: CircuitSurvey,
    wiring: Wiring,
    ders: Sequence[Der],
    fed: Sequence[DssElement],
    fixed: Sequence[DssElement],
    source: str,
) -> SettledFlow:
    """Takes the DERs over, and solves with them idle.

    Here they keep their power at any voltage, and stores are half full. The optimiser holds their own limits.
    """
    commands = [f"Disable {quoted(e.name)}" for e in survey.elements if e.on and e.kind in _SILENCED]
    for der in ders:
        half = f" %stored={50 + der.element.number('%reserve') / 2}" if der.element.kind == "storage" else ""
        commands += [f"{der.obedience} vminpu=0.5 vmaxpu=1.5{half}", der.setting(0j, 0.0)]
    circuit.run(commands, [source] * len(commands))
    legs, phases = Legs.of(fed), np.concatenate([each.nodes[: each.phases] for each in wiring.sources])
    ends = np.hstack([legs.ends, [phases, 0 * phases]])
    volts = np.r_[legs.volts, wiring.base_volts[phases]].clip(min=100)
    circuit.watch(ends, volts)
    if (state := circuit.flow({}, {}, measured=[each.name for each in fixed])) is None:
        holding = [each.name for each in fixed if each.kind == "generator" and each.number("model") == 3]
        raise _diverges(source, f", or give {listed(holding, 3)} model=1" if holding else "")
    circuit.watch(ends, volts, state.volts)
    return state


def _diverges(source: str, other_remedy: str) -> InputError:
    remedy = f"check its loads, their kV and the impedances{other_remedy}"
    return InputError(Fault("its power flow does not converge", remedy, source=source))


def _profiles(
    grid: Grid, timetable: Timetable, loads: Sequence[DssElement], driven: Sequence[DssElement]
) -> Profiles | None:
    phases = grid.phases
    assert phases
    for row, each in enumerate(loads):
        for key, own in (("load_mw", "kw"), ("load_mvar", "kvar")):
            values = timetable.multiples(each, each.number(own), reactive=own == "kvar")
            values = None if each.properties["status"].lower() == "fixed" else values
            timetable.add("phases", key, row, getattr(phases, key)[row], values)
            timetable.add("buses", key, phases.model.loads.bus[row], getattr(phases, key)[row], values)
    for row, each in enumerate(driven):
        timetable.add(
            "phases", "driven", row, phases.driven[row], timetable.multiples(each, phases.driven[row])
        )
    for row, der in enumerate(phases.model.ders, len(phases.model.wiring.sources)):
        each = der.element
        if each.kind == "generator" and (values := timetable.multiples(each, each.number("kw"))) is not None:
            timetable.add("units", "max_mw", row, 1e-3, (values * each.number("kw")).clip(0, der.kva))
        if each.kind == "pvsystem":
            sun, heat = (timetable.sampled(each, key) for key in (timetable.mode, f"t{timetable.mode}"))
            if sun is not None or heat is not None:
                kw = der.sunlit_kw(
                    1.0 if sun is None else sun, each.number("temperature") if heat is None else heat
                )
                timetable.add(
                    "units", "max_mw", row, der.kva / 1e3, np.resize(kw / der.kva, len(timetable.ends_h))
                )
    columns = {
        "buses": ("load_mw", "load_mvar"),
        "units": ("min_mw", "max_mw"),
        "phases": ("load_mw", "load_mvar", "driven"),
    }
    return timetable.profiles(
        {(name, key): getattr(getattr(grid, name), key) for name in columns for key in columns[name]}
    )


def _notes(
    scripts: Sequence[Script],
    survey: CircuitSurvey,
    unfed: Sequence[DssElement],
    ders: Sequence[Der],
    fixed: Sequence[DssElement],
    state: SettledFlow,
) -> Iterator[str]:
    idling = [d.name for d in ders if d.element.kind == "storage" and d.element.number("%idlingkw") > 0]
    for names, text in (
        (sorted({name for each in scripts for name in each.skipped}), "these commands were not run"),
        ([each.name for each in unfed], "these have no supply, and are left out"),
        ([e.name for e in survey.elements if e.on and e.kind in _DISPATCHERS], "these controls are off"),
        (
            [der.name for der in ders if der.needs_power_for_vars],
            "these give reactive power only with real power, so none is offered",
        ),
        (idling, "the idling losses of these stores are left out"),
        (
            [each.name for each in fixed],
            f"these are no DERs, and give {state.given_mva.real.sum():.4g} MW as the master has it",
        ),
    ):
        if names:
            yield f"{text}: {listed(names, 6)}"
