"""What a study's report says of gains, prices and congestion over all its periods."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.study.result import StudyResult
from gridseam_pages.figures.long_run import LongRun, duration_plot, heat_map, sums_plot, usual_range
from gridseam_pages.figures.plot import MAX_SERIES, Plot

_MOST_LISTED = 12


class Bottleneck(NamedTuple):
    what: str
    outage: str
    hours: float
    mean_price: float


@dataclass(frozen=True)
class Board:
    result: StudyResult

    @cached_property
    def calendar(self) -> LongRun:
        terms = self.result.terms
        return LongRun(terms.periods, terms.period_minutes, self.result.period_labels or ())

    @property
    def hours(self) -> float:
        return self.result.terms.periods * self.result.terms.period_hours

    @cached_property
    def gains(self) -> dict[str, Floats]:
        return {name: np.array(own.by_period.gain) for name, own in (self.result.benefits or {}).items()}

    @cached_property
    def rents(self) -> Floats:
        """By period, of all ties, substations and products."""
        result = self.result
        series = [tie.rents for tie in result.ties.values()] + [
            own.rents for own in result.participants.values()
        ]
        known = [*filter(None, series), *(result.product_rents or {}).values()]
        return np.asarray(np.reshape(known, (-1, result.terms.periods)).sum(axis=0))

    @cached_property
    def prices(self) -> dict[str, Floats]:
        """The mean over each one's boundary buses, or over all its buses if it has none. Areas come first."""
        found = {
            name: np.mean(rows, axis=0)
            for name, entry in self.result.participants.items()
            if len(rows := list((entry.prices or {}).values()) or np.transpose(entry.bus_prices or []))
        }
        return dict(list(found.items())[:MAX_SERIES])

    def gain_plots(self) -> list[Plot]:
        return sums_plot(
            self.calendar, "Gains and rent", "Amount", self.gains | {"Congestion rent": self.rents}
        )

    def gains_by_group(self) -> tuple[list[str], dict[str, list[float]]]:
        """The columns, and a row for each month or day."""
        shown = sorted(self.gains, key=lambda name: -abs(self.gains[name].sum()))[:MAX_SERIES]
        columns = {name: own for name, own in self.gains.items() if name in shown}
        if rest := [own for name, own in self.gains.items() if name not in shown]:
            columns[f"{len(rest):,} others"] = np.sum(rest, axis=0)
        sums = [self.calendar.sums(each) for each in (*columns.values(), self.rents)]
        return list(columns), {group: [each[group] for each in sums] for group in sums[0]}

    def price_plots(self) -> list[Plot]:
        if not self.prices:
            return []
        scale, _ = usual_range(self.prices)
        maps = [heat_map(self.calendar, f"Price of {name}", own, scale) for name, own in self.prices.items()]
        return [*duration_plot(self.calendar, self.prices), *maps]

    def congestion_plots(self) -> list[Plot]:
        hours = self.result.terms.period_hours
        full = {name: hours * np.array(tie.congested or ()) for name, tie in self.result.ties.items()}
        return sums_plot(self.calendar, "Hours of congestion", "Hours", full)

    def bottlenecks(self) -> list[Bottleneck]:
        """The limits that cost most, by their shadow prices."""
        prices: dict[tuple[str, str], list[float]] = defaultdict(list)
        for each in self.result.limits or ():
            prices[str(each.branch), str(each.outage or "")].append(each.shadow_price)
        ranked = sorted(prices, key=lambda key: -sum(prices[key]))[:_MOST_LISTED]
        hours = self.result.terms.period_hours
        return [Bottleneck(*key, hours * len(prices[key]), float(np.mean(prices[key]))) for key in ranked]
