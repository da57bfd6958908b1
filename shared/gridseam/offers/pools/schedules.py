"""A fleet's schedules, and the component that lets a model choose any mean of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.tolerances import NO_RANGE_MW
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.fleet.answers import DeviceAnswers
from gridseam.models.fleet.appliances import Appliances


@dataclass(eq=False)
class Schedules:
    """Each is the sum, by bus, of every device's answer to one day of prices. Only the prices are kept."""

    answers: DeviceAnswers
    draws: list[Floats] = field(default_factory=list)  # each as [one of the fleet's buses, period]
    costs: list[float] = field(default_factory=list)
    _recipes: list[tuple[bool, Floats]] = field(default_factory=list)  # prices, or else a plan by device

    def add_answer(self, prices: Floats) -> None:
        self._add(*self.answers.by_bus(prices), (True, prices))

    def add_plan(self, plan: Floats) -> None:
        fleet = self.answers.fleet
        self._add(fleet.by_bus(plan), fleet.cost(plan), (False, plan))

    def drop_last(self) -> None:
        del self.draws[-1], self.costs[-1], self._recipes[-1]

    def by_device(self, weights: Floats) -> Floats:
        """[device, period]: each device takes the same mean of its own schedules."""
        draws, weights = np.zeros(self.answers.fleet.low.shape), weights.clip(min=0)
        for weight, (priced, table) in zip((weights / weights.sum()).tolist(), self._recipes, strict=True):
            if weight and priced:
                self.answers.add_by_device(table, draws, weight)
            elif weight:
                draws += weight * table
        return draws

    def _add(self, draws: Floats, cost: float, recipe: tuple[bool, Floats]) -> None:
        self.draws.append(draws)
        self.costs.append(cost)
        self._recipes.append(recipe)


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
        least, most = self._range(placed.period)
        columns = builder.columns("power of a pool", least, most)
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
            least, most = self._range(period)
            moving = np.flatnonzero(most > least)
            rows = builder.rows("the mean of a pool's schedules", least[moving], least[moving])
            builder.add(rows, each.columns[moving])
            builder.add(rows, weights[:, None], least[moving] - self.draws[:, moving, period])

    def read(self, solved: Solved, own: Sequence[Draws]) -> dict[str, Any]:
        if self.members is None:
            return {}
        schedules, appliances = self.members
        weights = solved.solution.values[own[0].weights] if self.couples else np.ones(1)
        return appliances.report(schedules.by_device(weights))

    def _range(self, period: int) -> tuple[Floats, Floats]:
        least, most = self.draws[:, :, period].min(axis=0), self.draws[:, :, period].max(axis=0)
        return least, np.where(most - least > NO_RANGE_MW, most, least)
