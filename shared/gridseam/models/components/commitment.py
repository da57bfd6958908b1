"""Units that start and stop. A given status keeps the model convex, and an open one is a switch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.tolerances import NO_LOSS
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.components.commitment_rules import Rules
from gridseam.models.components.reserve_holders import reserve_income
from gridseam.models.components.switch_rows import SwitchRows
from gridseam.models.horizon import Horizon


@dataclass(frozen=True, eq=False)
class Commitment(Component[None]):
    """It comes after the units, whose segments `committed_segments` has laid for it."""

    horizon: Horizon
    rules: Rules

    @cached_property
    def _open(self) -> Rules:
        return self.rules.take(~self.rules.is_decided)

    @cached_property
    def _decided_cost(self) -> float:
        """Per hour. It is spread evenly, so that an offer shows no one start."""
        rules = self.rules.take(self.rules.is_decided)
        return (
            self.horizon.cost_scale
            * float(rules.switching_costs(rules.must_run).sum(axis=1).mean())
            / rules.hours
        )

    @property
    def couples(self) -> bool:
        return bool(self._open)

    @property
    def has_switches(self) -> bool:
        return self.couples

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        builder.offset += self._decided_cost

    def link_periods(self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[None]) -> None:
        if not (rules := self._open):
            return
        horizon = self.horizon
        place = np.full(len(horizon.grid.units.on), -1)
        place[rules.units] = np.arange(len(rules.units))
        owner = place[horizon.segments[0].unit]
        mine, weights = owner >= 0, horizon.weights[:, None]
        rows = SwitchRows(
            builder, horizon.grid, rules, weights * self._fixed_costs[:, rules.units], horizon.cost_scale
        )
        widths = np.array([(each.upper_mw - each.lower_mw)[mine] for each in horizon.segments])
        ends_mw = np.array([each.start_mw[mine] for each in horizon.segments]) + widths
        outputs = np.array([each.on_grid.outputs[mine] for each in periods])
        rows.add_outputs(owner[mine], outputs, ends_mw, widths)

        periods[-1].weigh(np.arange(rows.on.max() + 1, builder.column_count), 1 / rules.hours)
        for placed, *status in zip(periods, rows.on, rows.start, rows.stop, strict=True):
            supply = placed.on_grid
            supply.switches, supply.starts, supply.stops = (np.append(each, -1)[place] for each in status)
            placed.weigh(status[0], supply.weight)

    def read(self, solved: Solved, own: Sequence[None]) -> dict[str, Any]:
        horizon, rules, solution = self.horizon, self.rules, solved.solution
        supplies = [placed.on_grid for placed in solved.periods]
        on = horizon.may_run.copy()
        if self._open:
            switches = np.array([each.switches for each in supplies])
            on[switches >= 0] = solution.values[switches[switches >= 0]] > 0.5
        hours_on, switching = np.zeros((2, *on.shape))
        hours_on[:, rules.units] = rules.hours_on(on[:, rules.units])[1:]
        switching[:, rules.units] = horizon.cost_scale * rules.switching_costs(on[:, rules.units])

        losses = switching.sum(axis=0) + rules.hours * horizon.weights @ (self._fixed_costs * on)
        buses = horizon.grid.positions(horizon.grid.units.bus[horizon.segments[0].unit])
        for placed, each in zip(solved.periods, supplies, strict=True):
            losses -= rules.hours * reserve_income(placed, solution)
            margins = each.weight * each.segments.price - placed.bus_prices(solution)[buses]
            losses += each.segments.output_mw(
                rules.hours * margins * solution.values[each.outputs], len(losses)
            )
        return {
            "committed": on.astype(int).tolist(),
            "hours_on": hours_on.tolist(),
            "switching_costs": switching.sum(axis=1).tolist(),
            "unit_losses": np.where(_among(rules, len(losses)) & (losses > NO_LOSS), losses, 0.0).tolist(),
        }

    @cached_property
    def _fixed_costs(self) -> Floats:
        """[period, unit row]: per hour, while it is on."""
        count = len(self.horizon.grid.units.on)
        return np.array([each.output_mw(each.fixed_cost, count) for each in self.horizon.segments])


def _among(rules: Rules, count: int) -> Bools:
    return np.bincount(rules.units, minlength=count) > 0
