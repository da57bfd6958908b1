"""Days with commitment: one round against HiGHS on the merged MIP. Exit code 1: a cross-check failed."""

import argparse
import math
import resource
import statistics
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import gridseam
from benchmarks.baselines.merged_mip import merged_mip, run_highs
from benchmarks.baselines.pglib_uc import library_mip
from benchmarks.baselines.pypsa_day import seconds_in_pypsa
from benchmarks.table import Table, figure
from gridseam.grids.catalogue import locate
from gridseam.protocol.submission import Submission
from gridseam.round.clear import clear_round
from gridseam.scenario.study import Study
from gridseam.study.request import requested_study

SHORTAGE_COST, WITHIN = 5000.0, 0.005
_RTS = "01-27 02-09 03-05 04-03 05-05 06-09 07-06 08-12 09-20 10-27 11-25 12-23"
LIBRARY = (
    *(f"rts_gmlc/2020-{day}" for day in _RTS.split()),
    *("ca/2014-09-01_reserves_0", "ca/2015-03-01_reserves_3", "ca/Scenario400_reserves_1"),
    "ferc/2015-07-01_lw",
)


class Day(NamedTuple):
    name: str
    case: str
    options: dict[str, Any]


def days(rts: Path | None) -> Iterator[Day]:
    for name, folder, scale in (
        ("15 July", "", 1.0),
        ("3 April", "april", 1.0),
        ("15 July, load x 1.4", "", 1.4),
    ):
        if rts:
            tables = {"loads": f"{folder}/loads.csv", "unit_limits": f"{folder}/unit-limits.csv"}
            files = {
                key: f"{rts}/{path}" for key, path in (tables | {"commitment": "commitment.csv"}).items()
            }
            settings = {
                "periods": 24,
                "load_scale": scale,
                "shortage_cost": SHORTAGE_COST,
                "cost_segments": 4,
            }
            yield Day(name, str(rts / "case.m"), files | settings)
    yield from (Day(name, f"pglib-uc:{name}", {}) for name in LIBRARY)


def one_round(study: Study) -> tuple[gridseam.Clearing, float]:
    """Also the CPU time of the slowest projection and of the coordination, with the wire between them."""
    bodies, seconds = {}, []
    for name, model in study.models.items():
        start = time.process_time()
        offer = gridseam.project(replace(model), study.boundaries[name], consent=study.consent(name))
        bodies[name] = Submission.from_offer(offer).encode().body
        seconds.append(time.process_time() - start)
    start = time.process_time()
    offers = {name: Submission.decode(body).to_offer() for name, body in bodies.items()}
    return clear_round(study.network, offers).clearing, max(seconds) + time.process_time() - start


def measure(day: Day, table: Table, times: float, library: bool, pypsa: bool) -> float:
    """The ratio of the times. Where HiGHS is stopped first, the true one is lower."""
    study = requested_study(day.case, day.options, whole_series=True)
    clearing, seconds = one_round(study)
    cost, bound, gap = clearing.objective, clearing.lower_bound, clearing.gap
    assert cost is not None, clearing.message
    assert bound is not None
    assert gap is not None
    merged = run_highs(merged_mip(study), times * seconds, lambda best, _: best <= cost * (1 + 1e-7))
    reached = merged.cost <= cost * (1 + 1e-7)
    table.require(bound <= merged.cost * (1 + 1e-7), f"{day.name}: the bound is above a cost")
    ratio = seconds / merged.seconds if reached else 1 / times
    row = {
        "Day": day.name,
        "Cost": f"{cost:,.0f}",
        "Certified gap": f"{gap:.2%}",
        "Round, s": figure(seconds, 2),
        "Merged MIP, s": figure(merged.seconds, 2) if reached else f"> {figure(times * seconds, 2)}",
        "Ratio": f"{'' if reached else '< '}{ratio:.2f}",
    }
    if day.options and pypsa:
        assert study.split
        whole = gridseam.AreaModel(study.split.whole, load_scale=day.options["load_scale"])
        in_pypsa = seconds_in_pypsa(whole, study.network.periods, gap, SHORTAGE_COST)
        row["PyPSA, s"] = figure(in_pypsa, 2) if math.isfinite(in_pypsa) else "no answer"
    elif not day.options and cost <= bound * (1 + WITHIN) and not library:
        row["Above the library's best"] = f"at most {cost / bound - 1:.2%}"
    elif not day.options:
        # Once its bound is so high, no cost that it may still find is 0.5% below the round's.
        theirs = library_mip(locate(day.case))
        found = run_highs(theirs, 10 * seconds, lambda _, least: cost <= least * (1 + WITHIN))
        table.require(bound <= found.cost * (1 + 1e-7), f"{day.name}: the bound is above the library's cost")
        table.require(cost >= found.bound * (1 - 1e-4), f"{day.name}: the cost is below the library's bound")
        proved = cost <= found.bound * (1 + WITHIN)
        above = f"{cost / found.cost - 1:.2%}" if math.isfinite(found.cost) else "it found none"
        row["Above the library's best"] = f"at most {cost / found.bound - 1:.2%}" if proved else above
    table.add(row)
    return ratio


def own_commitment(day: Day, table: Table) -> None:
    shared = gridseam.run(day.case, **day.options)
    row, previous = {"Day": day.name}, None
    for heading in ("Cold", "After that round", "After a shared round"):
        result = gridseam.run(day.case, **day.options, commit="own", previous=previous)
        previous = result if heading == "Cold" and result.total_cost is not None else shared
        if result.total_cost is None or shared.total_cost is None:
            row[heading] = result.status
            continue
        own, best = ((each.total_cost or 0.0) + (each.shortage_cost or 0.0) for each in (result, shared))
        row[heading] = f"{own / best - 1:.1%} ({'none' if result.gap is None else f'{result.gap:.1%}'})"
    table.add(row)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.commitment", description=__doc__)
    parser.add_argument("days", nargs="*", metavar="DAY", help="only those whose names hold one of these")
    parser.add_argument("--rts", type=Path, metavar="FOLDER", help="with RTS-GMLC's days as side tables")
    parser.add_argument(
        "--times", type=float, default=2.5, help="stop the merged MIP at so many rounds' time"
    )
    parser.add_argument(
        "--library", action="store_true", help="solve its formulation even where the gap suffices"
    )
    parser.add_argument("--no-pypsa", action="store_true", help="leave out PyPSA")
    parser.add_argument(
        "--own", action="store_true", help="measure the loss of `own` against `shared` instead"
    )
    options, table = parser.parse_args(), Table()
    chosen = [day for day in days(options.rts) if any(part in day.name for part in options.days or [""])]
    if options.own:
        for day in chosen:
            own_commitment(day, table)
        print(table.markdown())
        return 0
    gridseam.run("gridseam:day9", mip_nodes=0)  # loads the kernels
    ratios = [measure(day, table, options.times, options.library, not options.no_pypsa) for day in chosen]
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    summary = f"The median ratio is {statistics.median(ratios):.2f}. All this took at most {peak_gb:.1f} GB."
    print(table.markdown(), summary, sep="\n\n")
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
