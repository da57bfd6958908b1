"""Every PGLib case of up to 10,000 buses that has several areas or zones, against its joint solve."""

import re
import sys

import gridseam
from benchmarks import rounds, scenarios
from benchmarks.baselines.shift_factors import ShiftFactors
from benchmarks.table import Table, small
from gridseam.grids.catalogue import cases_in
from gridseam.scenario import Study
from tests.support.power_flow import broken_limits

MOST_BUSES, EXACT = 10_000, 1e-6


def partition(case: str) -> str | None:
    buses = gridseam.read_case(case).buses
    return next((by for by in ("area", "zone") if len(set(getattr(buses, by)[buses.on])) > 1), None)


def clears(study: Study) -> bool:
    try:
        return rounds.play(study).cost is not None
    except gridseam.InfeasibleError:
        return False


def main() -> int:
    table, gaps, infeasible = Table(), [], []
    for name in sys.argv[1:] or cases_in("pglib"):
        case, size = f"pglib:{name}", re.search(r"\d+", name)
        if not size or int(size[0]) > MOST_BUSES or not (by := partition(case)):
            continue
        print(name, file=sys.stderr, flush=True)
        study = scenarios.load(f"{case} by {by}").consenting({}, "auto")
        assert study.split
        try:
            best = ShiftFactors().solve(gridseam.AreaModel(study.split.whole, cost_segments=4)).cost
        except ArithmeticError:
            infeasible.append(name)
            table.require(not clears(study), f"{name}: it clears, but the baseline finds no optimum")
            continue
        round_ = rounds.play(study)
        gap = rounds.true_gap(table, name, round_, best)
        gaps.append((1.0, 1.0) if gap is None else (abs(gap), round_.certified_gap or 0.0))
        table.require(max(gaps[-1]) <= EXACT, f"{name}: {round_.status}, with the gaps {gaps[-1]}")
        if gap is not None:
            broken = broken_limits(case, study.split.generation_mw(round_.generation_mw)[0])
            table.faults += [f"{name}: {line}" for line in broken[:3]]
    row = {"Cases": str(len(gaps)), "Within 1e-6": str(sum(max(each) <= EXACT for each in gaps))}
    row |= {
        f"Worst {kind} gap": small(max(each[i] for each in gaps))
        for i, kind in enumerate(("true", "certified"))
    }
    table.add(row | {"Left out: no joint optimum": str(len(infeasible))})
    print(table.markdown())
    print("No joint optimum:", *infeasible, file=sys.stderr)
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
