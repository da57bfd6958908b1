"""A model at its setpoint: within the bounds that keep its neighbours secure, or paying their prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridseam.core.consent import Consent
from gridseam.core.errors import InfeasibleError, InputError
from gridseam.core.network import Boundary
from gridseam.core.outages import FlowBounds
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder, Label
from gridseam.models.base import Model, PeriodColumns
from gridseam.models.component import Component, Solved
from gridseam.security.private import secured
from gridseam.security.watch import Watch

# A flow may miss its bound by a solver's rounding, at its price and a little more. That also makes
# the duals those of the whole grid, which a pinned flow alone would leave open.
_LEEWAY_MW, _LEEWAY_PRICE = 2e-6, 1e-5
_SAME_SIGNATURE = 1e-6


@dataclass(frozen=True, eq=False)
class WithinBounds(Component[None]):
    watch: Watch
    bounds: FlowBounds

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        watch, bounds, period = self.watch, self.bounds, placed.period
        label = Label("security bound on {}", watch.names)
        rows = builder.rows(label, bounds.lower_mw[period], bounds.upper_mw[period])
        builder.add(rows, watch.columns(placed), watch.signs)
        prices = np.array(bounds.prices[period])
        misses = builder.columns(
            "leeway of a security bound", 0.0, _LEEWAY_MW, np.r_[prices, -prices] + _LEEWAY_PRICE
        )
        builder.add(rows, misses.reshape(2, -1), [[-1.0], [1.0]])
        placed.make_public(misses)

    def read(self, solved: Solved, own: Sequence[None]) -> dict[str, Any]:
        return {"security": self.watch.named(self.bounds.report)}


@dataclass(frozen=True, eq=False)
class FlowPrices(WithinBounds):
    """Its flows are free, and each MW away from the cleared one costs its price."""

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        prices, cleared = (np.array(by[placed.period]) for by in (self.bounds.prices, self.bounds.lower_mw))
        at = np.flatnonzero(prices)
        moves = builder.columns("change of a priced flow", -np.inf, np.inf, prices[at])
        rows = builder.rows("a priced flow", cleared[at], cleared[at])
        builder.add(rows, self.watch.columns(placed)[at], self.watch.signs[at])
        builder.add(rows, moves, -1.0)
        placed.make_public(moves)


def is_shared(model: Model, boundary: Boundary, consent: Consent | None) -> bool:
    """Whether the offer carries outage factors, and so is factored."""
    allowed = consent is not None and consent.outage_factors and consent.form != "vertices"
    return allowed and boundary.security is not None and model.branch_lists() is not None


def as_offered(model: Model, boundary: Boundary, *, conducts: bool, consent: Consent | None) -> Model:
    """For a joint solve that covers the same pairs as a round with this participant's offer."""
    shared = is_shared(model, boundary, consent)
    return model if shared else secured(model, boundary, conducts=conducts)


def at_setpoint(model: Model, boundary: Boundary, setpoint: Setpoint) -> Model:
    """The model to dispatch. Without bounds in the setpoint, it secures its own outages."""
    if setpoint.security is None:
        return secured(model, boundary)
    return model.adding(WithinBounds(_watch(model, boundary, setpoint.security), setpoint.security))


def at_prices(model: Model, boundary: Boundary, setpoint: Setpoint) -> Model:
    """The model whose best profit at the setpoint's prices bounds the cost of generation and overloads."""
    if setpoint.security is None:
        own = secured(model, boundary)
        return own if own is model else own.relaxed()
    return model.adding(FlowPrices(_watch(model, boundary, setpoint.security), setpoint.security))


def _watch(model: Model, boundary: Boundary, bounds: FlowBounds) -> Watch:
    watch = Watch.of(model, boundary)
    if watch is None or len(bounds.prices) != boundary.periods:
        raise InputError(
            f"the setpoint has security bounds that do not belong to this round of {boundary.participant!r}: "
            "pass its own setpoint, with the round's boundary"
        )
    same_count = len(bounds.prices[0]) == len(watch.signs)
    if not same_count or abs(watch.factors.signature - bounds.signature) > _SAME_SIGNATURE:
        raise InfeasibleError(
            "the setpoint cannot be delivered: its security bounds are for other branches, ratings or lists "
            "than the model has now. Send a new offer"
        )
    return watch
