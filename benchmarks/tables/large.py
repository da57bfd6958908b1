"""Large public cases in one round, against two joint solves."""

from functools import partial
from statistics import median

from benchmarks import rounds
from benchmarks.baselines import shift_factors
from benchmarks.capped import repeated
from benchmarks.table import Settings, Table, figure, small
from gridseam import AreaModel
from tests.support.power_flow import broken_limits
from tests.support.public import LARGE

EXACT = 1e-6


def large(settings: Settings) -> Table:
    """Twelve public cases of up to 10,000 buses, against HiGHS on the joint LP and on shift factors."""
    table, ratios = Table(), []
    for case, by, best in LARGE[:2] if settings.quick else LARGE:
        name = f"{case} by {by}"
        study, round_, joint = (
            rounds.study(name, None),
            rounds.first_round(name, None),
            rounds.optimum(name, None),
        )
        assert study.split
        runs = repeated(partial(shift_factors.solve, AreaModel(study.split.whole, cost_segments=4)), 2.0)
        cost, seconds = min((run.value for run in runs), key=lambda run: run[1])
        gap = rounds.true_gap(table, name, round_, best)
        table.require(
            max(abs(cost / best - 1), abs(joint.value / best - 1)) < EXACT, f"{name}: a baseline is off"
        )
        table.require(gap is not None and (round_.certified_gap or 1.0) <= EXACT, f"{name}: not exact")
        broken = broken_limits(case, study.split.generation_mw(round_.generation_mw)[0])
        table.faults += [f"{name}: in a power flow of the whole grid, {line}" for line in broken[:3]]
        ratios.append(round_.seconds / joint.seconds)
        table.add(
            {
                "Case": name.partition(":")[2],
                "Slowest projection, ms": figure(1e3 * round_.projection_s, 2),
                "Coordination, ms": figure(1e3 * round_.coordination_s, 2),
                "Round / joint LP": figure(ratios[-1], 2),
                "Round / shift factors": figure(round_.seconds / seconds, 2),
                "Largest upload, kB": figure(max(round_.uploads.values()) / 1e3, 2),
                "True gap": small(gap),
            }
        )
    for label, ratio in (("Median", median(ratios)), ("Worst", max(ratios))):
        table.add({"Case": label, "Round / joint LP": figure(ratio, 2)})
    return table
