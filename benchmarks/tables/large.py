"""Large public cases in one round, against two joint solves."""

from statistics import median, median_low

from benchmarks import rounds
from benchmarks.baselines.shift_factors import ShiftFactors, Solved
from benchmarks.capped import repeated
from benchmarks.table import Settings, Table, figure, small
from gridseam import AreaModel
from gridseam.grids.grid import Grid
from tests.support.power_flow import broken_limits
from tests.support.public import LARGE

EXACT = 1e-6


def on_shift_factors(whole: Grid, budget_s: float) -> Solved:
    """With the median of each time."""
    runs = repeated(lambda: ShiftFactors().solve(AreaModel(whole, cost_segments=4)), budget_s)
    return Solved(*map(median_low, zip(*(run.value for run in runs), strict=True)))


def large(settings: Settings) -> Table:
    """Twelve public cases of up to 10,000 buses, against HiGHS on the joint LP and on shift factors."""
    table, ratios = Table(), list[dict[str, float]]()
    for case, by, best in LARGE[:2] if settings.quick else LARGE:
        name = f"{case} by {by}"
        study, round_, joint = (
            rounds.study(name, None),
            rounds.first_round(name, None),
            rounds.optimum(name, None),
        )
        assert study.split
        shifted = on_shift_factors(study.split.whole, 2.0)
        gap = rounds.true_gap(table, name, round_, best)
        table.require(
            max(abs(shifted.cost / best - 1), abs(joint.value / best - 1)) < EXACT,
            f"{name}: a baseline is off",
        )
        table.require(gap is not None and (round_.certified_gap or 1.0) <= EXACT, f"{name}: not exact")
        broken = broken_limits(case, study.split.generation_mw(round_.generation_mw)[0])
        table.faults += [f"{name}: in a power flow of the whole grid, {line}" for line in broken[:3]]
        times = {
            "joint LP": joint.seconds,
            "shift factors": shifted.seconds,
            "their solve alone": shifted.solving_s,
        }
        ratios.append({f"Round / {name}": round_.seconds / seconds for name, seconds in times.items()})
        table.add(
            {
                "Case": name.partition(":")[2],
                "Slowest projection, ms": figure(1e3 * round_.projection_s, 2),
                "Coordination, ms": figure(1e3 * round_.coordination_s, 2),
                **{heading: figure(ratio, 2) for heading, ratio in ratios[-1].items()},
                "Largest upload, kB": figure(max(round_.uploads.values()) / 1e3, 2),
                "True gap": small(gap),
            }
        )
    add_summary(table, ratios)
    return table


def add_summary(table: Table, ratios: list[dict[str, float]]) -> None:
    columns = {heading: [row[heading] for row in ratios] for heading in ratios[0]}
    table.add({"Case": "Median"} | {heading: figure(median(each), 2) for heading, each in columns.items()})
    table.add({"Case": "Worst"} | {heading: figure(max(each), 2) for heading, each in columns.items()})
