"""From a model with customers' devices to one that has a pool in their place."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.consent import Bands
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.core.text import listed
from gridseam.grids.devices import Devices
from gridseam.grids.series import by_period
from gridseam.models.component import Component
from gridseam.models.feeder import FeederModel
from gridseam.models.fleet.answers import DeviceAnswers
from gridseam.models.fleet.fleet import DeviceFleet
from gridseam.models.grid_model import GridModel
from gridseam.offers.pools import holding
from gridseam.offers.pools.customers import customers_fleet, customers_rows, without_customers
from gridseam.offers.pools.fitting import Fitting
from gridseam.offers.pools.schedules import DevicePool, Schedules
from gridseam.offers.setpoints import mean_prices
from gridseam.projection.price_curves import like_load, likely_curves, usual_price

_CURVES, _CURVES_UNDER_AC = 200, 40
# The network is tried at so many of the curves, and may add so many schedules at each.
_GUESSES, _PER_GUESS = 3, 12
_SEEDS, _TO_FIT = 40, 150
_WORTH_A_GUESS, _WORTH_A_PLAN = 1e-3, 1e-4
MANY_COLUMNS = 30_000
# An agent gets a fresh model for each step, so the last few large fleets' schedules wait here for a setpoint.
_RECENT = 4
_recent: dict[bytes, Schedules] = {}


@dataclass(frozen=True, eq=False)
class Pooling:
    """One model's customers in one round."""

    model: GridModel
    boundary: Boundary
    bands: Bands | None = None
    blur: Component | None = None  # what shows the rest of the model in those bands

    @classmethod
    def of(cls, model: GridModel | None, boundary: Boundary) -> "Pooling | None":
        """None where there is nothing to pool."""
        if model is None or model.pool < 2:
            return None
        pooling = cls(model, boundary)
        return pooling if pooling.has_units or model.horizon(boundary).appliances else None

    @property
    def has_units(self) -> bool:
        """Whether customers have units or stores, beside any cars and heat pumps."""
        return any(map(len, customers_rows(self.model.horizon(self.boundary))))

    @property
    def fleet(self) -> DeviceFleet:
        return self._members[0]

    @cached_property
    def held(self) -> Bools:
        """[device, period]."""
        model, fleet = self.model, self.fleet
        if model.nonlinear():
            return holding.held_in_all(fleet, model.pool)
        if isinstance(model, FeederModel):
            return holding.held_behind_limits(fleet, model.pool, self._bare.grid, model.tree)
        return holding.held_by_bus(fleet, model.pool)

    def notes(self) -> list[str]:
        """What is held, for the operator."""
        fleet, held = self.fleet, self.held & self.fleet.free
        if not held.any():
            return []
        devices, periods = len(set(fleet.owner[held.any(axis=1)])), np.flatnonzero(held.any(axis=0)) + 1
        when = "in every period" if len(periods) == held.shape[1] else f"in period {listed(periods.tolist())}"
        share = (fleet.high - fleet.low)[held].sum() / (fleet.high - fleet.low).sum()
        return [
            f"pool = {self.model.pool}: too few devices are present to hide among {when}, so {devices} of "
            f"the {fleet.owner.max() + 1} keep to a fixed plan there. That is {share:.0%} of their range"
        ]

    def pooled(self, focus: Sequence[Setpoint] = ()) -> GridModel:
        return self.with_pool(self._schedules(focus))

    @property
    def is_large(self) -> bool:
        """Whether a dispatch should try the pool's schedules, before it gives each device its own columns."""
        return not self.has_units and not self.model.nonlinear() and self.fleet.free.sum() >= MANY_COLUMNS

    def offered_schedules(self) -> Schedules:
        """Those that this process last made for just these devices, or else those of a cold round."""
        return _recent.get(self._digest) or self._schedules(())

    def _schedules(self, focus: Sequence[Setpoint]) -> Schedules:
        schedules = self._fitted(focus)
        if self.is_large:
            _recent.pop(self._digest, None)
            _recent[self._digest] = schedules
            for digest in list(_recent)[:-_RECENT]:
                _recent.pop(digest, None)
        return schedules

    def _fitted(self, focus: Sequence[Setpoint]) -> Schedules:
        """The same devices give the same schedules. Any change to one of them draws all the curves anew."""
        fleet, linear = self.fleet, not self.model.nonlinear()
        rng = np.random.default_rng(list(self._seed.digest()))
        periods, usual = self.boundary.periods, self._usual_price
        expected = mean_prices(focus, periods)
        load_mw = by_period(self._bare.grid, "buses", "load_mw").sum(axis=1)
        likely = like_load(load_mw, usual) if expected is None else expected
        count = _CURVES if linear else _CURVES_UNDER_AC
        curves = likely_curves(rng, periods, count, usual, likely, count // (4 if expected is None else 2))

        if expected is None or not linear:
            plan, held = np.zeros(fleet.low.shape), np.flatnonzero((self.held & fleet.free).any(axis=1))
            plan[held] = fleet.take(held).steady()
            schedules = self._answering(plan, curves)
            if not linear:
                return schedules
            fitting = Fitting(self._offered, self.boundary, schedules)
            if all(fitting.fit(prices, _PER_GUESS, _WORTH_A_GUESS) for prices in curves[:_GUESSES]):
                return schedules
        # The best mean with no device held is the plan for those that are.
        free = Schedules(DeviceAnswers(fleet))
        free.add_answers(np.vstack([curves[0], curves[-_SEEDS:]])[:, None])
        fitting = Fitting(self._offered, self.boundary, free)
        fitting.fit(curves[0], _TO_FIT, _WORTH_A_PLAN)
        plan = free.by_device(fitting.weights)
        schedules = self._answering(plan, curves)
        schedules.add_plan(fleet, plan)
        return schedules

    def with_pool(self, schedules: Schedules, *, to_dispatch: bool = False) -> GridModel:
        draws, costs = np.array(schedules.draws), np.array(schedules.costs) + self._members[1]
        appliances = self.model.horizon(self.boundary).appliances
        if to_dispatch and appliances:
            return self._bare.adding(
                DevicePool(self.fleet.buses, draws, costs, members=(schedules, appliances))
            )
        # In the order of their totals, and each once: the order shows nothing of how they were found.
        totals = np.column_stack([draws.sum(axis=1), draws.reshape(len(costs), -1), costs])
        kept = np.unique(totals.round(10), axis=0, return_index=True)[1]
        keys = {"blurred": bool(self.bands), "by_effects": isinstance(self.model, FeederModel)}
        return self._bare.adding(DevicePool(self.fleet.buses, draws[kept], costs[kept], members=None, **keys))

    def _answering(self, plan: Floats, curves: Floats) -> Schedules:
        fleet = self.fleet.holding(self.held & self.fleet.free, plan)
        schedules = Schedules(DeviceAnswers(fleet))
        schedules.add_answers((curves if fleet.free.any() else curves[:1])[:, None])
        return schedules

    @cached_property
    def _seed(self) -> "hashlib._Hash":
        seed = hashlib.sha256(self.fleet.high.tobytes())
        seed.update(self.fleet.least.tobytes())
        return seed

    @cached_property
    def _digest(self) -> bytes:
        """Of all that tells one fleet of cars and heat pumps from another."""
        digest = self._seed.copy()
        for key in ("bus", "initial", "charging", "low", "drain", "most", "hours"):
            digest.update(getattr(self.fleet, key).tobytes())
        return digest.digest()

    @cached_property
    def _members(self) -> tuple[DeviceFleet, float]:
        horizon = self.model.horizon(self.boundary)
        stored = self.model.initial_mwh if horizon.state.stored_mwh else None
        units, constant = customers_fleet(horizon, stored, self.bands)
        return DeviceFleet.joined(
            [horizon.appliances.fleet, units] if horizon.appliances else [units]
        ), constant

    @cached_property
    def _bare(self) -> GridModel:
        grid = replace(without_customers(self.model.horizon(self.boundary)), devices=Devices())
        return self.model.on_grid(grid)

    @property
    def _offered(self) -> GridModel:
        return self._bare.adding(self.blur) if self.blur else self._bare

    @property
    def _usual_price(self) -> float:
        prices = self._bare.horizon(self.boundary).segments[0].price
        return usual_price(self.bands.shown(prices) if self.bands else prices)
