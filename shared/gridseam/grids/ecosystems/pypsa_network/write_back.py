"""A dispatch, written onto the PyPSA network that it was made from."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import InputError
from gridseam.grids.ecosystems.pypsa_network.grid import from_pypsa
from gridseam.grids.ecosystems.pypsa_network.links import further_ports
from gridseam.grids.ecosystems.pypsa_network.tables import (
    Elements,
    checked_name,
    installed_release,
    position_of,
)
from gridseam.grids.ecosystems.results import Dispatches, DispatchTables, Results, schedule_for


def to_pypsa(
    network: Any,
    dispatch: DispatchTables | Dispatches,
    snapshots: Sequence[Any] | None = None,
    *,
    participant: str | None = None,
) -> None:
    """Write each period into the result series of one snapshot; by default, from the first snapshot on."""
    name, grid = checked_name(network), from_pypsa(network)
    dispatch = schedule_for(grid, dispatch, participant)
    periods = len(dispatch.generation_mw)
    if snapshots is None:
        labels = list(network.snapshots[:periods])
    else:
        given = snapshots if np.ndim(snapshots) else [snapshots]
        labels = [network.snapshots[position_of(network, label)] for label in given]
    if not labels or len(labels) != periods:
        raise InputError(
            f"{name}: the dispatch has {periods} periods for {len(labels)} snapshots: name one for each"
        )
    # All periods are checked before the first is written.
    results = Results.of([grid.at(position_of(network, label)) for label in labels], dispatch)

    def write(table: str, key: str, values: Floats) -> None:
        component = network.components[table]
        if values.size and not np.isnan(values).all():
            frame = component.dynamic.get(key, component.dynamic.get("p0"))
            frame = frame.reindex(columns=component.static.index).astype(float)
            frame.loc[labels] = values + 0.0
            component.dynamic[key] = frame

    signs = network.components["generators"].static.sign.to_numpy()
    write("generators", "p", results.output_mw / signs)
    write("generators", "q", results.output_mvar / signs)
    if dispatch.committed:
        on = np.array(dispatch.committed, dtype=float)
        was_on = grid.at(position_of(network, labels[0])).units.initial_h
        changes = np.diff(on, axis=0, prepend=[np.where(np.isnan(was_on), on[0], was_on > 0)])
        for key, values in (("status", on), ("start_up", changes > 0), ("shut_down", changes < 0)):
            write("generators", key, values.astype(float))
    write("buses", "marginal_price", results.prices)
    write("buses", "v_mag_pu", results.voltages_pu)
    links = Elements(network, "links", [0], installed_release())
    write("links", "p0", results.sent_mw[:, : len(links)])
    write("links", "p1", -results.delivered_mw[:, : len(links)])
    drawn: dict[str, Floats] = defaultdict(lambda: np.zeros((periods, len(links))))
    for line, (number, row) in enumerate(further_ports(links), len(links)):
        drawn[number][:, row] = results.sent_mw[:, line] - results.delivered_mw[:, line]
    for number, values in drawn.items():
        write("links", f"p{number}", values)
    parts = np.hsplit(results.flows_mw, [len(network.components["lines"].static)])
    for table, flows in zip(("lines", "transformers"), parts, strict=True):
        write(table, "p0", flows)
        write(table, "p1", -flows)
    signs = np.concatenate([network.components[table].static.sign for table in ("storage_units", "stores")])
    power, energy = (
        np.hsplit(values / signs, [len(network.components["storage_units"].static)])
        for values in (results.storage_mw, results.stored_mwh)
    )
    write("storage_units", "p", power[0])
    write("storage_units", "p_dispatch", power[0].clip(min=0))
    write("storage_units", "p_store", -power[0].clip(max=0))
    write("storage_units", "state_of_charge", energy[0])
    write("stores", "p", power[1])
    write("stores", "e", energy[1])
