"""What switches show: a reader of the rows around them, and its score."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.consent import Bands
from gridseam.models.horizon import Horizon
from gridseam.projection.factors import Couplings


class UnitRead(NamedTuple):
    least_mw: float
    up_periods: int
    down_periods: int
    start_cost: float  # the lowest


def read_switches(couplings: Couplings, hours: float) -> list[UnitRead]:
    """From the rows of the last period, which reach furthest back."""
    matrix, by_column = couplings.matrix, couplings.matrix.tocsc()
    first = matrix.shape[1] - len(couplings.least)
    prices, switches = np.append(np.zeros(first), couplings.prices), first + couplings.switches
    is_switch = np.bincount(switches.ravel(), minlength=len(prices)) > 0

    def rows_of(column: int) -> Iterable[tuple[bool, float, Ints, Floats]]:
        """Whether each is an equation, the column's weight in it, and its other columns and weights."""
        for row in by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]:
            own = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns, weights, others = matrix.indices[own], matrix.data[own], matrix.indices[own] != column
            equal = bool(couplings.lower[row] == couplings.upper[row])
            yield equal, float(weights[~others][0]), columns[others], weights[others]

    def start_cost(start: int) -> float:
        kinds = [columns for equal, _, columns, _ in rows_of(start) if equal and not is_switch[columns].any()]
        return hours * float(prices[kinds[0] if kinds else [start]].min())

    found = []
    for switch in switches[-1].tolist():
        unit = UnitRead(0.0, 1, 1, 0.0)
        for equal, weight, columns, weights in rows_of(switch):
            if (columns < first).any():
                unit = unit._replace(least_mw=-weight / weights[0]) if equal and len(columns) == 1 else unit
            elif equal:
                for start in columns[~is_switch[columns] & (weights * weight < 0)].tolist():
                    unit = unit._replace(start_cost=start_cost(start))
            elif weight < 0:
                unit = unit._replace(up_periods=len(columns))
            else:
                unit = unit._replace(down_periods=len(columns))
        found.append(unit)
    return found


def score_switches(read: list[UnitRead], horizon: Horizon, bands: Bands | None) -> dict[str, tuple[int, int]]:
    """For each fact: of how many units with a switch it is read, and how many those are."""
    assert horizon.commitment
    rules = horizon.commitment.take(~horizon.commitment.is_decided)
    least, costs = rules.low_mw[-1].tolist(), horizon.cost_scale * rules.start_costs[0]
    times = zip(least, rules.up_periods.tolist(), rules.down_periods.tolist(), strict=True)
    banded = costs if bands is None else bands.shown(costs)
    facts: dict[str, tuple[Iterable[tuple[float, ...]], Iterable[tuple[float, ...]]]] = {
        "least_outputs": (zip(least), [(each.least_mw,) for each in read]),
        "least_times": (times, [each[:3] for each in read]),
        "start_costs": (zip(least, costs, strict=True), [each[::3] for each in read]),
        "start_cost_bands": (zip(least, banded, strict=True), [each[::3] for each in read]),
    }
    return {
        name: ((_tally(truth) & _tally(guesses)).total(), len(least))
        for name, (truth, guesses) in facts.items()
    }


def _tally(facts: Iterable[tuple[float, ...]]) -> Counter[str]:
    return Counter(" ".join(f"{number + 0.0:.6g}" for number in fact) for fact in facts)
