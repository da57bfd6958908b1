"""How near one round comes to the joint optimum, and how near it can prove to be."""

from benchmarks import rounds, scenarios
from benchmarks.rounds import Round
from benchmarks.table import Settings, Table, figure, small
from tests.support.power_flow import broken_limits

PGLIB = ["pglib:case24_ieee_rts", "pglib:case39_epri", "pglib:case73_ieee_rts", "pglib:case179_goc"]
CASES = [
    *PGLIB,
    *(f"{name}__api" for name in PGLIB),
    *("pglib:case588_sdet", "matpower:case_ACTIVSg2000"),
    *("ring3", "ring3-dc", "td200", "td-dn2401", "sg200x20", "sg500x40", "sg500x20-six"),
]
QUICK = ["pglib:case39_epri", "ring3-dc"]
FOCUSED = ["sg500x20-six", "pglib:case588_sdet"]
EARLIER_LOADS = 0.98


def gaps(settings: Settings) -> Table:
    """True and certified gap after one round of vertices, with and without `--previous`."""
    table, seed = Table(), settings.seed
    for name in QUICK if settings.quick else CASES:
        table.add(_row(table, name, name, seed, rounds.first_round(name, seed, "vertices")))
    for name in QUICK[:1] if settings.quick else FOCUSED:
        study = rounds.study(name, seed)
        round_ = rounds.play(study, rounds.play(scenarios.with_loads(study, EARLIER_LOADS)).focus)
        table.add(_row(table, f"{name} `--previous`", name, seed, round_))
    return table


def _row(table: Table, label: str, name: str, seed: int | None, round_: Round) -> dict[str, str]:
    study = rounds.study(name, seed)
    gap = rounds.true_gap(table, label, round_, rounds.optimum(name, seed).value)
    if study.split and gap is not None:
        broken = broken_limits(name, study.split.generation_mw(round_.generation_mw)[0])
        table.faults += [f"{label}: in a power flow of the whole grid, {line}" for line in broken[:3]]
    return {
        "Case": label,
        "Exact offers": f"{round_.exact} of {len(round_.uploads)}",
        "Slowest projection, s": figure(round_.projection_s, 2),
        "Coordination, s": figure(round_.coordination_s, 2),
        "Largest upload, kB": figure(max(round_.uploads.values()) / 1e3, 2),
        "True gap": round_.status if gap is None else small(gap),
        "Certified gap": small(round_.certified_gap),
    }
