"""Pools of cars and heat pumps: the growth from 1,000 to 10,000 devices, against HiGHS on each device."""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import gridseam
from benchmarks.table import Table, figure
from gridseam.lp import Builder, solve
from gridseam.offers.tie_limits import build_within_reach
from gridseam.protocol.submission import Submission
from tests.devices.fleets import Day, write_fleet

_USUAL = 400  # devices, for which the feeder has its own size
HEADINGS = ("Projection, s", "Dispatch, s", "Upload, kB", "HiGHS on each device, s")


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


def measure(day: Day) -> list[float]:
    """CPU times. Each step gets a fresh model, as in an agent."""
    boundary, marks = day.boundary, [time.process_time()]
    offer = gridseam.project(replace(day.town), boundary, consent=gridseam.Consent(form="factored"))
    marks.append(time.process_time())
    setpoint = gridseam.clear(day.network, {"town": offer}, resident={"tso": day.tso}).setpoints["town"]
    marks.append(time.process_time())
    done = gridseam.dispatch(replace(day.town), boundary, setpoint)
    marks.append(time.process_time())
    day.check_devices(done)
    builder = Builder()
    periods = day.town.build(builder, boundary)
    program = build_within_reach(builder, boundary, periods)
    program.cost[[each.columns[0] for each in periods]] -= setpoint.prices[boundary.buses[0]]
    marks.append(time.process_time())
    solve(program)
    projection, _, dispatch, _, highs = np.diff([*marks, time.process_time()])
    return [projection, dispatch, len(Submission.from_offer(offer).encode().body) / 1e3, highs]


def main() -> int:
    table, found = Table(), []
    with tempfile.TemporaryDirectory() as folder:
        measure(day_with(_USUAL, Path(folder), 8))  # loads the kernels
        for devices in (1_000, 10_000):
            found.append(measure(day_with(devices, Path(folder))))
            cells = (figure(value, 2) for value in found[-1])
            table.add({"Devices": f"{devices:,}", **dict(zip(HEADINGS, cells, strict=True))})
    growth = (f"{after / before:.1f}x" for before, after in zip(*found, strict=True))
    table.add({"Devices": "Growth", **dict(zip(HEADINGS, growth, strict=True))})
    print(table.markdown())
    return 0


if __name__ == "__main__":
    sys.exit(main())
