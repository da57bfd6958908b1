"""From a view of the round to a linked set."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.coordinates import EXTRA
from gridseam.lp import Builder, LinearProgram
from gridseam.offers.period_runner import Jobs
from gridseam.offers.vertices.day.decomposition import Decomposition, add_program
from gridseam.offers.vertices.day.likely_days import Likely
from gridseam.offers.vertices.day.periods import Sampling
from gridseam.offers.vertices.day.responses import Question, Responder
from gridseam.offers.vertices.embed_period import add_links
from gridseam.offers.vertices.sets import Linked, PeriodOffer
from gridseam.projection.effort import Effort
from gridseam.projection.enumeration import in_order
from gridseam.projection.program import project_program
from gridseam.projection.result import Projection

Side = Literal["inner", "outer", "both", "neither"]

# Tangents and corners for each coordinate. An inner set lives on corners, and an outer one on tangents.
_COUNTS: dict[Side, tuple[int, int]] = {"inner": (10, 55), "outer": (25, 12), "both": (30, 70)}


def enumerated(view: Decomposition, jobs: Jobs) -> Linked:
    """Exact where the effort allows. Each period has half-spaces, even then."""
    return _linked(view, jobs.run([partial(_enumerate, *period) for period in view.programs()]))


def sampled(
    view: Decomposition, likely: Likely, questions: Sequence[Question], side: Side, jobs: Jobs, seed: int
) -> Linked:
    """Finest around the view's answers to the questions. Those are among its vertices, so the links can hold.

    Raises InfeasibleError if the view leaves no schedule.
    """
    programs, builder = view.programs(), Builder()
    placed = [add_program(builder, program) for program, _ in programs]
    axes = [columns[at] for columns, (_, at) in zip(placed, programs, strict=True)]
    links, width = slice(builder.row_count, None), len(likely.units)
    add_links(builder, view.links, axes)
    whole = builder.build()
    responder, asking = (
        Responder(whole, np.array([at[:width] for at in axes]), likely.units),
        jobs.within(0.4),
    )
    days = [responder.answer(each) for i, each in enumerate(questions) if not i or not asking.late]
    values = np.array([day.values for day in days])
    # What the links pay for a unit of each extra coordinate, and the neighbours for the others.
    prices = np.array([day.duals[links] for day in days]) @ whole.matrix[links]
    prices[:, [at[:width] for at in axes]] = [day.prices for day in days]
    prices[[not likely.is_tame(day) for day in days]] = 0.0

    found = []
    if side != "neither":
        samplings = [
            Sampling(*period, width, values[:, at], prices[:, at], *_COUNTS[side], (seed, t))
            for t, (period, at) in enumerate(zip(programs, axes, strict=True))
        ]
        found = jobs.run(samplings)
    projections = []
    for t, (program, _) in enumerate(programs):
        vertices = np.column_stack([values[:, axes[t]], values[:, placed[t]] @ program.cost + program.offset])
        halfspaces = np.empty((0, len(axes[t]) + 2))
        if side in ("inner", "both"):
            vertices = np.vstack([vertices, found[t].points])
        if side in ("outer", "both"):
            halfspaces = _distinct(found[t].halfspaces)
        projections.append(
            Projection(in_order(vertices[:1] if side == "outer" else vertices), halfspaces, False, None)
        )
    return _linked(view, projections)


def merged(first: Linked, second: Linked, effort: Effort) -> Linked:
    """All that two descriptions of one set say. The second adds no more than the effort has room for."""
    periods = []
    for ours, theirs in zip(first.periods, second.periods, strict=True):
        a, b = ours.projection, theirs.projection
        if not a.exact and a.vertices.size + a.halfspaces.size < 2 * effort.max_numbers:
            vertices, halfspaces = (
                np.vstack([a.vertices, b.vertices]),
                np.vstack([a.halfspaces, b.halfspaces]),
            )
            a = replace(a, vertices=in_order(vertices), halfspaces=_distinct(halfspaces))
        periods.append(replace(ours, projection=a))
    return Linked(tuple(periods), first.links)


def _enumerate(program: LinearProgram, columns: Ints, effort: Effort) -> Projection:
    return project_program(program, columns, effort, outer=True)


def _linked(view: Decomposition, projections: Sequence[Projection]) -> Linked:
    periods = (
        PeriodOffer(own.coordinates + (EXTRA,) * (each.dimension - len(own.columns)), each)
        for own, each in zip(view.day.periods, projections, strict=True)
    )
    return Linked(tuple(periods), tuple(view.links))


def _distinct(halfspaces: Floats) -> Floats:
    return in_order(halfspaces) if len(halfspaces) else halfspaces
