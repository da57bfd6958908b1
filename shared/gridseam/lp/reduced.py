"""A solver that keeps the states out of the simplex: shift factors with lazy limits, for any program.

The states are solved for by one sparse factorisation. HiGHS sees only the other columns, the other
equations, and those limits on states that a solution has broken, each as a dense row.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import SolverError
from gridseam.core.tolerances import FEASIBLE
from gridseam.lp.factorisation import factorise
from gridseam.lp.lazy import LazyRows, Rows, solve_growing, violated
from gridseam.lp.program import LinearProgram
from gridseam.lp.solver import Solution, Solver

_ACCEPTED = 2e-7
_NOISE = 1e-12
# States' limits to add in each pass, for each independent block of the equations.
_BATCH = 40


class ReducedSolver:
    """It raises SolverError where the reduction fails. The whole program then has the answer."""

    def __init__(
        self, program: LinearProgram, states: Ints, equations: Ints, lazy: Sequence[LazyRows] = ()
    ) -> None:
        program.validate()
        self.costs, self._lazy = program.cost, lazy
        self._program, self._states, self._equations = program, states, equations
        row_count, count = program.matrix.shape
        self._inputs = np.flatnonzero(np.bincount(states, minlength=count) == 0)
        self._place = np.empty(count, np.int64)
        """Each column's position among the states and then the inputs."""
        self._place[np.concatenate([states, self._inputs])] = np.arange(count)
        self._lower, self._upper = program.lower[states], program.upper[states]
        self._limit_row = np.full(len(states), -1)
        self._limit_shift = np.zeros(len(states))

        square, self._driven = self._split(program.matrix[equations])
        self._factors = factorise(square, pivot_threshold=0.1)
        if self._factors is None:
            raise SolverError("the states do not follow from the equations")
        self._sides = program.row_lower[equations]
        self._rest = self._factors.solve(self._sides)
        self._find_blocks(square)

        weights = self._factors.solve(program.cost[states], "T")
        self._borne = weights @ self._driven  # by input: what it saves of the states' cost
        reduced = LinearProgram(
            program.cost[self._inputs] - self._borne,
            program.lower[self._inputs],
            program.upper[self._inputs],
            sparse.csr_array((0, len(self._inputs))),
            np.empty(0),
            np.empty(0),
            program.offset + float(weights @ self._sides),
        )
        self._solver = Solver(reduced, presolve=False, scale=False)
        self._added: list[tuple[Rows, sparse.csr_array]] = []  # each with its part on the states
        self._numbers: list[Ints] = []  # of those rows in the program; -1 for a state's limit
        self._row_count = row_count
        limited = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        others = np.flatnonzero((np.bincount(equations, minlength=row_count) == 0) & limited)
        self._waiting = others[:0]  # inequalities over states: dense once reduced, and seldom binding
        if (ranged := program.row_lower[others] < program.row_upper[others]).any():
            on_states = np.diff(self._split(program.matrix[others])[0].indptr) > 0
            self._waiting, others = others[ranged & on_states], others[~(ranged & on_states)]
        self._add(self._own_rows(others), others)

    def add_rows(self, rows: Rows) -> Ints:
        numbers = self._row_count + np.arange(len(rows.lower))
        self._row_count += len(numbers)
        self._add(rows, numbers)
        return numbers

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, entries: sparse.csc_array) -> Ints:
        """A few at a time, with entries in the program's own rows."""
        program, own, numbers = self._program, sparse.csr_array(entries), np.concatenate(self._numbers)
        driven, columns = own[self._equations], len(self._place) + np.arange(len(cost))
        moves = self._factors.solve(driven.toarray())
        reduced = -np.vstack([on_states @ moves for _, on_states in self._added])
        known = (numbers >= 0) & (numbers < own.shape[0])
        reduced[known] += own[numbers[known]].toarray()
        reduced[np.abs(reduced) < _NOISE] = 0.0
        borne = program.cost[self._states] @ moves
        self._solver.add_columns(cost - borne, lower, upper, sparse.csc_array(reduced))
        self._place, self._inputs = np.r_[self._place, columns], np.r_[self._inputs, columns]
        self._driven, self._borne = sparse.hstack([self._driven, driven], "csr"), np.r_[self._borne, borne]
        self._program = replace(program, matrix=sparse.hstack([program.matrix, own], "csr"))
        return columns

    def set_costs(self, columns: Ints, costs: ArrayLike) -> None:
        """Of columns that are no states."""
        inputs = self._place[columns] - len(self._states)
        self._solver.set_costs(inputs, np.asarray(costs) - self._borne[inputs])

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = (np.full(len(columns), each, dtype=float) for each in (lower, upper))
        places = self._place[columns]
        mine = places < len(self._states)
        self._solver.set_bounds(places[~mine] - len(self._states), low[~mine], high[~mine])
        self._lower[places[mine]], self._upper[places[mine]] = low[mine], high[mine]
        held = places[mine][self._limit_row[places[mine]] >= 0]
        shift = self._limit_shift[held]
        self._solver.set_row_bounds(
            self._limit_row[held], self._lower[held] - shift, self._upper[held] - shift
        )

    def solve(self) -> Solution:
        """Solve until neither a state's limit nor a lazy row is broken."""
        found = solve_growing(self._solve_once, self._add_broken)
        return self._completed(found) if found.status == "optimal" else found

    def _solve_once(self) -> Solution:
        """Its values are those of the whole program, and its duals those of the reduced one."""
        if (found := self._solver.solve()).status != "optimal":
            return found
        states = self._rest - self._factors.solve(self._driven @ found.values)
        return replace(found, values=np.concatenate([states, found.values])[self._place])

    def _add_broken(self, found: Solution) -> bool:
        rows, broken = violated(self._lazy, found.values), self._broken_limits(found.values[self._states])
        if limits := rows is not None or len(broken) > 0:
            self._grow(rows, broken)
        if len(own := self._broken_rows(found.values)):
            self._add(self._own_rows(own), own)
        return limits or len(own) > 0

    def _split(self, matrix: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Its part on the states, and its part on the inputs."""
        places, count = self._place[matrix.indices], len(self._states)
        on_state = places < count
        starts = np.append(0, np.cumsum(on_state))[matrix.indptr]
        rows = matrix.shape[0]
        return (
            sparse.csr_array((matrix.data[on_state], places[on_state], starts), (rows, count)),
            sparse.csr_array(
                (matrix.data[~on_state], places[~on_state] - count, matrix.indptr - starts),
                (rows, len(self._inputs)),
            ),
        )

    def _find_blocks(self, square: sparse.csr_array) -> None:
        """Periods and islands do not touch each other, so one solve serves a row of each."""
        count = len(self._states)
        starts = np.append(square.indptr, np.full(count, square.nnz))
        graph = sparse.csr_array((square.data, square.indices + count, starts), (2 * count, 2 * count))
        self._block_count, labels = connected_components(graph, directed=False)
        self._state_block = labels[count:].astype(np.int64)
        self._by_block = np.argsort(labels[:count], kind="stable")
        self._block_starts = np.searchsorted(labels[:count][self._by_block], np.arange(self._block_count + 1))

    def _own_rows(self, rows: Ints) -> Rows:
        return Rows(self._program.matrix[rows], self._program.row_lower[rows], self._program.row_upper[rows])

    def _broken_rows(self, values: Floats) -> Ints:
        """They wait no longer."""
        program, rows = self._program, self._waiting
        if not len(rows):
            return rows
        levels = (program.matrix @ values)[rows]
        excess = np.maximum(levels - program.row_upper[rows], program.row_lower[rows] - levels)
        worst = np.argsort(-excess)[: min(int((excess > FEASIBLE).sum()), _BATCH * self._block_count)]
        self._waiting = np.delete(rows, worst)
        return rows[worst]

    def _broken_limits(self, states: Floats) -> Ints:
        excess = np.maximum(states - self._upper, self._lower - states)
        broken = np.flatnonzero((excess > FEASIBLE) & (self._limit_row < 0))
        broken = broken[np.lexsort((-excess[broken], self._state_block[broken]))]
        return np.asarray(broken[_rank_in_run(self._state_block[broken]) < _BATCH])

    def _grow(self, rows: Rows | None, broken: Ints) -> None:
        parts = np.ones(len(broken)), self._states[broken], np.arange(len(broken) + 1)
        picks = sparse.csr_array(parts, (len(broken), len(self._place)))
        limits = Rows(picks, self._lower[broken], self._upper[broken])
        count = 0 if rows is None else len(rows.lower)
        numbers = np.append(np.full(len(broken), -1), self._row_count + np.arange(count))
        self._row_count += count
        added = self._add(limits if rows is None else Rows.stacked([limits, rows]), numbers)
        self._limit_row[broken], self._limit_shift[broken] = added[: len(broken)], self._rest[broken]

    def _add(self, rows: Rows, numbers: Ints) -> Ints:
        on_states, reduced = self._split(rows.matrix)
        shift = on_states @ self._rest
        if on_states.nnz:
            reduced = reduced - self._multipliers(on_states) @ self._driven
            reduced.data[np.abs(reduced.data) < _NOISE] = 0.0
            reduced.eliminate_zeros()
        self._added.append((rows, on_states))
        self._numbers.append(numbers)
        return self._solver.add_rows(rows.lower - shift, rows.upper - shift, reduced)

    def _multipliers(self, rows: sparse.csr_array) -> sparse.csr_array:
        """`rows @ inverse(square)`: the mix of equations that takes the states out of each row."""
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        pieces, piece = np.unique(self._state_block[rows.indices] * rows.shape[0] + row, return_inverse=True)
        blocks, owners = np.divmod(pieces, rows.shape[0])
        slots = _rank_in_run(blocks)
        sides = np.zeros((len(self._states), slots.max() + 1), order="F")
        sides[rows.indices, slots[piece]] = rows.data
        solved = self._factors.solve(sides, "T")

        order = np.argsort(owners, kind="stable")
        first, lengths = self._block_starts[blocks[order]], np.diff(self._block_starts)[blocks[order]]
        ends = np.cumsum(lengths)
        equations = self._by_block[np.arange(ends[-1]) + np.repeat(first - ends + lengths, lengths)]
        starts = np.append(0, ends)[np.searchsorted(owners[order], np.arange(rows.shape[0] + 1))]
        values = solved[equations, np.repeat(slots[order], lengths)]
        return sparse.csr_array((values, equations, starts), (rows.shape[0], len(self._states)))

    def _completed(self, found: Solution) -> Solution:
        """With the duals of the equations. Nothing here rests on the factorisation unchecked."""
        program, values, numbers = self._program, found.values, np.concatenate(self._numbers)
        pull, first, whole = program.cost[self._states], 0, program.matrix @ values
        misses = [
            np.abs(whole[self._equations] - self._sides),
            values[self._states] - self._upper,
            self._lower - values[self._states],
        ]
        for (rows, on_states), own in zip(self._added, self._numbers, strict=True):
            pull = pull - found.row_duals[first : first + len(own)] @ on_states
            first += len(own)
            levels, known = rows.matrix @ values[: rows.matrix.shape[1]], (own >= 0) & (own < len(whole))
            levels[known] = whole[own[known]]  # with the columns that came later
            misses.append(np.maximum(levels - rows.upper, rows.lower - levels)[own >= 0])
        if not np.concatenate(misses).max(initial=0.0) <= _ACCEPTED:
            raise SolverError("the reduced program's solution misses the whole one")
        duals = np.zeros(self._row_count)
        duals[self._equations] = self._factors.solve(pull, "T")
        duals[numbers[numbers >= 0]] = found.row_duals[numbers >= 0]
        on_limits = np.append(found.row_duals, 0.0)[self._limit_row]
        reduced_costs = np.concatenate([on_limits, found.reduced_costs])[self._place]
        return replace(found, row_duals=duals, reduced_costs=reduced_costs)


def _rank_in_run(labels: Ints) -> Ints:
    """For sorted labels: 0 for the first of each, 1 for the second, and so on."""
    return np.arange(len(labels)) - np.searchsorted(labels, labels)
