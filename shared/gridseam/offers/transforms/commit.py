"""Own commitment: a model that has decided by itself which units run, and so is convex again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.consent import Bands, Consent
from gridseam.core.errors import InfeasibleError, InputError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder, solve
from gridseam.lp.search import Search, find_switches
from gridseam.models.base import Model, PeriodColumns
from gridseam.models.component import Component
from gridseam.models.feeder import FeederModel
from gridseam.models.grid_model import GridModel
from gridseam.offers.setpoints import prices_at, values_at
from gridseam.offers.tie_limits import build_within_reach
from gridseam.offers.tier import TierModel
from gridseam.offers.transforms.blur import Blur
from gridseam.security import secured

# Missing the expected exchange costs this many times the dearest MWh of the model's own units.
_FIRM = 3.0
# No price counts for more than this many. Those of a round that did not clear only point the way.
_EAGER = 20.0


class Committed(Component[None]):
    """Marks a model whose commitment is its own choice, so that it is only a part of what can be done."""


def has_switches(model: Model, boundary: Boundary) -> bool:
    return any(component.has_switches for component in model.all_components(boundary))


def shares_switches(model: Model, consent: Consent) -> bool:
    """They show each unit singly, and only a factored offer can carry them."""
    singly = consent.form != "vertices" and not consent.always_bundle
    return consent.commit == "shared" and singly and not model.nonlinear()


def with_switches(model: Model, boundary: Boundary, switches: Floats) -> Model:
    fixed = _given(model, switches).adding(Committed())
    if has_switches(fixed, boundary):
        raise InputError(
            "a component of this model has switches that only a coordinator can set: "
            'use commit = "shared" and the form `factored`'
        )
    return fixed


def own_switches(
    model: Model, boundary: Boundary, focus: Sequence[Setpoint] = (), bands: Bands | None = None
) -> Floats:
    """[period, switch]: the commitment that suits what the model expects of the round.

    It must serve the exchange of the focus, or none at all without one. So a round in which all do this
    can clear. Where the focus has prices, trading freely at those counts as just as likely.
    An offer shows which units are on, so under blur the choice too depends on the `bands` alone.
    """
    if isinstance(model, FeederModel) and model.nonlinear():
        model = replace(model, power_flow="linear", tap_changers=False)
    model, builder = secured(model, boundary), Builder()
    model = model.adding(Blur(bands)) if bands else model
    expected = (
        focus[0] if focus else Setpoint(exports_mw={bus: [0.0] * boundary.periods for bus in boundary.buses})
    )
    periods = model.build(builder, boundary)
    count, dearest = builder.switch_count, _dearest(builder, periods)
    _hold(builder, periods, expected, _FIRM * dearest)
    if focus and focus[-1].prices and boundary.ties:
        trading = model.build(builder, boundary)
        for period, placed in enumerate(trading):
            prices = np.nan_to_num(prices_at(placed.coordinates, focus[-1], period))
            is_export = [axis.is_export for axis in placed.coordinates]
            prices /= max(1.0, np.abs(prices[is_export]).max(initial=0.0) / (_EAGER * dearest))
            builder.amend(placed.columns, cost=builder.table(placed.columns)[2] - prices)
        periods, switches = periods + trading, builder.build().switches
        rows = builder.rows("one commitment for both", np.zeros(switches.size // 2), 0.0).reshape(-1, count)
        builder.add(np.tile(rows, 2), switches, np.repeat([1.0, -1.0], count))
    program = build_within_reach(builder, boundary, periods)
    found = find_switches(program, Search(nodes=0))
    if found.switches is None:
        solve(program)  # raises the error that names the limits, if the relaxation has one
        raise InfeasibleError(NO_SCHEDULE)
    return found.switches[:, :count]


NO_SCHEDULE = (
    "no way was found to start and stop the units so that every limit holds: check their least outputs, "
    "least times and first states against the load, or let load be shed with a shortage cost"
)


def _given(model: Model, switches: Floats) -> Model:
    if isinstance(model, TierModel):
        return replace(model, own=_given(model.own, switches))
    return replace(model, switches=switches) if isinstance(model, GridModel) else model


def _dearest(builder: Builder, periods: Sequence[PeriodColumns]) -> float:
    """Per MWh: the most that a unit costs at its full output."""
    dearest = 1.0
    for supply in (placed.supply for placed in periods if placed.supply):
        _, most, prices = builder.table(supply.outputs)
        sizes, count = np.nan_to_num(most, posinf=1.0).clip(min=0.0), len(supply.grid.units.on)
        costs, mw = (supply.segments.output_mw(each, count) for each in (prices * sizes, sizes))
        switched = np.flatnonzero(supply.switches >= 0)
        costs[switched] += builder.table(supply.switches[switched])[2]
        dearest = max(dearest, (costs[mw > 0] / mw[mw > 0]).max(initial=0.0))
    return dearest


def _hold(builder: Builder, periods: Sequence[PeriodColumns], expected: Setpoint, penalty: float) -> None:
    for period, placed in enumerate(periods):
        targets = values_at(placed.coordinates, expected, period)
        known = np.flatnonzero(~np.isnan(targets))
        units = np.array([placed.coordinates[i].role.mw_per_unit for i in known])
        rows = builder.rows("the expected exchange", units * targets[known], units * targets[known])
        misses = builder.columns("a miss of the expected exchange", np.zeros(2 * len(rows)), np.inf, penalty)
        builder.add(rows, placed.columns[known], units)
        builder.add(rows, misses.reshape(2, -1), [[1.0], [-1.0]])
