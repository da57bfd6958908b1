"""AC offers against pandapower's optimal power flow, and their growth with buses and periods."""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

import gridseam
from benchmarks.capped import timed
from benchmarks.scenarios import feeder_grid
from benchmarks.table import Table, figure, small
from gridseam import Effort, FeederModel
from tests.ac.feeders import STRESSES, ac_model, boundary, runopp, stressed
from tests.support.reference import REFERENCE

WITHIN = 1e-3


def seconds(model: FeederModel, periods: int = 1, effort: Effort | None = None) -> float:
    return timed(lambda: gridseam.project(replace(model), boundary(periods), effort), 6.0).seconds


def against_pandapower(table: Table, stress: str) -> None:
    """pandapower is asked at the price of each of the offer's segments."""
    net, effort = stressed("case141", stress), Effort(tolerance=WITHIN / 4)
    model = ac_model(net)
    vertices = gridseam.project(model, boundary(), effort).periods[0].projection.vertices
    prices = np.diff(vertices[:, 1]) / np.diff(vertices[:, 0])
    theirs = [timed(partial(runopp, net, price), 0.0) for price in prices]
    errors = [
        ((vertices @ [-price, 1]).min() - run.value.res_cost)
        / max(abs(run.value.res_cost), np.ptp(vertices[:, 1]))
        for price, run in zip(prices, theirs, strict=True)
        if run.value is not None and price > 0
    ]
    table.require(max(errors) <= WITHIN, f"case141 at high {stress} is {small(max(errors))} off")
    label = f"case141 at high {stress}, {len(vertices)} points, within {small(max(errors))}"
    add(table, label, seconds(model, effort=effort), "`runopp`", sum(run.seconds for run in theirs))


def add(table: Table, label: str, own_s: float, other: str, other_s: float) -> None:
    row = {
        "AC offer": label,
        "Seconds": figure(own_s, 2),
        "Against": other,
        "Ratio": figure(own_s / other_s, 2),
    }
    table.add(row)


def main() -> int:
    warnings.simplefilter("ignore")
    gridseam.prepare()
    table = Table()
    for stress in STRESSES:
        against_pandapower(table, stress)
    linear = FeederModel(gridseam.read_case(REFERENCE / "dn2401.m"), cost_segments=4)
    add(table, "dn2401", seconds(replace(linear, power_flow="ac")), "its linear offer", seconds(linear))
    short, long = (FeederModel(feeder_grid(count), cost_segments=4, power_flow="ac") for count in (20, 200))
    add(table, "2,401 buses", seconds(long), "241 buses", seconds(short))
    model = ac_model(stressed("case33bw", "feed-in"))
    add(table, "case33bw, 96 periods", seconds(model, 96), "24 periods", seconds(model, 24))
    print(table.markdown())
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
