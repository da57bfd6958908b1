"""Mistakes that the engine passes over. An element at a wrong bus gives 0 kW, and the flow converges."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from gridseam.core.errors import Fault
from gridseam.core.text import listed
from gridseam.grids.opendss.records import CircuitSurvey, DssElement
from gridseam.grids.opendss.wiring import Legs, Wiring, reached

_CONDUCTING = ("line", "transformer", "autotrans", "reactor", "capacitor")
_PLAUSIBLE_PU = (0.75, 1.25)


def is_fed(wiring: Wiring, element: DssElement) -> bool:
    """On all its phases."""
    nodes = element.nodes
    return bool(wiring.live[nodes[0]] and wiring.live[nodes[wiring.is_phase[nodes]]].all())


def misplaced(survey: CircuitSurvey, wiring: Wiring, elements: Sequence[DssElement]) -> Iterator[Fault]:
    """Loads and DERs that no switch could give a supply. Behind an open one they are only left out."""
    if not (unfed := [each for each in elements if not is_fed(wiring, each)]):
        return
    row: dict[str, int] = {}
    links = [
        [row.setdefault(name, len(row)) for name in (each.buses[0], other)]
        for each in (*wiring.sources, *(each for each in survey.elements if each.kind in _CONDUCTING))
        for other in each.buses
    ]
    joined = reached(np.array(links).T, np.array([row[each.buses[0]] for each in wiring.sources]), len(row))
    known = [name for name, i in row.items() if joined[i]]
    wired = np.isin(np.arange(len(wiring.bus)), wiring.conductors)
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


def misrated(ders: Sequence[DssElement], volts: Any) -> dict[str, Fault]:
    """By name. Far from its rated voltage, a DER is an impedance."""
    legs, found = Legs.of(ders), {}
    pu = np.abs(legs.across(volts)) / legs.volts.clip(min=1e-9)
    for leg in np.flatnonzero((pu < _PLAUSIBLE_PU[0]) | (pu > _PLAUSIBLE_PU[1])):
        name, kv = ders[legs.owner[leg]].name, ders[legs.owner[leg]].number("kv")
        found[name] = Fault(
            f"{name} has kV={kv:g}, but its terminals have about {pu[leg] * kv:.2g} kV",
            "give the kV from line to line, or across the element if it has one phase",
        )
    return found
