"""The part of the coordinator's program that follows from the steps: a power flow over the boundaries.

Given every step, the areas' equations and the ties' laws fix all exports, angles and AC flows. Solving
for those leaves the simplex one balance for each island, and the few limits that bind.
"""

from collections.abc import Sequence

import numpy as np

from gridseam.clearing.parties import EmbeddedParty
from gridseam.clearing.ties import Ties
from gridseam.core.arrays import Bools, Ints
from gridseam.core.graph import piece_labels
from gridseam.lp import LinearProgram
from gridseam.lp.reduced import ReducedSolver
from gridseam.lp.start import KnownRows, Warm


def reduced_solver(
    program: LinearProgram,
    ties: Ties,
    exchange: Ints,
    factored: Sequence[EmbeddedParty],
    lazy: Sequence[KnownRows],
    warm: Warm | None,
) -> ReducedSolver:
    assert program.states is not None
    assert program.equations is not None
    states, equations = list[Ints](), list[Ints]()
    solved = np.zeros(len(ties.angles), bool)  # by node: an offer's equations give its angle
    edges, rows, nodes = [ties.ends.T], [ties.laws[:0]], [ties.laws[:0]]
    for member in factored:
        (joint,) = member.joints
        states += [joint.exports, joint.angles]
        equations += [exchange[joint.export_places].T, joint.angle_rows]
        edges.append(ties.node[joint.angle_places])
        export_nodes = ties.node[joint.export_places]
        own = list({*export_nodes.tolist()} - {-1})
        if own and (found := _conduction(member, export_nodes, len(own))):
            solved[own] = True
            rows.append(found[0])
            nodes.append(found[1])

    # An island with no other angle to go by gets a reference, and leaves one balance to the simplex.
    island = piece_labels(len(solved), np.hstack(edges))
    floating = np.bincount(island, ~solved) == 0
    references = np.unique(island, return_index=True)[1][floating]
    all_rows, of_balance = np.vstack(rows), np.vstack(nodes)
    kept = ~_first_balances(np.where(of_balance >= 0, np.append(island, 0)[of_balance], -1), floating)
    carried = ~ties.rigid | solved[ties.ends].any(axis=1)
    solved[references] = False
    states += [ties.flows[ties.driven[carried]], ties.angles[solved]]
    equations += [ties.laws[carried], all_rows[kept]]
    # The offers' sites come last: their number may change, and a start knows a state by its position.
    states.append(np.flatnonzero(program.states))
    equations.append(np.flatnonzero(program.equations))
    program.lower[ties.angles[references]] = program.upper[ties.angles[references]] = 0.0
    return ReducedSolver(program, _joined(states), _joined(equations), lazy, warm)


def _conduction(member: EmbeddedParty, export_nodes: Ints, count: int) -> tuple[Ints, Ints] | None:
    """The equations that AC ties feel, as [equation, period], if there is one for each node.

    Also, for each balance among them, one of its nodes; -1 for an equation that holds an angle.
    """
    (joint,), first = member.joints, member.offer.parts[0]
    # The coordinates of a period are a run of columns, and the member's first period is in its joint.
    start = member.periods[0].columns[0]
    node = np.full(first.factors.least.shape[1], -1)
    node[joint.exports[0] - start], is_angle = export_nodes, joint.angles[0] - start
    rows, nodes = np.empty((2, count, len(joint.exports)), dtype=np.int64)
    for part in member.offer.parts:
        factors = part.factors
        held = factors.on_coordinates != 0
        on_nodes, has_angle = held & (node >= 0), held[:, is_angle].any(axis=1)
        felt = has_angle | on_nodes.any(axis=1)
        if felt.sum() != count:
            return None
        rows[:, factors.periods] = part.equations[:, felt].T
        nodes[:, factors.periods] = np.where(has_angle, -1, node[on_nodes.argmax(axis=1)])[felt, None]
    return rows, nodes


def _first_balances(islands: Ints, floating: Bools) -> Bools:
    """In each period, the first balance of each floating island. `islands` is [equation, period]."""
    periods = islands.shape[1]
    candidates = np.flatnonzero(np.append(floating, False)[islands])
    keys = islands.ravel()[candidates] * periods + candidates % periods
    first = np.zeros(islands.size, bool)
    first[candidates[np.unique(keys, return_index=True)[1]]] = True
    return first.reshape(islands.shape)


def _joined(parts: Sequence[Ints]) -> Ints:
    return np.concatenate([part.ravel() for part in parts])
