"""The time of a round against the joint solve, for many areas and for many feeders."""

from benchmarks import rounds
from benchmarks.table import NONE, Settings, Table, figure, small, verdict

# The most that the slowest projection and coordination may take, as a share of the joint solve.
SHARES = {"sg200x20": 1.0, "sg200x40": 1.0, "sg500x20": 1.0, "sg500x40": 1.0, "td200": 1 / 3}
BASE_FEEDERS = 200
# Growth counts as about linear while the time for each feeder stays within this factor.
LINEAR = 1.5


def many_areas(settings: Settings) -> Table:
    """A round of 20 and 40 areas against the joint solve."""
    table = Table()
    for name in ["ring3"] if settings.quick else ["sg200x20", "sg200x40", "sg500x20", "sg500x40"]:
        table.add(_row(table, name, settings.seed) | {"Target": _share_target(name, settings.seed)})
    return table


def many_feeders(settings: Settings) -> Table:
    """A round of 50 to 2,000 feeders against the joint solve, and how coordination grows."""
    table = Table()
    counts = (5, 50) if settings.quick else (50, BASE_FEEDERS, 2000)
    each_s = {}
    for count in counts:
        name = f"td{count}"
        row = _row(table, name, settings.seed)
        each_s[count] = rounds.first_round(name, settings.seed).coordination_s / count
        target = _share_target(name, settings.seed)
        if count == counts[-1] and BASE_FEEDERS in each_s:
            target = verdict("linear", each_s[count] <= LINEAR * each_s[BASE_FEEDERS])
        table.add(row | {"Coordination per feeder, ms": figure(1e3 * each_s[count], 2), "Target": target})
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


def _share_target(name: str, seed: int | None) -> str:
    if name not in SHARES:
        return NONE
    share = rounds.first_round(name, seed).seconds / rounds.joint_solve(name, seed).seconds
    return verdict(f"{SHARES[name]:.2g}", share <= SHARES[name])
