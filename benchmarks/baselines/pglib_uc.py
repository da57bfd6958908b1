"""The formulation of pglib-uc's own MODEL.pdf, read from its files, with the numbers of its equations."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.baselines.merged_mip import Mip


class _Model:
    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.columns: list[tuple[float, float, float, bool]] = []
        self.limits: list[tuple[float, float]] = []
        self.entries: list[tuple[int, int, float]] = []

    def series(self, lower: Any = 0.0, upper: Any = np.inf, cost: float = 0.0, whole: bool = False) -> range:
        ends = (np.broadcast_to(each, self.periods).tolist() for each in (lower, upper))
        self.columns += [(low, high, cost, whole) for low, high in zip(*ends, strict=True)]
        return range(len(self.columns) - self.periods, len(self.columns))

    def row(self, terms: Iterable[tuple[int, float]], least: float = -np.inf, most: float = np.inf) -> None:
        self.entries += [(len(self.limits), column, weight) for column, weight in terms if weight]
        self.limits.append((least, most))


def library_mip(path: Path) -> Mip:
    day = json.loads(path.read_text())
    model = _Model(day["time_periods"])
    thermal = [(unit, *_add_unit(model, unit)) for unit in day["thermal_generators"].values()]
    renewable = [
        model.series(unit["power_output_minimum"], unit["power_output_maximum"])  # (24)
        for unit in day["renewable_generators"].values()
    ]
    for t, (demand, reserve) in enumerate(zip(day["demand"], day["reserves"], strict=True)):
        terms = [(above[t], 1.0) for _, _, above, _ in thermal] + [(each[t], 1.0) for each in renewable]
        terms += [(on[t], unit["power_output_minimum"]) for unit, on, _, _ in thermal]
        model.row(terms, demand, demand)  # (2)
        model.row([(held[t], 1.0) for *_, held in thermal], reserve)  # (3)
    lower, upper, cost, whole = np.array(model.columns).T
    rows, columns, weights = np.array(model.entries).T
    matrix = sparse.csr_array(
        (weights, (rows.astype(int), columns.astype(int))), (len(model.limits), len(cost))
    )
    return Mip(cost, lower, upper, matrix, *np.array(model.limits).T, np.flatnonzero(whole))


def _add_unit(model: _Model, unit: dict[str, Any]) -> tuple[range, range, range]:
    """Its status, its output above the least, and its reserve."""
    periods, points, kinds = model.periods, unit["piecewise_production"], unit["startup"]
    low, high, was_on = unit["power_output_minimum"], unit["power_output_maximum"], unit["unit_on_t0"]
    up, down = min(unit["time_up_minimum"], periods), min(unit["time_down_minimum"], periods)
    time = np.arange(periods)
    least = unit["must_run"] | (was_on & (time < unit["time_up_minimum"] - unit["time_up_t0"]))  # (4), (11)
    most = was_on | (time >= unit["time_down_minimum"] - unit["time_down_t0"])  # (5)
    on = model.series(least, most, points[0]["cost"], whole=True)
    start, stop = (model.series(upper=1, whole=True) for _ in range(2))
    above, held = model.series(), model.series()
    shares = [model.series(upper=1, cost=point["cost"] - points[0]["cost"]) for point in points]  # (22)
    lags, typed = [kind["lag"] for kind in kinds] + [np.inf], []
    for kind, later in zip(kinds, lags[1:], strict=True):
        too_late = (time + unit["time_down_t0"] >= later) & (time + 1 < later)  # (7)
        typed.append(model.series(upper=~too_late, cost=kind["cost"], whole=True))
    on_start, on_stop = (max(high - unit[f"ramp_{key}_limit"], 0) for key in ("startup", "shutdown"))
    before = was_on * (unit["power_output_t0"] - low)
    model.row([(stop[0], on_stop)], most=was_on * (high - low) - before)  # (10)
    for t in range(periods):
        last_on, last_mw = ([(on[t - 1], -1.0)], [(above[t - 1], -1.0)]) if t else ([], [])
        given_on, given_mw = (0, 0) if t else (was_on, before)
        model.row([(on[t], 1), *last_on, (start[t], -1), (stop[t], 1)], given_on, given_on)  # (6), (12)
        if t + 1 >= up:
            model.row([*((each, 1) for each in start[t + 1 - up : t + 1]), (on[t], -1)], most=0)  # (13)
        if t + 1 >= down:
            model.row([*((each, 1) for each in stop[t + 1 - down : t + 1]), (on[t], 1)], most=1)  # (14)
        for kind, lag, later in zip(typed, lags, lags[1:], strict=False):
            if t + 1 >= later:
                model.row([(kind[t], 1), *((stop[t - i], -1) for i in range(lag, later))], most=0)  # (15)
        model.row([(start[t], -1), *((kind[t], 1) for kind in typed)], 0, 0)  # (16)
        used = [(above[t], 1), (held[t], 1)]
        model.row([*used, (on[t], low - high), (start[t], on_start)], most=0)  # (17)
        if t + 1 < periods:
            model.row([*used, (on[t], low - high), (stop[t + 1], on_stop)], most=0)  # (18)
        model.row([*used, *last_mw], most=unit["ramp_up_limit"] + given_mw)  # (8), (19)
        model.row([(above[t], 1), *last_mw], least=given_mw - unit["ramp_down_limit"])  # (9), (20)
        widths = [(share[t], points[0]["mw"] - p["mw"]) for share, p in zip(shares, points, strict=True)]
        model.row([(above[t], 1), *widths], 0, 0)  # (21)
        model.row([(on[t], -1), *((share[t], 1) for share in shares)], 0, 0)  # (23)
    return on, above, held
