"""What reserves and caps add to the coordinator's program."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridseam.clearing.parties import EmbeddedParty
from gridseam.core.arrays import Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.network import Terms
from gridseam.core.setpoint import Setpoint
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.lp import Builder, LinearProgram, Solver
from gridseam.models.base import PeriodColumns
from gridseam.offers.form import called_in

Point = tuple[tuple[Coordinate, ...], Ints]
"""The exports and angles of one operating point, and their columns."""


def points_of(terms: Terms, periods: Sequence[PeriodColumns]) -> list[Point]:
    """The periods, and then the same with each reserve called. With no points of its own, nothing moves."""
    if not terms.products:
        return [(placed.coordinates, placed.columns) for placed in periods]
    names: list[str | None] = [*called_in(periods[0].coordinates)] or [None] * len(terms.reserve)
    return [placed.at(called) for called in (None, *names) for placed in periods]


def add_caps(builder: Builder, terms: Terms, members: Iterable[EmbeddedParty]) -> dict[str, Ints]:
    """The row of each cap. Its dual is less the price of a unit."""
    uses = [placed.uses() for member in members for placed in member.periods] if terms.cap else []
    rows = {}
    for cap in terms.cap:
        label = f"the cap {cap.name!r}, per hour of one period"
        rows[cap.name] = builder.rows(label, -np.inf, cap.limit / terms.period_hours)
        builder.add(rows[cap.name], [each[cap.name] for each in uses if cap.name in each])
    return rows


def exceeded_caps(program: LinearProgram, caps: Mapping[str, Ints]) -> list[str]:
    """The caps to raise for an infeasible program to have a solution, if that is enough."""
    if not caps:
        return []
    count, rows = len(caps), np.concatenate([*caps.values()])
    entries = sparse.csc_array((-np.ones(count), (rows, np.arange(count))), (len(program.row_lower), count))
    solver = Solver(replace(program, cost=np.zeros_like(program.cost)))
    excess = solver.add_columns(np.ones(count), np.zeros(count), np.full(count, np.inf), entries)
    solution = solver.solve()
    if solution.status != "optimal":
        return []
    return [name for name, more in zip(caps, solution.values[excess], strict=True) if more > ROUNDING_MW]


def keep_awards(builder: Builder, member: EmbeddedParty, setpoint: Setpoint) -> None:
    """Each call moves its exports by what this setpoint awards, and it keeps to its share of a cap."""
    terms, uses = member.boundary, [placed.uses() for placed in member.periods]
    for trade in setpoint.trades():
        if trade.product in uses[0] and any(trade.prices):  # one without a price was not scarce
            row = builder.rows("a share of a cap that is kept", -np.inf, sum(trade.amounts) + ROUNDING_MW)
            builder.add(row, [each[trade.product] for each in uses])
    if not member.holds_reserves:
        return
    points = points_of(terms, member.periods)
    exports = [{a.bus: at for a, at in zip(*point, strict=True) if a.is_export} for point in points]
    for reserve, point, after in terms.calls:
        award = setpoint.awards.get(reserve.name)
        for bus in award.amounts.keys() & member.places.keys() if award else ():
            amounts = np.array(setpoint.awards[reserve.name].amounts[bus])
            rows = builder.rows("an award that is kept", amounts - ROUNDING_MW, amounts + ROUNDING_MW)
            for at, sign in ((point, reserve.sign), (after, -reserve.sign)):
                builder.add(rows, [each[bus] for each in exports[at * len(rows) :][: len(rows)]], sign)
