"""Mistakes that the engine passes over. An element at a wrong bus gives 0 kW, and the flow converges."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.errors import Fault
from gridseam.core.text import listed
from gridseam.grids.opendss.records import CircuitSurvey, DssElement
from gridseam.grids.opendss.wiring import Legs, Wiring, reached

_CONDUCTING = ("line", "transformer", "autotrans", "reactor", "capacitor")
_USUAL_PU, _PLAUSIBLE_PU = (0.9, 1.1), (0.75, 1.25)
_APART = 1.12  # voltages in this ratio are of different levels, as 208 V and 240 V are


def is_fed(wiring: Wiring, element: DssElement) -> bool:
    """On all its phases."""
    nodes = element.nodes
    return bool(wiring.live[nodes[0]] and wiring.live[nodes[wiring.is_phase[nodes]]].all())


def is_shunt(wiring: Wiring, element: DssElement) -> bool:
    """A capacitor or a reactor on the phases of one bus. One that grounds a neutral is none."""
    at_one_bus = element.kind in ("capacitor", "reactor") and len(set(element.buses)) == 1
    return at_one_bus and bool(wiring.is_phase[element.nodes[0]])


def misplaced(survey: CircuitSurvey, wiring: Wiring, unfed: Sequence[DssElement]) -> Iterator[Fault]:
    """Loads, DERs and shunts that no switch could give a supply. Behind an open one they are left out."""
    if not unfed:
        return
    row: dict[str, int] = {}
    links = [
        [row.setdefault(name, len(row)) for name in (each.buses[0], other)]
        for each in (*wiring.sources, *(each for each in survey.elements if each.kind in _CONDUCTING))
        for other in each.buses
    ]
    joined = reached(np.array(links).T, np.array([row[each.buses[0]] for each in wiring.sources]), len(row))
    known = [name for name, i in row.items() if joined[i]]
    ends = [node for each in wiring.elements if not is_shunt(wiring, each) for node in each.nodes.tolist()]
    wired = np.isin(np.arange(len(wiring.bus)), ends)
    for count, each in enumerate(unfed):
        bus = each.buses[0]
        here = (wiring.bus == wiring.bus[each.nodes.max()]) & wiring.is_phase
        if bus not in row or not joined[row[bus]]:
            close = get_close_matches(bus, known, n=1) if count < 10 else []
            remedy = f"did you mean {close[0]}?" if close else "correct its bus, or the branch to it"
            yield Fault(f"{each.name} is at bus {bus}, which no branch joins to the source", remedy)
        elif len(phases := np.sort(wiring.phase[here & wiring.live])):
            lacking = each.nodes[~wired[each.nodes] & wiring.is_phase[each.nodes]]
            if len(lacking) or not wired[each.nodes[0]] or not each.nodes[0]:
                nodes = wiring.phase[lacking if len(lacking) else each.nodes[:1]].tolist()
                cause = f"{each.name} is on node {listed(nodes)} of bus {bus}, which has only "
                yield Fault(cause + listed(phases.tolist()), "correct its bus1 or its phases")


def without_base(wiring: Wiring, loads: Sequence[DssElement]) -> Iterator[Fault]:
    if bare := list(dict.fromkeys(each.buses[0] for each in loads if not wiring.base_volts[each.nodes[0]])):
        yield Fault(
            f"bus {listed(bare, 5)} has a load and no base voltage, so its limits mean nothing",
            "add `Set VoltageBases=[...]` and `CalcVoltageBases` after the last line and transformer",
        )


def wrong_bases(wiring: Wiring, loads: Sequence[DssElement], volts: Any) -> Iterator[Fault]:
    """`CalcVoltageBases` gives each bus the nearest base of its list, however far off that is."""
    legs, own, at_bus = _levels(wiring, loads, volts)
    suspect = _differ(own, at_bus) & _outside(at_bus, _USUAL_PU) & ~_outside(own, _PLAUSIBLE_PU)
    found: dict[str, tuple[float, float]] = {}
    for leg in np.flatnonzero(suspect & (np.abs(own - 1) < np.abs(at_bus - 1))):
        node = legs.ends[0, leg]
        phases = np.abs(volts[(wiring.bus == wiring.bus[node]) & wiring.is_phase & wiring.live])
        if len(phases) and phases.max() < _APART * phases.min():  # a delta's phases may differ to ground
            base_kv = np.sqrt(3) * wiring.base_volts[node] / 1e3
            found[loads[legs.owner[leg]].buses[0]] = base_kv, base_kv * at_bus[leg] / own[leg]
    if found:
        given, fitting = next(iter(found.values()))
        yield Fault(
            f"bus {listed(list(found), 5)} has a base of {given:.4g} kV, which fits neither its voltage nor "
            "its loads, so its limits mean nothing",
            f"add {fitting:.3g} to `Set VoltageBases=[...]`, which takes the kV to ground times 1.732, "
            "or use `SetkVBase`",
        )


def misrated_loads(wiring: Wiring, loads: Sequence[DssElement], volts: Any) -> list[str]:
    """Such a load is an impedance, and draws another power than its own."""
    legs, own, at_bus = _levels(wiring, loads, volts)
    odd = np.flatnonzero(_differ(own, at_bus) & _outside(own, _USUAL_PU))
    return [_rating(loads[row], pu) for row, pu in dict(zip(legs.owner[odd], own[odd], strict=True)).items()]


def misrated(wiring: Wiring, ders: Sequence[DssElement], volts: Any) -> dict[str, Fault]:
    """By name. Far from its rated voltage, a DER is an impedance. Its bus may be as far from its base."""
    (legs, own, at_bus), found = _levels(wiring, ders, volts), {}
    for leg in np.flatnonzero(_outside(own, _PLAUSIBLE_PU)):
        der = ders[legs.owner[leg]]
        if _differ(own, at_bus)[leg]:
            remedy = "give the kV from line to line, or across the element if it has one phase"
            found[der.name] = Fault(_rating(der, own[leg]), remedy)
        else:
            found[der.name] = Fault(
                f"the voltage at bus {der.buses[0]} is {at_bus[leg]:.2g} p.u., so {der.name} cannot run",
                "check the loads' kW, the impedances, and the kV of the source and the transformers",
            )
    return found


def _levels(wiring: Wiring, elements: Sequence[DssElement], volts: Any) -> tuple[Legs, Floats, Floats]:
    """By leg: the voltage across it over its rating, and that of its phases over their base, or else 0."""
    legs = Legs.of(elements)
    bases = (wiring.base_volts * wiring.is_phase)[legs.ends]
    at_bus = (np.abs(volts[legs.ends]) * (bases > 0)).sum(axis=0) / bases.sum(axis=0).clip(min=1e-9)
    return legs, np.abs(legs.across(volts)) / legs.volts.clip(min=1e-9), at_bus


def _outside(pu: Floats, band: tuple[float, float]) -> Bools:
    return (pu < band[0]) | (pu > band[1])


def _differ(one: Floats, other: Floats) -> Bools:
    return np.asarray(np.maximum(one, other) > _APART * np.minimum(one, other))


def _rating(element: DssElement, pu: float) -> str:
    kv = element.number("kv")
    return f"{element.name} has kV={kv:g}, but its terminals have about {pu * kv:.2g} kV"
