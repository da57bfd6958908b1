"""A circuit's nodes and conductors as arrays. Node 0 is the ground, and each node has a voltage to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.graph import piece_labels
from gridseam.grids.opendss.records import CircuitSurvey, DssElement

TRANSFORMERS = ("transformer", "autotrans")
_OPEN_SIEMENS = 1e-9
_KM = {
    "km": 1.0,
    "m": 1e-3,
    "cm": 1e-5,
    "mm": 1e-6,
    "mi": 1.609344,
    "kft": 0.3048,
    "ft": 3.048e-4,
    "in": 2.54e-5,
}


@dataclass(frozen=True, eq=False)
class Legs:
    """The parts of loads or DERs: each lies between two nodes, and has an equal share of the power."""

    ends: Ints  # [2, leg]
    owner: Ints
    share: Floats
    volts: Floats  # rated, across it

    @classmethod
    def of(cls, elements: Sequence[DssElement]) -> "Legs":
        found = []
        for owner, each in enumerate(elements):
            delta = each.properties["conn"].lower() in ("delta", "ll")
            volts = 1e3 * each.number("kv") / (np.sqrt(3) if each.phases in (2, 3) and not delta else 1)
            for i in range(each.phases):
                other = each.nodes[(i + 1) % len(each.nodes) if delta else -1]
                found.append((each.nodes[i], other, owner, 1 / each.phases, volts))
        table = np.reshape(found, (-1, 5)).T
        return cls(table[:2].astype(np.int64), table[2].astype(np.int64), table[3], table[4])

    def across(self, volts: Any) -> Any:
        return volts[self.ends[0]] - volts[self.ends[1]]


@dataclass(frozen=True, eq=False)
class Wiring:
    names: Sequence[str]  # by node
    buses: Sequence[str]
    bus: Ints  # by node; -1 for the ground
    phase: Ints  # 1 to 3 for a phase or a leg of a split-phase secondary, and more for a neutral
    base_volts: Floats  # 0: the model gives none
    elements: Sequence[DssElement]  # all that conduct and are on, but for the sources
    sources: Sequence[DssElement]

    @classmethod
    def of(cls, survey: CircuitSurvey) -> "Wiring":
        row = {name: i for i, name in enumerate(survey.base_kv)}
        parts = [name.rpartition(".") for name in survey.nodes]
        bus = np.array([-1, *(row[each[0]] for each in parts)])
        conducting = [each for each in survey.elements if each.admittance is not None]
        return cls(
            ("ground", *survey.nodes),
            tuple(row),
            bus,
            np.array([0, *(int(each[2]) for each in parts)]),
            1e3 * np.array([*survey.base_kv.values(), 0.0])[bus],
            [each for each in conducting if each.kind != "vsource"],
            [each for each in conducting if each.kind == "vsource"],
        )

    def with_admittances(self, changed: Mapping[str, Any]) -> "Wiring":
        """After taps or capacitors have moved."""
        elements = [
            each._replace(admittance=changed[each.name]) if each.name in changed else each
            for each in self.elements
        ]
        return replace(self, elements=elements)

    @cached_property
    def conductors(self) -> Ints:
        """The node of each conductor at each terminal of each element."""
        return np.concatenate([np.empty(0, np.int64), *(each.nodes for each in self.elements)])

    @cached_property
    def currents(self) -> sparse.csr_array:
        """From the nodes' volts to the amps that enter by each conductor."""
        return self._currents(self.elements)

    @cached_property
    def admittance(self) -> sparse.csr_array:
        """Between the nodes, without the sources."""
        return self._summed(self.conductors, self.currents)

    @cached_property
    def whole_admittance(self) -> sparse.coo_array:
        nodes = np.concatenate([each.nodes for each in self.sources])
        return sparse.coo_array(self.admittance + self._summed(nodes, self._currents(self.sources)))

    @cached_property
    def is_phase(self) -> Bools:
        return (self.phase >= 1) & (self.phase <= 3)

    @cached_property
    def live(self) -> Bools:
        """By node: whether closed conductors and transformers lead to it from a source."""
        pairs = np.hstack([np.empty((2, 0), np.int64), *map(joined_nodes, self.elements)])
        fed = np.concatenate([each.nodes[: each.phases] for each in self.sources])
        return reached(pairs[:, pairs.all(axis=0)], fed, len(self.bus))

    def paths(self) -> tuple[Floats, Ints, bool]:
        """By bus: its distance from the source, and the bus before it. Also whether that is in km.

        Where no line says in which unit its length is, each counts as 1.
        """
        row, lengths = {name: i for i, name in enumerate(self.buses)}, dict[tuple[int, int], float]()
        in_km = any(each.properties.get("units") in _KM for each in self.elements)
        for each in (each for each in self.elements if joined_nodes(each).size):
            own = each.properties
            km = each.number("length") * _KM.get(own["units"], 0.0) if own and in_km else float(bool(own))
            lengths |= {(row[each.buses[0]], row[bus]): max(km, 1e-9) for bus in each.buses[1:]}
        ends = np.array(list(lengths), dtype=np.int32).reshape(-1, 2).T
        graph = sparse.csr_array((list(lengths.values()), (ends[0], ends[1])), shape=(len(row),) * 2)
        roots = [row[each.buses[0]] for each in self.sources]
        distance, parent, _ = dijkstra(graph, False, roots, return_predecessors=True, min_only=True)
        return distance, parent.astype(np.int64), in_km

    def _currents(self, elements: Sequence[DssElement]) -> sparse.csr_array:
        sizes = np.array([len(each.nodes) for each in elements], dtype=np.int64)
        entries = np.concatenate([np.empty(0, complex), *(each.admittance.ravel() for each in elements)])
        columns = [node for each in elements for node in each.nodes.tolist() * len(each.nodes)]
        rows = np.repeat(np.arange(sizes.sum()), np.repeat(sizes, sizes))
        return sparse.csr_array((entries, (rows, columns)), shape=(sizes.sum(), len(self.bus)))

    def _summed(self, nodes: Ints, currents: sparse.csr_array) -> sparse.csr_array:
        own = sparse.coo_array(currents)
        return sparse.csr_array((own.data, (nodes[own.row], own.col)), shape=(len(self.bus),) * 2)


def joined_nodes(element: DssElement) -> Ints:
    """[2, pair]: the nodes that it joins. A line's mutual coupling joins none."""
    closed = np.abs(element.admittance) > _OPEN_SIEMENS
    count = len(element.nodes) // len(element.terminals)
    if element.kind in TRANSFORMERS:
        terminal = np.arange(len(element.nodes)) // count
        return np.asarray(element.nodes[np.array(np.nonzero(closed & (terminal[:, None] < terminal)))])
    own = np.flatnonzero(closed.diagonal(count))
    return np.asarray(element.nodes[np.stack([own, own + count])])


def reached(pairs: Ints, roots: Ints, count: int) -> Bools:
    labels = piece_labels(count, pairs)
    return np.isin(labels, labels[roots])
