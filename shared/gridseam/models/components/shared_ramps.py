"""A reserve that counts in a unit's ramp, and in its limits at a start and a stop."""

from collections.abc import Sequence

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.grids.series import by_period
from gridseam.lp import Builder
from gridseam.models.component import PeriodColumns
from gridseam.models.components.reserve_holders import UnitHolders
from gridseam.models.components.switch_rows import LONGEST_RAMP, earlier
from gridseam.models.labels import RowLabel

_NO_LIMIT_MW = 1e7  # in place of infinity, as the weight of a fixed column


class SharedRamps:
    """Tables are [period, holder]. Ramps count from the least output, so a row holds whether it is on or off.

    The rows use each unit's status, start and stop. Where it has no switch, those are fixed columns.
    """

    def __init__(self, builder: Builder, holders: UnitHolders, periods: Sequence[PeriodColumns]) -> None:
        self._builder, self._holders, self._supplies = builder, holders, [each.on_grid for each in periods]
        horizon, units = holders.horizon, holders.rows
        before_mw = np.array(horizon.state.output_mw or horizon.grid.units.initial_mw)
        was_on, apart = np.ones(len(before_mw), bool), np.ones(len(before_mw), int)
        if rules := horizon.commitment:
            was_on[rules.units] = ~(rules.before_h < 0)
            before_mw[rules.units] = np.where(rules.before_h < 0, 0.0, rules.before_mw)
            apart[rules.units] = np.where(rules.cut_short | rules.is_decided, 1, rules.up_periods)
        self._was_mw = before_mw[units] - holders.limits_mw[0, 0] * was_on[units]
        self._apart = apart[units]  # the least periods from a start to a stop

        fixed = builder.columns("the status of a unit", [0.0, 1.0], [0.0, 1.0])
        now = horizon.may_run[:, units]
        last = np.vstack([was_on[units], now[:-1]])
        status = fixed[np.array([now, now & ~last, last & ~now], dtype=int)]
        self._switched = np.zeros(now.shape, bool)
        if len(self._supplies[0].switches):
            own = np.array([(s.switches, s.starts, s.stops) for s in self._supplies]).swapaxes(0, 1)[
                ..., units
            ]
            self._switched = own[0] >= 0
            status = np.where(self._switched, own, status)
        self._on, self._start, self._stop = np.where(status == fixed[0], -1, status)

    def add(self, sign: int, called: Ints) -> None:
        """`called` are the units' outputs with the reserve called."""
        horizon, (least, most) = self._holders.horizon, self._holders.limits_mw
        step = self._table("ramp_up_mw" if sign > 0 else "ramp_down_mw")
        step = np.minimum(self._table("ramp_mw_per_hour") * horizon.hours, step)
        step[0] = np.nan_to_num(step[0] + sign * self._was_mw, nan=np.inf, posinf=np.inf)
        if sign > 0:
            first = np.fmin(self._table("start_max_mw") - least, step)
            self._add_ceilings(called, first, step)
            rows = self._rows("ramp of {}", (step < most - least) & (self._on >= 0), 0.0)
            with np.errstate(invalid="ignore"):
                self._add(rows, (called, 1.0), (self._on, -least - step), (self._start, step - first))
        else:
            rows = self._rows("ramp of {}", np.isfinite(step), step)
            self._add(rows, (called, -1.0), (self._on, least))
        owner = horizon.segments[0].unit
        mine = np.isin(owner, self._holders.rows)
        outputs = earlier(np.array([supply.outputs[mine] for supply in self._supplies]), 1)
        self._add(rows[:, np.searchsorted(self._holders.rows, owner[mine])], (outputs, -sign))
        self._add(rows, (earlier(self._on, 1), sign * earlier(least, 1)))

    def _add_ceilings(self, called: Ints, reach: Floats, step: Floats) -> None:
        """called <= most * u, less what is out of reach so soon after a start, or just before a stop."""
        (least, most), starts = self._holders.limits_mw.clip(max=_NO_LIMIT_MW), []
        for lag in range(LONGEST_RAMP):
            counts = lag <= (self._apart - 2).clip(min=0)
            starts.append((earlier(self._start, lag), np.fmax(most - least - reach, 0.0) * counts))
            reach = earlier(reach, 1) + step
        (start, by_start), stop = starts[0], earlier(self._stop, -1)
        by_start, by_stop = (
            by_start * (start >= 0),
            np.fmax(most - self._table("stop_max_mw"), 0.0) * (stop >= 0),
        )
        # If it may stop at once, each of two rows counts one limit in full, and of the other what is lower.
        both = (self._apart < 2) & (by_start > 0) & (by_stop > 0)
        limited = self._switched | (by_start > 0) | (by_stop > 0)
        own = (called, 1.0), (self._on, -most)
        last = stop, np.where(both, (by_stop - by_start).clip(min=0.0), by_stop)
        self._add(self._rows("room of {}", limited, 0.0), *own, *starts, last)
        other = (start, (by_start - by_stop).clip(min=0.0)), (stop, by_stop)
        self._add(self._rows("room of {}", both, 0.0), *own, *other)

    def _table(self, key: str) -> Floats:
        return np.asarray(by_period(self._holders.horizon.grid, "units", key)[:, self._holders.rows])

    def _rows(self, template: str, where: Bools, most: Floats | float) -> Ints:
        units, rows = self._holders.rows[np.nonzero(where)[1]], np.full(where.shape, -1)
        label = RowLabel(template, self._holders.horizon.grid, "units", units)
        rows[where] = self._builder.rows(label, -np.inf, np.broadcast_to(most, where.shape)[where])
        return rows

    def _add(self, rows: Ints, *terms: tuple[Ints, Floats | float]) -> None:
        for columns, weights in terms:
            held = (rows >= 0) & (columns >= 0) & (weights != 0)
            self._builder.add(rows[held], columns[held], np.broadcast_to(weights, rows.shape)[held])
