"""From a private model to its offer as factors."""

from dataclasses import replace

import numpy as np

from gridseam.core.errors import SolverError
from gridseam.core.memory import Memory
from gridseam.core.network import Boundary
from gridseam.lp import Builder, LinearProgram, solve
from gridseam.models.base import Model, PeriodColumns
from gridseam.offers.factored.effects import by_effects
from gridseam.offers.factored.offer import FactoredOffer
from gridseam.offers.factored.solvable import has_optimum
from gridseam.offers.form import called_in
from gridseam.offers.pools.schedules import DevicePool
from gridseam.offers.tie_limits import within_tie_limits
from gridseam.projection.factoring import factor_program
from gridseam.projection.family import PeriodBlock
from gridseam.security import Watch


def factor(model: Model, boundary: Boundary, memory: Memory | None = None) -> FactoredOffer:
    watch = Watch.of(model, boundary)
    program, periods, spans = _lay_out(model, boundary, watch)
    program.validate()
    coordinates = tuple(axis for axis in periods[0].coordinates if not axis.called)
    units, reserves = (
        np.array([axis.role.mw_per_unit for axis in coordinates]),
        called_in(periods[0].coordinates),
    )
    factors = factor_program(
        *(_by_point(program, periods, spans) if periods[0].runs else (program, spans)), units, memory
    )
    offer = FactoredOffer(coordinates, *factors, model.relaxed() is model, reserves=tuple(reserves))
    if not watch and (pool := model.find(DevicePool)) and pool.by_effects:
        offer = by_effects(offer, len(pool.costs))
    if not has_optimum(offer, boundary, descend=not model.find(DevicePool)):
        solve(program)  # raises the error that names the model's own limits
        raise SolverError("the model is too badly scaled for factors: use the form `vertices`")
    if not watch:
        return offer
    parts = (watch.signed(part) if part.readings.shape[0] else part for part in offer.parts)
    return replace(offer, parts=tuple(parts), outages=watch.factors)


def _lay_out(
    model: Model, boundary: Boundary, watch: Watch | None
) -> tuple[LinearProgram, list[PeriodColumns], list[PeriodBlock]]:
    builder, periods, spans = Builder(), [], []
    for period in range(boundary.periods):
        builder.scope = f"period {period + 1}" if boundary.periods > 1 else ""
        column, row, builder.offset = builder.column_count, builder.row_count, 0.0
        periods.append(placed := model.build_period(builder, boundary, period))
        for number, point in enumerate(placed.points.values() if placed.uses() else (), start=1):
            with placed.part(builder, number):  # so that every point has the same coordinates
                unused = builder.columns("use of a cap", np.zeros(len(placed.uses())), 0.0)
            point.columns = np.concatenate([point.columns, unused])
        watched = watch.columns(placed) if watch else placed.columns[:0]
        columns, rows = range(column, builder.column_count), range(row, builder.row_count)
        own = placed.columns[[not axis.called for axis in placed.coordinates]]
        spans.append(PeriodBlock(columns, rows, builder.offset, own, watched))
    builder.scope = ""
    if model.couples_periods(boundary):
        model.link_periods(builder, boundary, periods)
        spans[-1] = replace(spans[-1], offset=builder.offset)
    return within_tie_limits(builder.build(), boundary, periods), periods, spans


def _by_point(
    program: LinearProgram, periods: list[PeriodColumns], spans: list[PeriodBlock]
) -> tuple[LinearProgram, list[PeriodBlock]]:
    """In another order: each operating point as a period of its own, and all that joins them at the end.

    With no tie, the points have nothing to show, and are all joined.
    """
    points = list(zip(*(placed.points.values() for placed in periods), strict=True))
    points = points if called_in(periods[0].coordinates) else []
    count, last = len(periods), len(periods) * (1 + len(points))
    owners = [np.full(size, last) for size in program.matrix.shape[::-1]]
    for period, (placed, span) in enumerate(zip(periods, spans, strict=True)):
        for point, *runs in [(0, span.columns, span.rows), *placed.runs]:
            for owner, run in zip(owners, runs, strict=True):
                owner[run.start : run.stop] = point * count + period if 0 <= point <= len(points) else last
    columns, rows = (np.argsort(owner, kind="stable") for owner in owners)
    place, ends = (
        np.argsort(columns),
        [np.searchsorted(np.sort(each), np.arange(last + 1)) for each in owners],
    )
    called = [
        replace(spans[0], offset=0.0, coordinates=p.columns, watched=place[:0]) for ps in points for p in ps
    ]
    moved = [
        PeriodBlock(
            range(*ends[0][i : i + 2]),
            range(*ends[1][i : i + 2]),
            span.offset,
            place[span.coordinates],
            place[span.watched],
        )
        for i, span in enumerate(spans + called)
    ]
    by_column = {key: getattr(program, key)[columns] for key in ("cost", "lower", "upper", "states")}
    by_row = {key: getattr(program, key)[rows] for key in ("row_lower", "row_upper", "equations")}
    matrix = program.matrix[rows][:, columns].sorted_indices()
    return replace(program, matrix=matrix, switches=place[program.switches], **by_column, **by_row), moved
