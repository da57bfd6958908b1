"""Bundles: steps far from the margin move in proportion, so that an offer shows only their sum.

The model's own best schedule at the focus decides. Each step is cut where that schedule has it. What is in
use and what is not go in different bundles, so that very schedule stays in the offer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.consent import Consent
from gridseam.core.errors import InputError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder, LinearProgram
from gridseam.models.base import Model, PeriodColumns
from gridseam.models.component import Component
from gridseam.offers.setpoints import prices_at, values_at
from gridseam.offers.transforms.blur import private
from gridseam.offers.transforms.likeness import effects, in_groups
from gridseam.offers.vertices.day.layout import Day
from gridseam.offers.vertices.day.responses import Question, Responder, Response

ALWAYS_BUNDLE_WARNING = (
    "always_bundle is set: a round with no focus, or a wrong one, may cost several percent more or not "
    "clear. Remove the setting to let such a round have the steps singly"
)

SINGLE_SHARE = 0.3
_NARROW = 1e-9
# Times the usual price. The first holds a target wherever the model can; the second leaves it to the prices.
_FIRM, _LOOSE = 1e3, 0.1


@dataclass(frozen=True, eq=False)
class BundlePlan:
    """One period's bundles. Columns count from the period's first."""

    steps: Ints
    single: Bools
    start: Floats  # by step: its value with every bundle at 0
    piece_step: Ints
    piece_bundle: Ints
    piece_size: Floats


@dataclass(frozen=True, eq=False)
class Bundles(Component[None]):
    """An inner set: the model can deliver all that this can, at no more cost."""

    order = 3

    plans: Sequence[BundlePlan]

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        plan = self.plans[placed.period]
        columns, tied = placed.span.start + plan.steps, ~plan.single
        prices = builder.table(columns)[2]
        sizes = np.bincount(plan.piece_bundle, plan.piece_size)
        weights = plan.piece_size / sizes[plan.piece_bundle]
        costs = np.bincount(plan.piece_bundle, weights * prices[plan.piece_step])
        bundles = builder.columns("a bundle of steps", 0.0, sizes, costs)
        builder.offset += float(prices[tied] @ plan.start[tied])
        builder.amend(columns[tied], lower=-np.inf, upper=np.inf, cost=0.0, state=True)
        rows = np.full(len(columns), -1)
        rows[tied] = builder.rows(
            "a step's share of its bundle", plan.start[tied], plan.start[tied], equation=True
        )
        builder.add(rows[tied], columns[tied])
        builder.add(rows[plan.piece_step], bundles[plan.piece_bundle], -weights)


def bundled(model: Model, boundary: Boundary, consent: Consent, focus: Sequence[Setpoint]) -> Model | None:
    """None where the steps go singly. A focus without prices does not say where the margin is."""
    priced = bool(focus and focus[0].prices)
    if consent.bundle < 2 or not boundary.ties or not (priced or consent.always_bundle):
        return None
    if model.nonlinear():
        if consent.always_bundle:
            raise InputError(
                'an AC feeder cannot go in bundles: remove `always_bundle`, or set power_flow = "linear"'
            )
        return None
    day = Day.of(model, boundary)
    likely = _likely(day, focus[0] if focus else Setpoint(exports_mw={}))
    margins = day.program.cost - likely.duals @ day.program.matrix
    plans = [_plan(day, period, likely.values, margins, consent) for period in range(boundary.periods)]
    return None if all(plan.single.all() for plan in plans) else model.adding(Bundles(plans))


def steps_of(program: LinearProgram, placed: PeriodColumns, span: slice) -> tuple[Ints, Ints]:
    """The columns of a period's steps, and the unit of each. In a user's LP, each priced one is a unit."""
    if supply := placed.supply:
        single = np.isin(supply.segments.unit, np.flatnonzero(supply.switches >= 0))
        columns, units = supply.outputs[~single], supply.segments.unit[~single]
    else:
        columns = np.setdiff1d(private(np.arange(span.start, span.stop), placed), placed.columns)
        columns = units = columns[program.cost[columns] != 0]
    sizes = program.upper[columns] - program.lower[columns]
    movable = np.isfinite(sizes) & (sizes > _NARROW)
    return columns[movable], units[movable]


def _likely(day: Day, focus: Setpoint) -> Response:
    axes, costs = day.periods[0].coordinates, day.program.cost
    prices, targets = (
        np.array([read(axes, focus, t) for t in range(len(day.periods))]) for read in (prices_at, values_at)
    )
    is_export = np.array([axis.is_export for axis in axes])
    units = np.array([axis.role.mw_per_unit for axis in axes])
    targets = np.where(is_export, np.nan_to_num(targets), targets)
    if np.isnan(prices[:, is_export]).any():
        prices, pull = np.zeros_like(prices), _FIRM * (np.abs(costs).max(initial=0.0) or 1.0) * units
    else:
        pull = _LOOSE * (np.abs(prices[:, is_export]).mean() or 1.0) * is_export
    question = Question(np.nan_to_num(prices), np.where(np.isnan(targets), 0.0, pull), np.nan_to_num(targets))
    return Responder(day.program, day.boundary_columns, units).answer(question)


def _plan(day: Day, period: int, values: Floats, margins: Floats, consent: Consent) -> BundlePlan:
    columns, units = steps_of(day.program, day.periods[period], day.columns_of(period))
    lower, upper = day.program.lower[columns], day.program.upper[columns]
    now, distance = values[columns].clip(lower, upper), np.abs(margins[columns])
    sides = np.stack([now - lower, upper - now])  # in use, and not
    sides[sides <= _NARROW] = 0.0
    single = _nearest(distance, np.asarray((sides > 0).all(axis=0)), sides, units, consent)

    first = day.columns_of(period).start
    likeness = effects(day.alone(period), columns - first, values[day.columns_of(period)])
    start, pieces, count = lower.copy(), [np.empty((3, 0))], 0
    for in_use, sizes in zip((True, False), sides, strict=True):
        steps = np.flatnonzero(~single & (sizes > 0))
        if len(set(units[steps])) >= consent.bundle:
            groups = in_groups(distance[steps], likeness[steps], units[steps], consent.bundle)
            pieces.append(np.stack([steps, count + groups, sizes[steps]]))
            count += groups.max() + 1
        elif in_use:
            start[steps] = now[steps]  # too few to hide among: they stay where they are
    step, bundle, size = np.hstack(pieces)
    return BundlePlan(columns - first, single, start, step.astype(np.int64), bundle.astype(np.int64), size)


def _nearest(distance: Floats, marginal: Bools, sides: Floats, units: Ints, consent: Consent) -> Bools:
    """The steps that go singly: those nearest the margin, leaving each side enough units for a bundle."""
    single, room = np.zeros(len(units), dtype=bool), int(SINGLE_SHARE * len(units))
    order = np.lexsort((distance * _ahead_mw(distance, sides), ~marginal))
    kept = np.zeros(len(units), dtype=bool)
    for sizes in sides:
        farthest = order[::-1][sizes[order[::-1]] > 0]
        one_per_unit = farthest[np.sort(np.unique(units[farthest], return_index=True)[1])]
        if len(one_per_unit) >= consent.bundle:
            kept[one_per_unit[: consent.bundle]] = True
        elif not consent.always_bundle:
            single[farthest] = True
    free = order[~(kept | single)[order]]
    single[free[: max(0, room - int(single.sum()))]] = True
    return single


def _ahead_mw(distance: Floats, sides: Floats) -> Floats:
    """What would move before each step, on its side of the margin. With it, both sides get single steps."""
    order = np.argsort(distance, kind="stable")
    before = np.empty_like(sides)
    before[:, order] = sides[:, order].cumsum(axis=1) - sides[:, order] / 2
    return np.asarray(np.where(sides > 0, before, sides.sum()).min(axis=0))
