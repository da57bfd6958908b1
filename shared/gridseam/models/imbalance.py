"""Why a grid has no dispatch, in the terms of its operator: so many MW short, or too many, and where."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridseam.core.errors import Fault
from gridseam.core.text import listed
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.lp import LinearProgram, Solution, Solver
from gridseam.lp.fixing import fix_switches
from gridseam.lp.search import Search, nearest_switches
from gridseam.models.component import PeriodColumns
from gridseam.models.supply import Supply, mvar_per_mw

# Power that no load or unit accounts for, such as an export that cannot be made, is the last explanation.
_UNACCOUNTED = 1e3
_SHOWN = 6


def find_imbalance(
    program: LinearProgram, periods: Sequence[Supply], binding: Callable[[Solution], list[list[str]]]
) -> Fault | None:
    """The least load to shed, and forced output to spill, for the program to have a solution.

    `binding` names the network's limits that a solution reaches, by period.
    """
    rows = np.array([supply.balance for supply in periods])
    if program.switches.size:  # a unit that is half on would hide a load below its least output
        switches = nearest_switches(program, rows.ravel(), Search(nodes=0))
        program = program if switches is None else fix_switches(program, switches)
    solution = _nearest(program, periods)
    if solution.status != "optimal":
        return None
    added = solution.values[len(program.cost) :].reshape(2, 2, *rows.shape).sum(axis=0)
    period = int(added.sum(axis=(0, 2)).argmax())
    grid, (short, surplus) = periods[period].grid, added[:, period]
    # Where a MW helps alike at every bus, the place that the solver chose means nothing.
    local = np.ptp(solution.row_duals[rows[period, grid.buses.on]]) > 1e-6
    causes, remedies = [], []
    for mw, words, remedy in (
        (
            short,
            "is {:.6g} MW short",
            "lower the load, add supply, allow more import, or set a `shortage_cost`",
        ),
        (surplus, "has {:.6g} MW too much", "let units run lower or stop, or allow more export"),
    ):
        if mw.sum() > ROUNDING_MW:
            buses = [grid.label("buses", row) for row in np.argsort(-mw, kind="stable") if mw[row] > 0]
            where = f" at {'buses' if len(buses) > 1 else 'bus'} {listed(buses, _SHOWN)}" if local else ""
            causes.append(words.format(mw.sum()) + where)
            remedies.append(remedy)
    if not causes:
        return None
    cause = f"the model is infeasible: it {' and '.join(causes)}"
    if len(periods) > 1:
        others = int((added.sum(axis=(0, 2)) > ROUNDING_MW).sum()) - 1
        cause += f" in period {period + 1}" + (f", the worst of {others + 1}" if others else "")
    holding = (np.abs(solution.row_duals) > 1e-7) & (program.row_lower < program.row_upper)
    limits = binding(solution)[period] if local else []
    limits += [program.row_names[int(row)] for row in np.flatnonzero(holding)]
    if limits:
        cause += f". Limits reached: {listed(list(dict.fromkeys(limits)), _SHOWN)}"
        remedies.insert(0, "relax one of them")
    return Fault(cause, "; or ".join(remedies))


def find_unmet_need(program: LinearProgram, periods: Sequence[PeriodColumns]) -> Fault | None:
    """The least need for reserves to give up for the program to have a solution, if that is enough."""
    names = list(periods[0].points)
    if not names:
        return None
    rows = np.array([[placed.points[name].on_grid.balance for name in names] for placed in periods])
    uncalled = np.array([[placed.on_grid.balance] for placed in periods])
    moved_mw, count = (program.row_lower[rows] - program.row_lower[uncalled]).ravel(), rows.size
    entries = sparse.csc_array(
        (np.where(moved_mw < 0, -1.0, 1.0), rows.ravel(), np.arange(count + 1)),
        (len(program.row_lower), count),
    )
    solver = Solver(replace(program, cost=np.zeros_like(program.cost)))
    unmet = solver.add_columns(np.ones(count), np.zeros(count), np.abs(moved_mw), entries)
    solution = solver.solve()
    if solution.status != "optimal" or solution.values[unmet].sum() <= ROUNDING_MW:
        return None
    short_mw = solution.values[unmet].reshape(rows.shape).sum(axis=2)
    # A slower reserve is called on top of a faster one, whose shortage it must not take the blame for.
    period, point = np.argwhere(short_mw >= short_mw.max() - ROUNDING_MW)[0]
    when = f" in period {period + 1}" * (len(periods) > 1) + f" when {names[point]!r} is called"
    return Fault(
        f"the model is infeasible: it is {short_mw[period, point]:.6g} MW short of reserve{when}",
        "lower the need, or give the reserve a `shortage_cost` under [[reserve]]",
    )


def _nearest(program: LinearProgram, periods: Sequence[Supply]) -> Solution:
    """Its last columns are [accounted for or not, short or surplus, period, bus]."""
    rows = np.concatenate([supply.balance for supply in periods])
    load = program.row_lower[rows]
    forced = np.concatenate(
        [
            np.bincount(
                supply.grid.positions(supply.grid.units.bus[supply.segments.unit]),
                supply.segments.lower_mw.clip(min=0),
                minlength=len(supply.balance),
            )
            for supply in periods
        ]
    )
    count = len(rows)
    upper = np.r_[load.clip(min=0), forced - load.clip(max=0), np.full(2 * count, np.inf)]
    signs = np.repeat([1.0, -1.0, 1.0, -1.0], count)
    entries = sparse.csc_array(
        (signs, np.tile(rows, 4), np.arange(4 * count + 1)), (len(program.row_lower), 4 * count)
    )
    if len(reactive := np.concatenate([supply.reactive_balance for supply in periods])):
        shed_mvar = mvar_per_mw(load, program.row_lower[reactive])
        entries = sparse.csc_array(
            entries + sparse.csc_array((shed_mvar, (reactive, np.arange(count))), entries.shape)
        )
    solver = Solver(replace(program, cost=np.zeros_like(program.cost)))
    solver.add_columns(np.repeat([1.0, _UNACCOUNTED], 2 * count), np.zeros(4 * count), upper, entries)
    return solver.solve()
