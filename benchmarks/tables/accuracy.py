"""How near one round comes to the joint optimum, and how near it can prove to be."""

from benchmarks import rounds, scenarios
from benchmarks.rounds import Round
from benchmarks.table import NONE, Settings, Table, figure, small, verdict
from tests.support.power_flow import broken_limits

PGLIB = ["pglib:case24_ieee_rts", "pglib:case39_epri", "pglib:case73_ieee_rts", "pglib:case179_goc"]
# The largest true gap that each may have. None: it only has to clear.
TARGETS: dict[str, float | None] = {
    **dict.fromkeys(PGLIB, 1e-6),
    **dict.fromkeys((f"{name}__api" for name in PGLIB), 1e-4),
    "pglib:case588_sdet": 1e-3,
    "matpower:case_ACTIVSg2000": None,
    **dict.fromkeys(["ring3", "ring3-dc", "td200", "td-dn2401", "sg200x20", "sg500x40"], 1e-6),
    "sg500x20-six": 1e-4,
}
QUICK = ["pglib:case39_epri", "ring3-dc"]
FOCUSED = {"sg500x20-six": (1e-5, 1e-3), "pglib:case588_sdet": None}  # the true and the certified target
EARLIER_LOADS = 0.98


def gaps(settings: Settings) -> Table:
    """True and certified gap after one round of vertices, with and without `--previous`."""
    table, seed = Table(), settings.seed
    for name in QUICK if settings.quick else TARGETS:
        round_, target = rounds.first_round(name, seed, "vertices"), TARGETS[name]
        row, gap = _row(table, name, name, seed, round_)
        met = gap is not None and (target is None or gap <= target)
        table.add(row | {"Target": verdict("clears" if target is None else _power(target), met)})
    for name in QUICK[:1] if settings.quick else FOCUSED:
        study, targets = rounds.study(name, seed), FOCUSED.get(name)
        round_ = rounds.play(study, rounds.play(scenarios.with_loads(study, EARLIER_LOADS)).focus)
        row, gap = _row(table, f"{name} `--previous`", name, seed, round_)
        row["Target"] = NONE
        if targets:
            reached = zip((gap, round_.certified_gap), targets, strict=True)
            met = all(value is not None and value <= target for value, target in reached)
            row["Target"] = verdict(" and ".join(map(_power, targets)), met)
        table.add(row)
    return table


def _row(
    table: Table, label: str, name: str, seed: int | None, round_: Round
) -> tuple[dict[str, str], float | None]:
    study = rounds.study(name, seed)
    gap = rounds.true_gap(table, label, round_, rounds.optimum(name, seed).value)
    if study.split and gap is not None:
        broken = broken_limits(name, study.split.generation_mw(round_.generation_mw)[0])
        table.faults += [f"{label}: in a power flow of the whole grid, {line}" for line in broken[:3]]
    row = {
        "Case": label,
        "Exact offers": f"{round_.exact} of {len(round_.uploads)}",
        "Slowest projection, s": figure(round_.projection_s, 2),
        "Coordination, s": figure(round_.coordination_s, 2),
        "Largest upload, kB": figure(max(round_.uploads.values()) / 1e3, 2),
        "True gap": round_.status if gap is None else small(gap),
        "Certified gap": small(round_.certified_gap),
    }
    return row, gap


def _power(target: float) -> str:
    return small(target).replace("1.0e", "1e")
