"""The offer for a round whose periods are linked."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np

from gridseam.core.errors import InfeasibleError, SolverError, UnboundedError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.lp import solve
from gridseam.models.base import Model
from gridseam.offers.period_runner import Jobs
from gridseam.offers.vertices.day import approximations
from gridseam.offers.vertices.day.decomposition import Decomposition
from gridseam.offers.vertices.day.layout import Day
from gridseam.offers.vertices.day.likely_days import Likely
from gridseam.offers.vertices.day.linked import Side, enumerated, merged, sampled
from gridseam.offers.vertices.day.responses import Question, Response
from gridseam.offers.vertices.offer import Offer
from gridseam.offers.vertices.sets import Linked, PeriodOffer
from gridseam.projection.result import Projection

# Up to this many coordinates, a period is enumerated.
_FEW = 3
# Likely days in one batch: fewer for a program with more entries per period than this.
_DAYS, _LEAST_DAYS, _LARGE = 14, 5, 10_000
# How far likely days stray from a focus, as a share of the reach, and how that shrinks with each refinement.
_SPREAD, _SHRINK = 0.08, 0.7
_MAX_SCHEDULES = 200
# Days at given prices, for a feeder whose stores or other links the periods' sets hold only in part.
_PRICE_DAYS = 120


def project_day(
    model: Model, boundary: Boundary, jobs: Jobs, focus: Sequence[Setpoint], earlier: Offer | None
) -> Offer:
    """A refined offer keeps the earlier one's own linked set: a middle tier may have promised on it."""
    day, relaxed = Day.of(model, boundary), model.relaxed()
    if not day.boundary_columns.size:
        return _without_ties(day, day if relaxed is model else Day.of(relaxed, boundary))
    if earlier and earlier.boundary_axes != [period.coordinates for period in day.periods]:
        earlier = None
    if earlier and earlier.exact and relaxed is model:
        return earlier
    view, hull = approximations.lossless(day), None
    try:
        if view and not earlier and view.width <= _FEW:
            solve(day.program)
            hull = enumerated(view, jobs.within(0.6))
            if relaxed is model and all(period.projection.exact for period in hull.periods):
                return Offer(_without_halfspaces(hull).periods, hull.links)
        study = _Study(day, focus, earlier, jobs)
        sets = study.whole(view, hull) if view else study.inner()
    except UnboundedError:
        # It may be that only the links bound a period. If not, this raises the error again, with names.
        study, view = _Study(day, focus, earlier, jobs), None
        sets = study.inner()
    # A model that holds inner sets of others needs its relaxation to bound the truth.
    bounding = study if relaxed is model else _Study(Day.of(relaxed, boundary), focus, earlier, jobs)
    relaxation = None if view and relaxed is model and not study.had_relaxation else bounding.outer()
    if relaxation:
        sets = [_without_halfspaces(each, exact=False) for each in sets]
    schedules = _schedules(study.likely.seen, bounding.likely.seen, earlier, jobs)
    return Offer(sets[0].periods, sets[0].links, tuple(sets[1:]), relaxation, schedules)


class _Study:
    """One program's likely days, and the sets that are built around them."""

    def __init__(self, day: Day, focus: Sequence[Setpoint], earlier: Offer | None, jobs: Jobs) -> None:
        self._day, self._jobs, self._earlier = day, jobs, earlier
        self.had_relaxation = bool(earlier and earlier.relaxation)
        self.likely = likely = Likely(day, focus)
        known = earlier.schedules.vertices if earlier and earlier.schedules else np.empty(0)
        self._seed = zlib.crc32(known.tobytes())
        self._rng = np.random.default_rng(self._seed)
        self._count = max(
            _LEAST_DAYS, min(_DAYS, _DAYS * _LARGE * len(day.periods) // (day.program.matrix.nnz + 1))
        )
        spread = _SPREAD * _SHRINK ** (len(known) / (self._count + 6))
        asked = likely.around_focus(self._rng, spread) if focus else likely.around_alone(self._rng)
        self._questions, self._days = self._play(likely.base, asked)
        _, stores, others = day.chains
        if day.boundary_columns.shape[1] == 1 and (len(stores) > 1 or len(others)):
            asking = jobs.within(0.3)
            room = min(_PRICE_DAYS * self._count // _DAYS, jobs.effort.max_numbers // (16 * len(day.periods)))
            for question in takewhile(lambda _: not asking.late, likely.at_prices(self._rng, room)):
                likely.ask(question)

    def whole(self, view: Decomposition, hull: Linked | None) -> list[Linked]:
        """The set of a view that loses nothing."""
        coarse = hull is not None and bool(self._jobs.effort.tolerance)
        held = [self.likely.holding(each.point) for each in (self.likely.alone, *self.likely.focused[1:])]
        found = self._sample(view, self._questions + held, "neither" if coarse else "both", 0.8)
        before = hull or self._earlier
        if before and before.links != found.links:
            return [before, found]
        return [merged(before, found, self._jobs.effort) if before else found]

    def inner(self) -> list[Linked]:
        """The corridor of the likely days, and at first a wide one too, in case they are wrong."""
        likely = self.likely
        sets: list[Linked] = [self._earlier] if self._earlier else []
        near = self._restrict(self._questions, self._days, 0.4)
        sets.append(
            near
            or self._sample(
                approximations.restricted(self._day, self._days[:1]), self._questions, "inner", 0.4
            )
        )
        if not self._earlier and not self._jobs.within(0.5).late:
            questions, days = self._questions, self._days
            if likely.focused:
                questions, days = self._play(likely.alone, likely.around_alone(self._rng))
            sets += filter(None, [self._restrict(questions, days + likely.extremes, 0.5)])
        return sets

    def outer(self) -> Linked:
        likely = self.likely
        days = [each for each in self._days + likely.focused[1:] if likely.is_tame(each)] or self._days
        view = approximations.lossless(self._day) or approximations.relaxed(self._day, days)
        questions = self._questions + [likely.holding(each.point) for each in likely.focused[1:]]
        with suppress(UnboundedError):
            if np.isfinite(view.offset):
                return self._sample(view, questions, "outer", 1.0)
        # Without its links a period has no floor, so the schedules' half-spaces must do alone.
        nothing = [
            Projection(np.append(point, 0.0)[None], np.empty((0, len(point) + 2)), False, None)
            for point in likely.base.point
        ]
        return Linked(
            tuple(PeriodOffer(p.coordinates, n) for p, n in zip(self._day.periods, nothing, strict=True))
        )

    def _play(self, first: Response, asked: Iterator[Question]) -> tuple[list[Question], list[Response]]:
        questions, days, asking = [self.likely.holding(first.point)], [first], self._jobs.within(0.2)
        for question in islice(asked, self._count):
            if asking.late:
                break
            questions.append(question)
            days.append(self.likely.ask(question))
        return questions, days

    def _restrict(self, questions: list[Question], days: list[Response], share: float) -> Linked | None:
        """None if the network does not let the groups move as one."""
        try:
            return self._sample(approximations.restricted(self._day, days), questions, "inner", share)
        except (InfeasibleError, SolverError):
            return None

    def _sample(self, view: Decomposition, questions: list[Question], side: Side, share: float) -> Linked:
        return sampled(view, self.likely, questions, side, self._jobs.within(share), self._seed)


def _schedules(inner: list[Response], outer: list[Response], earlier: Offer | None, jobs: Jobs) -> Projection:
    """The newest come first, and the oldest make room."""
    vertices, halfspaces = (
        np.array([each.vertex for each in inner]),
        np.array([each.halfspace for each in outer]),
    )
    if earlier and earlier.schedules:
        room = min(_MAX_SCHEDULES, jobs.effort.max_numbers // (8 * inner[0].point.shape[1]))
        vertices = np.vstack([vertices, earlier.schedules.vertices])[: max(room, len(inner))]
        halfspaces = np.vstack([halfspaces, earlier.schedules.halfspaces])[: max(room, len(outer))]
    return Projection(vertices + 0.0, halfspaces + 0.0, False, None)


def _without_halfspaces(linked: Linked, *, exact: bool = True) -> Linked:
    def bare(found: Projection) -> Projection:
        bound = found.error_bound if exact else None
        return replace(found, halfspaces=found.halfspaces[:0], exact=exact, error_bound=bound)

    return Linked(tuple(replace(p, projection=bare(p.projection)) for p in linked.periods), linked.links)


def _without_ties(day: Day, relaxed: Day) -> Offer:
    """Nothing is left to choose: the offer is the mean hourly cost."""
    count = len(day.periods)
    cost = solve(day.program).objective / count
    if relaxed is day:
        found = Projection(np.array([[cost]]), np.empty((0, 2)), True, 0.0)
    else:
        floor = solve(relaxed.program).objective / count
        found = Projection(np.array([[cost]]), np.array([[1.0, floor]]), False, None)
    return Offer((PeriodOffer((), found),) * count)
