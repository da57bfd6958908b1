"""The columns and rows of units whose status is still to be chosen.

Each has a switch u, a start v and a stop w in every period. The rows are the tight ones of Knueven, Ostrowski
and Watson (2020), so that the relaxation is a close bound.
"""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.grids.grid import Grid
from gridseam.lp import Builder
from gridseam.models.components.commitment_rules import Rules, periods_of
from gridseam.models.labels import RowLabel

# Ramps after a start and before a stop tighten the chords for at most this many periods.
LONGEST_RAMP = 4
_Table = TypeVar("_Table", Ints, Floats)
_Term = tuple[Ints, ArrayLike]


class SwitchRows:
    """Tables are [period, unit], or [period, segment]. A column of -1 is none."""

    def __init__(
        self, builder: Builder, grid: Grid, rules: Rules, running_cost: Floats, scale: float
    ) -> None:
        """`running_cost` is that of the least output, per hour. `scale` is on starts and stops."""
        self._builder, self._grid, self._rules = builder, grid, rules
        must, may, per_hour = rules.must_run, rules.may_run, scale / rules.hours
        self._all = everywhere = np.ones(must.shape, bool)
        self.on = builder.switches(self._label("status of", everywhere), must, may, running_cost)

        known = everywhere.copy()
        known[0] = ~np.isnan(rules.before_h)
        was_on, was_off = (
            np.vstack([rules.before_h > 0, must[:-1]]),
            np.vstack([rules.before_h < 0, ~may[:-1]]),
        )
        self._set_start, self._set_stop = must & was_off, ~may & was_on
        can_start = known & may & ~was_on & (rules.start_max_mw >= rules.start_min_mw)
        can_stop = known & ~must & ~was_off & (rules.stop_max_mw >= rules.stop_min_mw)
        tiered = np.isfinite(rules.after_h[1:]).any(axis=0)
        start_cost = per_hour * rules.start_costs[0] * ~tiered
        self.start = self._columns("start of", can_start | self._set_start, start_cost)
        self.stop = self._columns("stop of", can_stop | self._set_stop, per_hour * rules.stop_cost)

        first = np.zeros(must.shape)
        first[0] = rules.before_h > 0
        terms = (self.on, 1.0), (earlier(self.on, 1), -1.0), (self.start, -1.0), (self.stop, 1.0)
        self._rows("change of status of", known, first, first, terms)
        self._add_least_times()
        self._add_start_costs(tiered & (self.start >= 0), per_hour)

    def add_outputs(self, owner: Ints, outputs: Ints, ends_mw: Floats, widths: Floats) -> None:
        """`owner` is each segment's unit. A unit's first is its least output, and the others are chords."""
        is_block, blocks = np.diff(owner, prepend=-1) != 0, np.empty(self.on.shape, np.int64)
        blocks[:, owner[is_block]] = outputs[:, is_block]
        low = self._rules.low_mw
        self._rows("least output of", low != 0, 0.0, 0.0, [(blocks, 1.0), (self.on, -low)])
        chords = ~is_block
        self._add_chords(owner[chords], outputs[:, chords], ends_mw[:, chords], widths[:, chords])
        self._add_ramps(owner, outputs)

    def _add_least_times(self) -> None:
        """Starts within the least up time sum to u at most, and stops within the least down time to 1 - u."""
        rules = self._rules
        for words, events, is_set, length, sign, limit in (
            ("least up time of", self.start, self._set_start, rules.up_periods, -1.0, 0.0),
            ("least down time of", self.stop, self._set_stop, rules.down_periods, 1.0, 1.0),
        ):
            chosen = np.where(is_set, -1, events)  # what follows a set one is in the limits of u already
            lags = range(min(int(length.max()), len(events)))
            terms = [(earlier(chosen, lag), lag < length) for lag in lags]
            self._rows(words, self._all, -np.inf, limit, [(self.on, sign), *terms])

    def _add_start_costs(self, tiered: Bools, per_hour: float) -> None:
        """A start is hot, warm or cold. It may be of a cheaper kind only after a stop that was so recent."""
        rules, kinds = self._rules, []
        until_h = np.minimum.accumulate(np.vstack([rules.after_h[1:], np.inf + rules.stop_cost])[::-1])[::-1]
        off_h = np.where(
            rules.before_h < 0, rules.hours * np.arange(len(tiered))[:, None] - rules.before_h, np.nan
        )
        for cost, after, until in zip(rules.start_costs, rules.after_h, until_h, strict=True):
            kinds.append(kind := self._columns("kind of start of", tiered & (after < until), per_hour * cost))
            first, last = periods_of(after, rules.hours), periods_of(until, rules.hours)
            since_before = (off_h >= after - 1e-9) & (off_h < until - 1e-9)
            limited = (kind >= 0) & np.isfinite(until) & ~since_before
            lags = range(1, min(int((last * limited).max()), len(tiered)))
            within = [(lag >= np.maximum(first, rules.down_periods)) & (lag < last) for lag in lags]
            stops = [(earlier(self.stop, lag), -1.0 * each) for lag, each in zip(lags, within, strict=True)]
            self._rows("time off of", limited, -np.inf, 0.0, [(kind, 1.0), *stops])
        self._rows("kind of start of", tiered, 0.0, 0.0, [(self.start, -1.0), *((k, 1.0) for k in kinds)])

    def _add_chords(self, owner: Ints, chords: Ints, ends_mw: Floats, widths: Floats) -> None:
        """chord <= width * u, less what is out of reach so soon after a start, or so soon before a stop."""
        rules = self._rules
        # A start and a stop both count in one row only if the least up time keeps them apart.
        apart = np.where(rules.cut_short, 1, rules.up_periods)[owner]
        after, before, starts, stops = rules.start_max_mw, earlier(rules.stop_max_mw, -1), [], []
        for lag in range(LONGEST_RAMP):
            cuts = [(ends_mw - reach[:, owner]).clip(0.0, widths) for reach in (after, before)]
            starts.append((earlier(self.start, lag)[:, owner], cuts[0] * (lag <= (apart - 1) // 2)))
            stops.append(
                (earlier(self.stop, -1 - lag)[:, owner], cuts[1] * (lag <= (apart - 2).clip(min=0) // 2))
            )
            after, before = earlier(after, 1) + rules.up_mw, earlier(before + rules.down_mw, -1)
        (start, by_start), (stop, by_stop) = starts[0], stops[0]
        both = (apart < 2) & (by_start > 0) & (by_stop > 0) & (start >= 0) & (stop >= 0)
        stops[0] = stop, np.where(both, (by_stop - by_start).clip(min=0.0), by_stop)
        own: list[_Term] = [(chords, 1.0), (self.on[:, owner], -widths)]
        self._rows("most output of", widths > 0, -np.inf, 0.0, [*own, *starts, *stops], owner)
        others = (start, (by_start - by_stop).clip(min=0.0)), (stop, by_stop)
        self._rows("most output of", both, -np.inf, 0.0, [*own, *others], owner)

    def _add_ramps(self, owner: Ints, outputs: Ints) -> None:
        """The change of output is within the ramp while u - v is 1, and within its own limits at v and w."""
        rules = self._rules
        before = rules.before_mw[None]
        was_low, was_high = (np.vstack([before, each[:-1]]) for each in (rules.low_mw, rules.high_mw))
        stop_min, stop_max = (
            np.vstack([before, rules.stop_min_mw[1:]]),
            np.minimum(rules.stop_max_mw, was_high),
        )
        stop_max[0] = rules.before_mw
        start_max = np.minimum(rules.start_max_mw, rules.high_mw)
        ramped = self._all.copy()
        ramped[0] = ~(rules.before_h < 0)
        given = np.vstack([before, np.zeros(rules.low_mw[1:].shape)])
        for sign, ramp, widest, at_start, at_stop, needed in (
            (1.0, rules.up_mw, rules.high_mw - was_low, start_max, -stop_min, stop_min > was_low),
            (-1.0, rules.down_mw, was_high - rules.low_mw, -rules.start_min_mw, stop_max, False),
        ):
            needed = needed | (ramped & (ramp < widest))
            needed |= (sign < 0) & (rules.start_min_mw > rules.low_mw) & ~np.isnan(given)
            ramp = np.minimum(ramp, widest)
            terms = (self.on, -ramp), (self.start, ramp - at_start), (self.stop, -at_stop)
            rows = self._rows("ramp of", needed, -np.inf, sign * given, terms)[:, owner]
            self._add(rows, outputs, sign)
            self._add(rows, earlier(outputs, 1), -sign)

    def _label(self, words: str, where: Bools, owner: Ints | None = None) -> RowLabel:
        periods, which = np.nonzero(where)
        units = self._rules.units[which if owner is None else owner[which]]
        return RowLabel(words + " {} in period {}", self._grid, "units", units, periods + 1)

    def _columns(self, words: str, where: Bools, cost: Floats) -> Ints:
        columns, costs = np.full(where.shape, -1), np.broadcast_to(cost, where.shape)[where]
        columns[where] = self._builder.columns(self._label(words, where), 0.0, 1.0, costs)
        return columns

    def _rows(
        self,
        words: str,
        where: Bools,
        lower: ArrayLike,
        upper: ArrayLike,
        terms: Iterable[_Term],
        owner: Ints | None = None,
    ) -> Ints:
        rows, limits = (
            np.full(where.shape, -1),
            (np.broadcast_to(x, where.shape)[where] for x in (lower, upper)),
        )
        rows[where] = self._builder.rows(self._label(words, where, owner), *limits)
        for columns, weights in terms:
            self._add(rows, columns, weights)
        return rows

    def _add(self, rows: Ints, columns: Ints, weights: ArrayLike) -> None:
        weights = np.broadcast_to(weights, rows.shape)
        held = (rows >= 0) & (columns >= 0) & (weights != 0)
        self._builder.add(rows[held], columns[held], weights[held])


def earlier(table: _Table, lag: int) -> _Table:
    """What the table holds `lag` periods before, or after if negative. Outside the round, -1."""
    moved, count = np.full_like(table, -1), max(len(table) - abs(lag), 0)
    moved[max(lag, 0) :][:count] = table[max(-lag, 0) :][:count]
    return moved
