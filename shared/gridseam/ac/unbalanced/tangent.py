"""How an unbalanced power flow changes with the devices' power, from one factorisation of its equations.

A leg with the voltage u across it draws the current conj(S(|u|) / u). That changes by a du + b conj(du),
which is linear in the real and imaginary parts of du, so the equations are solved in those.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridseam.ac.unbalanced.circuit import PhaseCircuit, PhaseFlow
from gridseam.core.arrays import Floats, Ints
from gridseam.grids.opendss.wiring import Legs

_NUDGE_PU = 1e-6
_LEAK_SIEMENS = 1e-9  # fixes the voltage of what floats
_WORTH_THREADS = 2_000_000  # multiplications


def product(left: Any, right: Any) -> Any:
    """`left @ right`. BLAS hands even small complex ones to threads, which then spin until the next."""
    if left.size * right.size > _WORTH_THREADS * len(right):
        return left @ right
    return np.einsum("...i,i" if right.ndim == 1 else "...i,ij->...j", left, right)


@dataclass(frozen=True, eq=False)
class Tangent:
    """Columns run over the MW of each site, and then over the Mvar."""

    flow: PhaseFlow
    volts: Any  # complex, [node, column]
    export: Any  # complex, by column
    losses: Floats
    curvature: Floats  # the losses gain d' curvature d, beside their slope
    mvar_per_mw: float  # lost with those

    def slopes(self, rows: Ints) -> Any:
        """Complex, [limit, column]."""
        return self.flow.scale[rows, None] * (self.flow.limits.rows[rows] @ self.volts)

    def sizes(self, move: Floats) -> Floats:
        """Of all limits, after this move."""
        flow = self.flow
        phasors = flow.phasors + flow.scale * (flow.limits.rows @ product(self.volts, move))
        along = (phasors * flow.phasors.conj()).real / flow.sizes.clip(min=1e-12)
        return np.asarray(np.where(flow.limits.is_circle, np.abs(phasors), along))


class Linearisation:
    """For the power at these bus rows, the sites."""

    def __init__(self, circuit: PhaseCircuit, sites: Ints) -> None:
        own, self.circuit, self.sites = circuit.own, circuit, sites
        buses = np.union1d(sites[sites < circuit.first_der], circuit.elsewhere(circuit.loads_mva[1]))
        added = Legs.of([circuit.stand_in(bus)[0] for bus in buses.tolist()])
        self.bus = np.r_[circuit.first_der + own.der_legs.owner, buses[added.owner]]
        self.share = np.r_[own.der_legs.share, added.share]
        self.ends = np.hstack([own.der_legs.ends, added.ends, own.fixed_legs.ends, own.loads.legs.ends])
        self.loaded = slice(self.ends.shape[1] - len(own.loads.legs.owner), None)

    def at(self, flow: PhaseFlow) -> Tangent:
        volts, own, count = flow.state.volts, self.circuit.own, len(self.sites)
        across = volts[self.ends[0]] - volts[self.ends[1]]
        across = np.where(across == 0, 1.0, across)
        size, legs = np.abs(across), own.loads.legs
        pu, nominal = size[self.loaded] / legs.volts, self.circuit.loads_mva[0]
        drawn, above = (own.loads.drawn_mva(nominal, pu + nudge) for nudge in (0.0, _NUDGE_PU))
        fixed = own.fixed_mva[own.fixed_legs.owner] * own.fixed_legs.share
        power = 1e6 * np.r_[-flow.injected_mva[self.bus] * self.share, -fixed, drawn]
        per_volt = np.zeros(len(power), complex)
        per_volt[self.loaded] = 1e6 * (above - drawn) / (_NUDGE_PU * legs.volts)
        a = per_volt.conj() / (2 * size)
        b = (a * across - power.conj() / across.conj()) / across.conj()

        chosen = np.flatnonzero(np.isin(self.bus, self.sites))
        amps, site = np.zeros((2 * count, len(volts)), complex), np.searchsorted(self.sites, self.bus[chosen])
        for nodes, sign in zip(self.ends[:, chosen], (1e6, -1e6), strict=True):
            np.add.at(amps, (site, nodes), sign * self.share[chosen] / across[chosen].conj())
        amps[count:] = -1j * amps[:count]
        amps[:, 0] = 0.0
        solved = splu(self._equations(flow, a, b), relax=1, panel_size=1).solve(amps.view(float).T)
        moves = np.ascontiguousarray(np.ascontiguousarray(solved.T).view(complex).T)

        currents = flow.wiring.admittance @ moves
        lost = (product(flow.node_amps.conj(), moves) + product(volts, currents.conj())) / 1e6
        ends, towards = self.ends[:, self.loaded], (across / size)[self.loaded].conj()
        rises = (towards[:, None] * (moves[ends[0]] - moves[ends[1]])).real
        loads = product(per_volt[self.loaded], rises) / 1e6
        bowl = product(moves.conj().T, currents) / 1e6
        ratio = -bowl.trace().imag / max(bowl.trace().real, 1e-12)
        export = np.repeat([1, 1j], count) - lost - loads
        return Tangent(
            flow, moves, export, lost.real, (bowl.real + bowl.real.T) / 2, float(np.clip(ratio, 0, 20))
        )

    def _equations(self, flow: PhaseFlow, a: Any, b: Any) -> sparse.csc_array:
        """Each node has two rows and two columns: the real part, and the imaginary."""
        own, nodes = flow.wiring.whole_admittance, np.arange(len(flow.state.volts))
        rows = np.r_[own.row, self.ends[[0, 1, 0, 1]].ravel()]
        columns = np.r_[own.col, self.ends[[0, 1, 1, 0]].ravel()]
        kept = (rows > 0) & (columns > 0)
        a = np.r_[np.r_[own.data, a, a, -a, -a][kept], np.where(nodes, _LEAK_SIEMENS, 1.0)]
        b = np.r_[np.r_[0 * own.data, b, b, -b, -b][kept], 0 * nodes]
        rows, columns = (2 * np.r_[each[kept], nodes] for each in (rows, columns))
        entries = np.r_[(a + b).real, (b - a).imag, (a + b).imag, (a - b).real]
        places = np.r_[rows, rows, rows + 1, rows + 1], np.r_[columns, columns + 1, columns, columns + 1]
        return sparse.csc_array((entries, places), shape=(2 * len(nodes),) * 2)
