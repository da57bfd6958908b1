"""What reserves cost in time and upload, and whether they can be called. Exit code 1: a check failed."""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import gridseam
from benchmarks.baselines.merged_mip import merged_mip, run_highs
from benchmarks.commitment import SHORTAGE_COST, one_round
from benchmarks.table import Table, figure
from gridseam.protocol.submission import Submission
from gridseam.scenario.study import Study
from gridseam.study.request import requested_study
from tests.support.power_flow import broken_limits, tables

LARGE, UP_SHARE, DOWN_SHARE = "matpower:case_ACTIVSg2000", 0.03, 0.01
DAYS = {"15 July": ("", False), "15 July, own": ("", True), "3 April": ("april", False)}


def broken_when_called(rts: Path, folder: str, study: Study, clearing: gridseam.Clearing) -> list[str]:
    """By a power flow of the whole case at each second point, from the files and each unit's figures."""
    assert study.split
    done = {
        n: gridseam.dispatch(m, study.boundaries[n], clearing.setpoints[n]) for n, m in study.models.items()
    }
    output, on, up, down = (
        study.split.generation_mw({name: getattr(each, key) for name, each in done.items()})
        for key in ("generation_mw", "committed", "reserve_up_mw", "reserve_down_mw")
    )
    loads, limits, needs = (
        np.genfromtxt(rts / folder / f"{name}.csv", delimiter=",")
        for name in ("loads", "unit-limits", "reserves")
    )
    broken, (link,) = [], study.split.dc_tie_rows
    for t in range(len(output)):
        for name, sign, held, column in (("up", 1, up[t], 2), ("down", -1, down[t], 3)):
            case = tables(rts / "case.m")
            bus, gen = case["bus"], case["gen"]
            bus[np.searchsorted(bus[:, 0], loads[0, 1:]), 2] = loads[t + 1, 1:]
            for row in needs[needs[:, 0] == t + 1]:
                own = bus[:, 6] == row[1]
                bus[own, 2] *= 1 + sign * row[column] / bus[own, 2].sum()
            now = limits[limits[:, 0] == t + 1]
            gen[now[:, 1].astype(int) - 1, 8] = now[:, 2]
            gen[:, 7] *= on[t]
            flow, ends = clearing.called_flows_mw[name][link][t], case["dcline"][0]
            found = broken_limits(
                case, output[t] + sign * held, injections_mw={ends[0]: -flow, ends[1]: flow}
            )
            found += ["the dc line is over its limit"] * int(abs(flow) > ends[10] + 1e-3)
            found += ["a unit cannot ramp so fast"] * int(
                (held > gen[:, 18] / 3 + 1e-3)[gen[:, 18] > 0].any()
            )
            broken += [f"period {t + 1}, {name}: {each}" for each in found]
    return broken


def day(rts: Path, name: str, table: Table, times: float) -> None:
    folder, own = DAYS[name]
    files = {
        key: str(rts / folder / f"{key.replace('_', '-')}.csv")
        for key in ("loads", "unit_limits", "reserves")
    }
    settings = {"commitment": str(rts / "commitment.csv"), "shortage_cost": SHORTAGE_COST, "cost_segments": 4}
    study = requested_study(str(rts / "case.m"), files | settings | {"own_reserves": own}, whole_series=True)
    clearing, seconds = one_round(study)
    cost, broken = clearing.objective or 0.0, broken_when_called(rts, folder, study, clearing)
    table.require(not broken, f"{name}: {broken[:3]}")
    merged = run_highs(merged_mip(study), times * seconds, lambda best, _: best <= cost * (1 + 1e-7))
    table.require((clearing.lower_bound or 0.0) <= merged.cost, f"{name}: the bound is above a cost")
    reached = merged.cost <= cost * (1 + 1e-7)
    table.add(
        {
            "Day": name,
            "Cost": f"{cost:,.0f}",
            "Certified gap": f"{clearing.gap:.2%}",
            "Limits broken": str(len(broken)),
            "Round, s": figure(seconds, 2),
            "Merged MIP, s": figure(merged.seconds, 2) if reached else f"> {figure(times * seconds, 2)}",
        }
    )


def large(table: Table) -> None:
    buses = gridseam.read_case(LARGE).buses
    loads = np.bincount(buses.area, buses.load_mw)
    rows = [f"{area},{UP_SHARE * mw},{DOWN_SHARE * mw}" for area, mw in enumerate(loads) if mw]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "needs.csv").write_text("\n".join(["area,up_mw,down_mw", *rows]))
        studies = [
            requested_study(LARGE, {"cost_segments": 4} | keys, whole_series=True)
            for keys in ({}, {"reserves": str(path)})
        ]
    found = []
    for study in studies:
        clearing, seconds = min((one_round(study) for _ in range(3)), key=lambda each: each[1])
        joint = gridseam.solve_jointly(study.network, study.models).cost or 0.0
        table.require(abs((clearing.cost or 0.0) / joint - 1) < 1e-6, "the round is off the joint optimum")
        offers = (
            gridseam.project(replace(model), study.boundaries[name], consent=study.consent(name))
            for name, model in study.models.items()
        )
        found.append((seconds, sum(len(Submission.from_offer(each).encode().body) for each in offers) / 1e3))
    found.append(tuple(np.divide(found[1], found[0])))
    for name, (seconds, kilobytes) in zip(("Energy alone", "With reserves", "Ratio"), found, strict=True):
        table.add({"ACTIVSg2000": name, "Round, s": figure(seconds, 2), "Uploads, kB": figure(kilobytes, 3)})


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reserves", description=__doc__)
    parser.add_argument("--rts", type=Path, metavar="FOLDER", help="measure RTS-GMLC's days instead")
    parser.add_argument(
        "--times", type=float, default=10.0, help="stop the merged MIP at so many rounds' time"
    )
    options, table = parser.parse_args(), Table()
    gridseam.run("gridseam:rts24")  # loads the kernels
    for name in DAYS if options.rts else ():
        day(options.rts, name, table, options.times)
    if not options.rts:
        large(table)
    print(table.markdown())
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
