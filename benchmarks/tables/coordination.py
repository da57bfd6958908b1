"""The time of a round against the joint solve, for many areas and for many feeders."""

from benchmarks import rounds
from benchmarks.table import Settings, Table, figure, small


def many_areas(settings: Settings) -> Table:
    """A round of 20 and 40 areas against the joint solve."""
    table = Table()
    for name in ["ring3"] if settings.quick else ["sg200x20", "sg200x40", "sg500x20", "sg500x40"]:
        table.add(_row(table, name, settings.seed))
    return table


def many_feeders(settings: Settings) -> Table:
    """A round of 50 to 2,000 feeders against the joint solve, and how coordination grows."""
    table = Table()
    for count in (5, 50) if settings.quick else (50, 200, 2000):
        name = f"td{count}"
        row = _row(table, name, settings.seed)
        each_s = rounds.first_round(name, settings.seed).coordination_s / count
        table.add(row | {"Coordination per feeder, ms": figure(1e3 * each_s, 2)})
    return table


def _row(table: Table, name: str, seed: int | None) -> dict[str, str]:
    round_, joint, best = (
        rounds.first_round(name, seed),
        rounds.joint_solve(name, seed),
        rounds.optimum(name, seed),
    )
    cost = joint.value
    table.require(
        cost is not None and abs(cost - best.value) <= rounds.ROUNDING * abs(best.value),
        f"{name}: gridseam's joint solve costs {cost}, and the baselines' own {best.value}",
    )
    return {
        "Scenario": name,
        "Slowest projection, s": figure(round_.projection_s),
        "Coordination, s": figure(round_.coordination_s),
        "Joint solve, s": figure(joint.seconds),
        "HiGHS alone, s": figure(best.seconds),
        "Round / joint solve": figure(round_.seconds / joint.seconds, 2),
        "True gap": small(rounds.true_gap(table, name, round_, best.value)),
    }
