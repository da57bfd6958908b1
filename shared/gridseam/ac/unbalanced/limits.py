"""An unbalanced feeder's limits. Each bounds the size of one weighted sum of the nodes' voltages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridseam.ac.limits import Breach
from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.grids.grid import Grid
from gridseam.grids.opendss.model import OpenDss
from gridseam.grids.opendss.wiring import Wiring
from gridseam.models.feeder import FeederModel

# The optimiser keeps this far inside a limit: in p.u. of a voltage, or as a share of any other.
_STEP_PU, _STEP_SHARE = 5e-5, 4e-4
_TURN = np.exp(2j * np.pi / 3)


class _Kind(NamedTuple):
    rows: sparse.csr_array
    low: Floats
    high: Floats
    words: Callable[[int, float], str]  # for one of them at a size


@dataclass(frozen=True, eq=False)
class Limits:
    """Those of the buses' voltages come first, and then the DERs' own, currents, and unbalance."""

    kinds: tuple[_Kind, ...]
    positive: sparse.csr_array  # the voltages that unbalance is a share of
    low: Floats
    high: Floats

    @classmethod
    def of(cls, model: FeederModel, grid: Grid, own: OpenDss, wiring: Wiring) -> "Limits":
        unbalance, positive = _unbalance(grid, own, model.max_unbalance_percent)
        amps = _currents(grid, own, wiring, transformers=model.transformer_ratings)
        kinds = (_voltages(grid, wiring), _terminals(own), amps, unbalance)
        return cls(kinds, positive, *(np.concatenate([kind[side] for kind in kinds]) for side in (1, 2)))

    @cached_property
    def rows(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.vstack([kind.rows for kind in self.kinds]))

    @cached_property
    def kind(self) -> Ints:
        return np.repeat(np.arange(len(self.kinds)), [len(kind.low) for kind in self.kinds])

    @cached_property
    def is_circle(self) -> Bools:
        """A current can turn any way. A voltage hardly turns, so its limits are as good as straight."""
        return self.kind >= 2

    @cached_property
    def step(self) -> Floats:
        return np.where(self.is_circle, _STEP_SHARE, _STEP_PU)

    def scale(self, volts: Any) -> Floats:
        """What each row is multiplied by at these voltages."""
        plain = np.ones(len(self.low) - self.positive.shape[0])
        return np.concatenate([plain, 1 / np.abs(self.positive @ volts)])

    def narrowed(self, margin_pu: float) -> "Limits":
        margin = margin_pu * (self.kind == 0)
        return replace(self, low=self.low + margin, high=self.high - margin)

    def allowing(self, sizes: Floats) -> "Limits":
        """Each that these sizes break gives way to them, and by part of a step."""
        room = 0.4 * self.step
        return replace(
            self,
            low=np.where(sizes < self.low, sizes - room, self.low),
            high=np.where(sizes > self.high, sizes + room, self.high),
        )

    def breaches(self, sizes: Floats, slack: float) -> Iterator[Breach]:
        excess = np.maximum(self.low - sizes, sizes - self.high)
        for row in self._one_per_branch(np.flatnonzero(excess > slack), sizes):
            below, kind = sizes[row] < self.low[row], self.kind[row]
            limit = self.low[row] if below else self.high[row]
            text = self.words(row, sizes[row])
            if kind < 2:
                whose = f"its {'Vminpu' if below else 'Vmaxpu'}" if kind else "its limit"
                text += f", {'below' if below else 'above'} {whose} of {limit:g}"
                yield Breach("low voltage" if below else "high voltage", excess[row], text)
            else:
                yield Breach("current" if kind == 2 else "unbalance", excess[row], text)

    def reached(self, sizes: Floats) -> list[str]:
        """The words for those that stand at a limit."""
        near = np.minimum(sizes - self.low, self.high - sizes) < 2 * self.step
        return [self.words(row, sizes[row]) for row in self._one_per_branch(np.flatnonzero(near), sizes)]

    def _one_per_branch(self, rows: Ints, sizes: Floats) -> list[int]:
        """Of a branch's conductors, only the fullest."""
        rising = rows[np.argsort(sizes[rows], kind="stable")].tolist()
        return sorted({self.words(row, sizes[row]).partition(" carries ")[0]: row for row in rising}.values())

    def words(self, row: int, size: float) -> str:
        kind = int(self.kind[row])
        return self.kinds[kind].words(row - int(np.searchsorted(self.kind, kind)), size)


def _sums(nodes: Ints, weights: Any, count: int) -> sparse.csr_array:
    """`nodes` is [term, row]."""
    rows = np.broadcast_to(np.arange(nodes.shape[1]), nodes.shape)
    entries = np.broadcast_to(weights, nodes.shape).astype(complex)
    return sparse.csr_array((entries.ravel(), (rows.ravel(), nodes.ravel())), shape=(nodes.shape[1], count))


def _limited_nodes(grid: Grid, wiring: Wiring) -> Ints:
    limited = (grid.buses.min_voltage_pu > 0) | np.isfinite(grid.buses.max_voltage_pu)
    return np.flatnonzero(wiring.is_phase & wiring.live & limited[wiring.bus] & (wiring.base_volts > 0))


def _voltages(grid: Grid, wiring: Wiring) -> _Kind:
    nodes = _limited_nodes(grid, wiring)
    return _Kind(
        _sums(nodes[None], 1 / wiring.base_volts[nodes], len(wiring.bus)),
        grid.buses.min_voltage_pu[wiring.bus[nodes]],
        grid.buses.max_voltage_pu[wiring.bus[nodes]],
        lambda i, size: f"voltage at node {wiring.names[nodes[i]]} is {size:.6f} p.u.",
    )


def _terminals(own: OpenDss) -> _Kind:
    """Outside this band an element no longer gives the power that it is told."""
    legs = own.der_legs
    low, high = (
        np.array([d.element.number(key) for d in own.ders])[legs.owner] for key in ("vminpu", "vmaxpu")
    )
    return _Kind(
        _sums(legs.ends, [[1.0], [-1.0]] / legs.volts, len(own.wiring.bus)),
        low,
        high,
        lambda i, size: f"voltage across {own.ders[legs.owner[i]].name} is {size:.6f} of its kV",
    )


def _currents(grid: Grid, own: OpenDss, wiring: Wiring, *, transformers: bool) -> _Kind:
    ratings, mva = own.ratings, grid.branches.rating_mva
    if transformers:
        mva = np.where(np.isinf(mva), ratings.transformer_mva, mva)
    amps = np.r_[mva / ratings.mva_per_amp, np.inf][ratings.branch]
    chosen = np.flatnonzero(ratings.limited & np.isfinite(amps))
    rows = sparse.csr_array(sparse.diags_array(1 / amps[chosen].clip(min=1e-3)) @ wiring.currents[chosen])

    def words(i: int, size: float) -> str:
        name, node = grid.branches.name[ratings.branch[chosen[i]]], wiring.names[wiring.conductors[chosen[i]]]
        return f"{name} carries {100 * size:.6g}% of its rating of {amps[chosen[i]]:.6g} A, at node {node}"

    return _Kind(rows, np.full(len(chosen), -np.inf), np.ones(len(chosen)), words)


def _unbalance(grid: Grid, own: OpenDss, percent: float | None) -> tuple[_Kind, sparse.csr_array]:
    """The negative sequence over the positive, at each limited bus with three phases."""
    wiring = own.wiring
    nodes = _limited_nodes(grid, wiring) if percent else np.empty(0, np.int64)
    nodes = nodes[np.lexsort((wiring.phase[nodes], wiring.bus[nodes]))]
    nodes = nodes[np.bincount(wiring.bus[nodes], minlength=1)[wiring.bus[nodes]] == 3].reshape(-1, 3).T
    forward = _TURN ** np.arange(3)[:, None]
    sizes = [np.abs((turns * own.rest_volts[nodes]).sum(axis=0)) for turns in (forward, forward.conj())]
    turns = np.where(sizes[0] >= sizes[1], forward, forward.conj())  # some buses have two phases swapped
    limit, count = (percent or 1.0) / 100, len(wiring.bus)

    def words(i: int, size: float) -> str:
        bus = wiring.buses[wiring.bus[nodes[0, i]]]
        return f"voltage unbalance at bus {bus} is {100 * size * limit:.4f}%, against a limit of {percent:g}%"

    ones = np.ones(nodes.shape[1])
    return _Kind(_sums(nodes, turns.conj() / limit, count), -np.inf * ones, ones, words), _sums(
        nodes, turns, count
    )
