"""From a private model to its offer as factors."""

from dataclasses import replace

import numpy as np

from gridseam.core.errors import SolverError
from gridseam.core.network import Boundary
from gridseam.lp import Builder, LinearProgram, solve
from gridseam.models.base import Model, PeriodColumns
from gridseam.offers.factored.offer import FactoredOffer
from gridseam.offers.factored.solvable import has_optimum
from gridseam.offers.tie_limits import within_tie_limits
from gridseam.projection.factoring import factor_program
from gridseam.projection.family import Span
from gridseam.security import Watch


def factor(model: Model, boundary: Boundary) -> FactoredOffer:
    watch = Watch.of(model, boundary)
    program, periods, spans = _lay_out(model, boundary, watch)
    program.validate()
    coordinates = periods[0].coordinates
    units = np.array([axis.role.mw_per_unit for axis in coordinates])
    offer = FactoredOffer(coordinates, *factor_program(program, spans, units), model.relaxed() is model)
    if not has_optimum(offer, boundary):
        solve(program)  # raises the error that names the model's own limits
        raise SolverError("the model is too badly scaled for factors: use the form `vertices`")
    return (
        replace(offer, parts=tuple(map(watch.signed, offer.parts)), outages=watch.factors) if watch else offer
    )


def _lay_out(
    model: Model, boundary: Boundary, watch: Watch | None
) -> tuple[LinearProgram, list[PeriodColumns], list[Span]]:
    builder, periods, spans = Builder(), [], []
    for period in range(boundary.periods):
        builder.scope = f"period {period + 1}" if boundary.periods > 1 else ""
        column, row, builder.offset = builder.column_count, builder.row_count, 0.0
        periods.append(placed := model.build_period(builder, boundary, period))
        watched = watch.columns(placed) if watch else placed.columns[:0]
        columns, rows = range(column, builder.column_count), range(row, builder.row_count)
        spans.append(Span(columns, rows, builder.offset, placed.columns, watched))
    builder.scope = ""
    if model.couples_periods(boundary):
        model.link_periods(builder, boundary, periods)
        spans[-1] = replace(spans[-1], offset=builder.offset)
    return within_tie_limits(builder.build(), boundary, periods), periods, spans
