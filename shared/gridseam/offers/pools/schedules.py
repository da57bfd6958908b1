"""A fleet's schedules, and the component that lets a model choose any mean of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.tolerances import NO_RANGE_MW
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.fleet.answers import DeviceAnswers
from gridseam.models.fleet.appliances import Appliances
from gridseam.models.fleet.fleet import DeviceFleet


@dataclass(eq=False)
class Schedules:
    """Each is the sum, by bus, of every device's answer to one day of prices. Only the prices are kept."""

    answers: DeviceAnswers
    draws: list[Floats] = field(default_factory=list)  # each as [one of the fleet's buses, period]
    costs: list[float] = field(default_factory=list)
    _recipes: list[tuple[bool, Floats]] = field(default_factory=list)  # prices, or else a plan by device

    def add_answers(self, prices: Floats) -> None:
        """To days of prices, as `DeviceAnswers` takes them."""
        draws, costs = self.answers.by_bus(prices)
        self.draws.extend(draws)
        self.costs.extend(costs.tolist())
        self._recipes.extend((True, day) for day in prices)

    def add_plan(self, fleet: DeviceFleet, plan: Floats) -> None:
        self.draws.append(fleet.by_bus(plan))
        self.costs.append(fleet.cost(plan))
        self._recipes.append((False, plan))

    def bills(self, prices: Floats) -> Floats:
        """What each costs in all, at prices by bus and period, or by period alone."""
        flat = np.broadcast_to(prices, self.draws[0].shape).ravel()
        return np.array([draws.ravel() @ flat for draws in self.draws]) + self.costs

    def drop_last(self) -> None:
        del self.draws[-1], self.costs[-1], self._recipes[-1]

    def by_device(self, weights: Floats) -> Floats:
        """[device, period]: each device takes the same mean of its own schedules."""
        weights = weights.clip(min=0) / weights.clip(min=0).sum()
        used = [(weight, *each) for weight, each in zip(weights, self._recipes, strict=True) if weight]
        days = [np.broadcast_to(table, self.draws[0].shape) for _, priced, table in used if priced]
        draws = self.answers.by_device(
            np.reshape(days, (len(days), *self.draws[0].shape)),
            np.array([weight for weight, priced, _ in used if priced]),
        )
        return sum((weight * table for weight, priced, table in used if not priced), draws)


@dataclass(eq=False)
class Draws:
    columns: Ints  # by bus
    weights: Ints  # by schedule; known once the periods are linked


@dataclass(frozen=True, eq=False)
class DevicePool(Component[Draws]):
    """An inner set: the devices can deliver all that it can, at no more cost."""

    buses: Ints
    draws: Floats  # [schedule, bus, period]
    costs: Floats
    blurred: bool = False  # its costs come from bands already
    by_effects: bool = False  # an offer may show its effect on each limit, but not its draw at each bus
    members: tuple[Schedules, Appliances] | None = None  # to tell each device its part of a solution

    @property
    def couples(self) -> bool:
        return len(self.costs) > 1

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Draws:
        least, most = self._ranges[placed.period]
        follows = (most > least) & (self.members is not None)  # an offer needs the draws as its steps
        columns = builder.columns("power of a pool", least, most, state=follows)
        placed.on_grid.inject(builder, self.buses, columns, -1.0)
        builder.offset += 0.0 if self.couples else float(self.costs[0]) / self.draws.shape[2]
        return Draws(columns, columns[:0])

    def link_periods(self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[Draws]) -> None:
        """What never moves gets no row, which would show it apart from the load."""
        if not self.couples:
            return
        own[0].weights = weights = builder.columns("weight of a pool's schedule", 0.0, 1.0, self.costs)
        builder.add(builder.rows("the weights of a pool's schedules", 1.0, 1.0), weights)
        if self.blurred:
            periods[-1].make_public(weights)
        for period, each in enumerate(own):
            least, most = self._ranges[period]
            moving = np.flatnonzero(most > least)
            sides = least[moving]
            rows = builder.rows("the mean of a pool's schedules", sides, sides, equation=bool(self.members))
            builder.add(rows, each.columns[moving])
            builder.add(rows, weights[:, None], sides - self.draws[:, moving, period])

    def read(self, solved: Solved, own: Sequence[Draws]) -> dict[str, Any]:
        if self.members is None:
            return {}
        schedules, appliances = self.members
        weights = solved.solution.values[own[0].weights] if self.couples else np.ones(1)
        return appliances.report(schedules.by_device(weights))

    @cached_property
    def _ranges(self) -> Floats:
        """[period, least or most, bus]."""
        least, most = self.draws.min(axis=0).T, self.draws.max(axis=0).T
        return np.stack([least, np.where(most - least > NO_RANGE_MW, most, least)], axis=1)
