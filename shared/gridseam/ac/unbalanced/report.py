"""The fields of a dispatch that only an unbalanced feeder has, and the script that sets it in OpenDSS."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import Any

import numpy as np

from gridseam.ac.unbalanced.circuit import PhaseCircuit, PhaseFlow
from gridseam.grids.opendss.script import quoted
from gridseam.models.base import Dispatch, ElementPower

_HEAD = (
    "! A dispatch by gridseam. Run it after the master file, and after the file of DERs if there is one.",
    "Set mode=snapshot",
    "Set controlmode=off miniterations=20 maxiterations=200",
)


def phase_fields(
    circuits: Sequence[PhaseCircuit], flows: Sequence[PhaseFlow], found: Dispatch
) -> dict[str, Any]:
    own = circuits[0].own
    powers = np.array([flow.injected_mva[circuits[0].first_der :] for flow in flows]).T + 0.0
    voltages = [circuit.phase_voltages(flow).round(6) for circuit, flow in zip(circuits, flows, strict=True)]
    return {
        "elements": {
            der.name: ElementPower(p_mw=mva.real.tolist(), q_mvar=mva.imag.tolist())
            for der, mva in zip(own.ders, powers, strict=True)
        },
        "phase_voltages_pu": [
            [[None if isnan(pu) else pu for pu in bus] for bus in each.tolist()] for each in voltages
        ],
        "control_steps": [
            {name: steps for name, (_, steps) in (flow.state.positions or own.positions).items()}
            for flow in flows
        ],
        "opendss_script": "\n".join(_script(circuits, flows, found)) + "\n",
    }


def _script(circuits: Sequence[PhaseCircuit], flows: Sequence[PhaseFlow], found: Dispatch) -> Iterator[str]:
    """The commands that the check was given. Each period has those that differ from the one before."""
    first = circuits[0]
    model, own, table = first.model, first.own, first.grid.stores
    yield from _HEAD
    # A voltage that is tolerated may lie outside an element's own band.
    yield from (der.obedience + " vminpu=0.5 vmaxpu=1.5" * model.tolerate_breaches for der in own.ders)
    added = dict(
        circuit.stand_in(bus)[::-1]
        for circuit, flow in zip(circuits, flows, strict=True)
        for bus in circuit.elsewhere(flow.injected_mva).tolist()
    )
    yield from added
    idle = {each.name: f"Edit {quoted(each.name)} kW=0 kvar=0" for each in added.values()}
    last = own.loads.settings(own.read_load_mva)
    levels = np.array([model.initial_mwh, *found.stored_mwh])
    for period, flow in enumerate(flows):
        yield f"! Period {period + 1}: the feeder exports {flow.state.export_mva.real:.6f} MW."
        for row, name in enumerate(table.name):
            if name:  # halfway through the period, so that a store that ends it full still charges
                yield f"Edit {quoted(name)} kWhStored={500 * levels[period : period + 2, row].sum():.6f}"
                last.pop(name, None)
        yield from (each for name, each in (idle | dict(flow.settings)).items() if last.get(name) != each)
        last = idle | dict(flow.settings)
        yield "Solve"
