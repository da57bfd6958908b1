"""Rolling studies: how time and memory grow with the days, and with a folder, RTS-GMLC beside PyPSA."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import gridseam
from benchmarks.baselines.pypsa_day import seconds_in_pypsa
from benchmarks.table import Table, figure
from gridseam.grids.grid import Grid
from gridseam.grids.series import window, with_only

SHORTAGE_COST, GAP = 5000.0, 0.005
MOST_TIME, MOST_MEMORY = 11.0, 1.5  # for ten times the days


def growth(folder: Path) -> Table:
    """The command itself, on the built-in RTS-24 with made-up loads. Each run is a process of its own."""
    table, used, grid = Table(), [], gridseam.read_case("gridseam:rts24")
    for days in (7, 70):
        hours = np.arange(24 * days)
        shape = 0.75 + 0.2 * np.sin(hours * np.pi / 12) + 0.04 * np.sin(hours)
        loads, header = folder / f"loads{days}.csv", ",".join(["period", *map(str, grid.buses.number)])
        rows = np.c_[hours + 1, np.outer(shape, grid.buses.load_mw)]
        np.savetxt(loads, rows, fmt="%.6g", delimiter=",", header=header, comments="")
        options = [
            "--loads",
            loads,
            "--window",
            24,
            "--look-ahead",
            12,
            "--benefits",
            "--out",
            folder / str(days),
        ]
        command = [sys.executable, "-m", "gridseam_cli", "run", "gridseam:rts24", *map(str, options)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        used.append((usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3))
        table.require(status == 0, f"the study of {days} days failed")
        table.add(
            {"Days": str(days), "CPU seconds": figure(used[-1][0]), "Peak memory (MB)": figure(used[-1][1])}
        )
    seconds, memory = np.divide(used[1], used[0])
    table.add({"Days": "Ratio", "CPU seconds": figure(seconds, 2), "Peak memory (MB)": figure(memory)})
    table.require(seconds <= MOST_TIME and memory <= MOST_MEMORY, "time or memory grows too fast")
    return table


def beside_pypsa(year: Grid, count: int, cap_s: float) -> Table:
    """Days spread over the year, each by itself and with no stores. Slow units are on at first."""
    table, ratios = Table(), []
    first = replace(year.units, initial_h=np.where(year.units.min_down_h > 4, 48.0, -48.0))
    plain = with_only(replace(year, units=first), stores=np.empty(0, dtype=np.int64))
    gridseam.prepare()
    for day in ((np.arange(count) + 0.5) * year.series.periods / 24 / count).astype(int).tolist():
        grid, start = window(plain, 24, 24 * day), time.process_time()
        result = gridseam.run(grid, shortage_cost=SHORTAGE_COST, mip_gap=GAP).check()
        spent = time.process_time() - start
        theirs = seconds_in_pypsa(gridseam.AreaModel(grid), 24, GAP, SHORTAGE_COST, cap_s)
        ratios.append(theirs / spent)
        cells = {
            "Day": grid.series.labels[0][:10],
            "Gap": f"{result.gap:.2%}",
            "gridseam (CPU s)": figure(spent, 2),
        }
        table.add(cells | {"PyPSA (CPU s)": figure(theirs, 2), "Times faster": figure(ratios[-1], 2)})
    table.add({"Day": "Median", "Times faster": figure(float(np.median(ratios)), 2)})
    return table


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="RTS_Data, from github.com/GridMod/RTS-GMLC")
    parser.add_argument("--days", type=int, default=12, help="of the sample beside PyPSA")
    parser.add_argument("--cap", type=float, default=600.0, help="seconds for one of PyPSA's solves")
    options = parser.parse_args()
    if options.folder:
        table = beside_pypsa(gridseam.read_case(f"{options.folder}#ENERGY"), options.days, options.cap)
    else:
        with tempfile.TemporaryDirectory() as folder:
            table = growth(Path(folder))
    print(table.markdown())
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
