"""Pools of cars and heat pumps: the growth from 1,000 to 10,000 devices, against HiGHS on each device."""

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gridseam
from benchmarks.table import Table, figure
from gridseam.lp import Builder, solve
from gridseam.models.fleet import answers
from gridseam.offers.pools import pooled
from gridseam.offers.tie_limits import build_within_reach
from gridseam.protocol.submission import Submission
from tests.devices.fleets import Day, write_fleet

_RUNS = 2
_USUAL = 400  # devices, for which the feeder has its own size
HEADINGS = (
    "Projection, s",
    "Dispatch, s",
    "Both, s",
    "Dispatch after a restart, s",
    "Upload, kB",
    "HiGHS, s",
)
UPLOAD_GROWTH, TIME_GROWTH, SHARE_OF_HIGHS = 1.5, 12, 0.2


def day_with(devices: int, folder: Path, periods: int = 96) -> Day:
    """The feeder grows with its devices, so that its limits bind alike."""
    day = Day.read(write_fleet(folder, 0, devices * 9 // 10, devices // 10, periods, pool=15))
    grid, size = day.town.grid, devices / _USUAL

    def grown(table: str, *keys: str) -> object:
        own = getattr(grid, table)
        return replace(own, **{key: size * getattr(own, key) for key in keys})

    costs = tuple(
        replace(
            cost, coefficients=tuple(cost.coefficients * size ** np.arange(2.0 - len(cost.coefficients), 2))
        )
        for cost in grid.units.cost
    )
    grid = replace(
        grid,
        base_mva=size * grid.base_mva,
        buses=grown("buses", "load_mw", "load_mvar", "shunt_mvar"),
        units=replace(grown("units", "min_mw", "max_mw", "min_mvar", "max_mvar"), cost=costs),
        branches=grown("branches", "rating_mva"),
    )
    feeders = [day.network.feeders[0].model_copy(update={"limit_mw": 5 * size})]
    return Day(day.network.model_copy(update={"feeders": feeders}), day.tso, replace(day.town, grid=grid))


def timed(work: Callable, *arguments: object, **keys: object) -> tuple[float, Any]:
    start = time.process_time()
    result = work(*arguments, **keys)
    return time.process_time() - start, result


def measure(day: Day) -> list[float]:
    """CPU times. Each step gets a fresh model, as in an agent."""
    boundary, consent = day.boundary, gridseam.Consent(form="factored")
    projection, offer = timed(gridseam.project, replace(day.town), boundary, consent=consent)
    setpoint = gridseam.clear(day.network, {"town": offer}, resident={"tso": day.tso}).setpoints["town"]
    dispatch, done = timed(gridseam.dispatch, replace(day.town), boundary, setpoint)
    day.check_devices(done)
    pooled._recent.clear()
    restarted, done = timed(gridseam.dispatch, replace(day.town), boundary, setpoint)
    day.check_devices(done)
    builder = Builder()
    periods = day.town.build(builder, boundary)
    program = build_within_reach(builder, boundary, periods)
    program.cost[[each.columns[0] for each in periods]] -= setpoint.prices[boundary.buses[0]]
    upload_kb = len(Submission.from_offer(offer).encode().body) / 1e3
    return [projection, dispatch, projection + dispatch, restarted, upload_kb, timed(solve, program)[0]]


def main() -> int:
    table, found = Table(), []
    gridseam.prepare()
    answers.prepare()
    with tempfile.TemporaryDirectory() as folder:
        measure(day_with(_USUAL, Path(folder), 8))  # so that no import is timed
        for devices in (1_000, 10_000):
            day = day_with(devices, Path(folder))
            found.append(np.min([measure(day) for _ in range(_RUNS)], axis=0))
            cells = (figure(value, 2) for value in found[-1])
            table.add({"Devices": f"{devices:,}", **dict(zip(HEADINGS, cells, strict=True))})
    growth, share = np.divide(found[1], found[0]), found[1][2] / found[1][-1]
    table.add(
        {"Devices": "Growth", **{key: f"{each:.1f}x" for key, each in zip(HEADINGS, growth, strict=True)}}
    )
    table.require(growth[4] <= UPLOAD_GROWTH, f"the upload grows more than {UPLOAD_GROWTH} times")
    table.require(growth[2] <= TIME_GROWTH, f"the agent's time grows more than {TIME_GROWTH} times")
    table.require(share <= SHARE_OF_HIGHS, f"the agent takes more than {SHARE_OF_HIGHS} of HiGHS's time")
    print(
        f"{table.markdown()}\n\nAt 10,000 devices, projection and dispatch took {share:.2f} of HiGHS's time."
    )
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
