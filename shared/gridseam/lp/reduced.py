"""A solver that keeps the states out of the simplex: shift factors with lazy limits, for any program.

The states are solved for by one sparse factorisation. HiGHS sees only the other columns, the other
equations, and those limits on states that a solution has broken, each as a dense row.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import SolverError
from gridseam.core.tolerances import FEASIBLE
from gridseam.lp.lazy import RowArrays, Rows, entries_of, solve_growing
from gridseam.lp.program import LinearProgram
from gridseam.lp.solver import Solution, Solver
from gridseam.lp.square import NOISE, Square, rank_in_run
from gridseam.lp.start import KnownRows, StartRows, Warm, basis_by_duals

_ACCEPTED = 2e-7
_NO_PRICE = 1e-9
# A row within so many MW of its limit may well bind in the next round.
_NEAR = 20.0
# States' limits to add in each pass, for each independent block of the equations.
_BATCH = 40
_WORST, _SHARE = 40, 4
# The sources of rows beside the lazy ones: the program's own, the states' limits, and the caller's.
_OWN, _LIMITS, _OUTSIDE = -1, -2, -3


class _Taken(NamedTuple):
    source: int
    positions: Ints
    rows: RowArrays


def _floor(excess: Sequence[Floats]) -> float:
    """In a single period, the worst rows of all sources come first: holding them mends most of the others."""
    if not excess or max(map(len, excess)) > 1:
        return 0.0
    sizes = np.concatenate(excess, axis=1)
    sizes = np.sort(sizes[sizes > 0])
    kept = max(_WORST, len(sizes) // _SHARE)
    return float(np.nextafter(sizes[-kept], 0.0)) if len(sizes) > kept else 0.0


class ReducedSolver:
    """It raises SolverError where the reduction fails. The whole program then has the answer."""

    def __init__(
        self,
        program: LinearProgram,
        states: Ints,
        equations: Ints,
        lazy: Sequence[KnownRows] = (),
        warm: Warm | None = None,
    ) -> None:
        program.validate()
        self.costs, self._lazy, self._warm = program.cost, lazy, warm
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
        self._square = Square.of(square, warm.memory if warm else None)
        self._factors = self._square.factors
        self._sides = program.row_lower[equations]
        self._rest = self._factors.solve(self._sides)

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
        self._taken: list[_Taken] = []
        self._row_count = row_count
        limited = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        others = np.flatnonzero((np.bincount(equations, minlength=row_count) == 0) & limited)
        self._others, waits = others, program.row_lower[others] < program.row_upper[others]
        if waits.any():
            waits &= np.diff(self._split(program.matrix[others])[0].indptr) > 0
        self._waiting = np.flatnonzero(waits)  # inequalities over states: dense once reduced, seldom binding
        if warm and warm.start:
            self._resume(StartRows.read(warm.start), ~waits, reduced)
        else:
            self._add([self._own_rows(np.flatnonzero(~waits))])

    def add_rows(self, rows: Rows) -> Ints:
        self._add([_Taken(_OUTSIDE, np.arange(len(rows.lower)), RowArrays.of(rows))])
        return self._numbers[-1]

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, entries: sparse.csc_array) -> Ints:
        """A few at a time, with entries in the program's own rows."""
        program, own, numbers = self._program, sparse.csr_array(entries), np.concatenate(self._numbers)
        driven, columns = own[self._equations], len(self._place) + np.arange(len(cost))
        moves = self._factors.solve(driven.toarray())
        reduced = -np.vstack([on_states @ moves for _, on_states in self._added])
        known = (numbers >= 0) & (numbers < own.shape[0])
        reduced[known] += own[numbers[known]].toarray()
        reduced[np.abs(reduced) < NOISE] = 0.0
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
        if found.status != "optimal":
            return found
        whole = self._completed(found)
        if self._warm and not self._warm.end:
            self._warm.end = self._end(found.row_duals, found.values).text()
        return whole

    def _resume(self, start: StartRows, first: Bools, reduced: LinearProgram) -> None:
        """Add the rows of the start, and begin at the basis which their duals suggest."""
        known, none = start.by_source(), StartRows.read("")
        own, own_duals = known.get(_OWN, none).spread(len(first))
        held, held_duals = known.get(_LIMITS, none).spread(len(self._states))
        own |= first
        held &= np.isfinite(self._lower) | np.isfinite(self._upper)
        self._waiting = np.flatnonzero(~own)
        parts = [self._own_rows(np.flatnonzero(own)), self._limits(np.flatnonzero(held))]
        duals = [own_duals[own], held_duals[held]]
        for source, rows in enumerate(self._lazy):
            if source in known:
                positions, theirs = rows.find(known[source])
                parts.append(self._from(source, positions))
                duals.append(theirs)
        self._solver.start_at(*basis_by_duals(reduced, self._add(parts), np.concatenate(duals)))

    def _end(self, duals: Floats, values: Floats) -> StartRows:
        rows = Rows.stacked([rows for rows, _ in self._added])
        levels = rows.matrix @ values[: rows.matrix.shape[1]]
        near = (np.minimum(levels - rows.lower, rows.upper - levels) < _NEAR) & (rows.lower < rows.upper)
        duals = np.where(np.abs(duals) > _NO_PRICE, duals, 0.0)
        sources = np.repeat(
            [part.source for part in self._taken], [len(part.positions) for part in self._taken]
        )
        kept = np.flatnonzero((duals != 0) | near)
        kept = kept[np.argsort(sources[kept], kind="stable")]
        positions = np.concatenate([part.positions for part in self._taken])
        end = StartRows(sources[kept], positions[kept], np.zeros(len(kept)), duals[kept])
        for source, own in end.by_source().items():
            if source >= 0:
                own.position[:], own.mark[:] = self._lazy[source].named(own.position)
        return end

    def _solve_once(self) -> Solution:
        """Its values are those of the whole program, and its duals those of the reduced one."""
        if (found := self._solver.solve()).status != "optimal":
            return found
        states = self._rest - self._factors.solve(self._driven @ found.values)
        return replace(found, values=np.concatenate([states, found.values])[self._place])

    def _add_broken(self, found: Solution) -> bool:
        parts = []
        if len(broken := self._broken_limits(found.values[self._states])):
            parts.append(self._limits(broken))
        excess = [source.excess(found.values) for source in self._lazy]
        floor = _floor(excess)
        for number, (source, own) in enumerate(zip(self._lazy, excess, strict=True)):
            if len(positions := source.beyond(own, floor)):
                parts.append(self._from(number, positions))
        if len(positions := self._broken_rows(found.values)):
            parts.append(self._own_rows(positions))
        if parts:
            self._add(parts)
        return bool(parts)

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

    def _own_rows(self, positions: Ints) -> _Taken:
        program, rows = self._program, self._others[positions]
        entries, lengths = entries_of(program.matrix, rows)
        own = program.matrix.data[entries], program.matrix.indices[entries], lengths
        return _Taken(_OWN, positions, RowArrays(*own, program.row_lower[rows], program.row_upper[rows]))

    def _limits(self, states: Ints) -> _Taken:
        picks = np.ones(len(states)), self._states[states], np.ones(len(states), np.int64)
        return _Taken(_LIMITS, states, RowArrays(*picks, self._lower[states], self._upper[states]))

    def _from(self, source: int, positions: Ints) -> _Taken:
        return _Taken(source, positions, self._lazy[source].take(positions))

    def _broken_rows(self, values: Floats) -> Ints:
        """They wait no longer."""
        program, waiting = self._program, self._waiting
        if not len(waiting):
            return waiting
        rows = self._others[waiting]
        levels = (program.matrix @ values)[rows]
        excess = np.maximum(levels - program.row_upper[rows], program.row_lower[rows] - levels)
        worst = np.argsort(-excess)[: min(int((excess > FEASIBLE).sum()), _BATCH * self._square.blocks.total)]
        self._waiting = np.delete(waiting, worst)
        return waiting[worst]

    def _broken_limits(self, states: Floats) -> Ints:
        excess = np.maximum(states - self._upper, self._lower - states)
        broken = np.flatnonzero((excess > FEASIBLE) & (self._limit_row < 0))
        if len(broken) <= _BATCH:
            return broken
        block = self._square.blocks.of_state
        broken = broken[np.lexsort((-excess[broken], block[broken]))]
        return np.asarray(broken[rank_in_run(block[broken]) < _BATCH])

    def _add(self, parts: Sequence[_Taken]) -> Rows:
        """Returns them as the solver has them."""
        rows = RowArrays.joined([part.rows for part in parts]).rows(len(self._place))
        numbers, first = [], self._solver.row_count
        for source, positions, _ in parts:
            if source == _LIMITS:
                self._limit_row[positions] = first + np.arange(len(positions))
                self._limit_shift[positions] = self._rest[positions]
                numbers.append(np.full(len(positions), -1))
            elif source == _OWN:
                numbers.append(self._others[positions])
            else:
                numbers.append(self._row_count + np.arange(len(positions)))
                self._row_count += len(positions)
            first += len(positions)
        on_states, reduced = self._split(rows.matrix)
        shift = on_states @ self._rest
        if on_states.nnz:
            reduced = self._square.substituted(on_states, reduced, self._driven)
        self._added.append((rows, on_states))
        self._numbers.append(np.concatenate(numbers))
        self._taken += parts
        rows = Rows(reduced, rows.lower - shift, rows.upper - shift)
        self._solver.add_rows(rows.lower, rows.upper, reduced)
        return rows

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
