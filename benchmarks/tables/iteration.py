"""One round against the many of ADMM."""

from functools import partial

from benchmarks import rounds
from benchmarks.baselines import admm
from benchmarks.capped import NoAnswer, capped
from benchmarks.table import NONE, Settings, Table, duration, figure, small

CASES = [
    "pglib:case24_ieee_rts",
    "pglib:case39_epri",
    "pglib:case73_ieee_rts",
    "pglib:case179_goc",
    "pglib:case588_sdet",
    "ring3-dc",
    "sg200x20",
    "sg500x20-six",
    "td50",
]
LOOSE, TIGHT = admm.Accuracy(1e-2, 1.0), admm.Accuracy(1e-4, 0.1)
PENALTIES = [10 ** (half / 2) for half in range(-6, 4)]
MAX_ROUNDS = 2000


def against_admm(settings: Settings) -> Table:
    """The rounds and the time that a tuned ADMM needs, beside gridseam's one round."""
    table, seed = Table(), settings.seed
    for name in ["ring3-dc"] if settings.quick else CASES:
        round_, best = rounds.first_round(name, seed), rounds.optimum(name, seed).value
        race = partial(admm.race, rounds.study(name, seed), best, (LOOSE, TIGHT), PENALTIES, MAX_ROUNDS)
        # The race stops by itself at the cap, to tell how far it came. It is killed only if it hangs.
        run = capped(partial(race, settings.cap_s), 2 * settings.cap_s)
        row = {
            "Case": name,
            "gridseam's true gap": small(rounds.true_gap(table, name, round_, best)),
            "gridseam, s": figure(round_.seconds, 2),
        }
        if isinstance(run, NoAnswer):
            table.add(row | {"ADMM rounds to 1e-2": f"no answer ({duration(run)})"})
            continue
        (loose, tight), played = run.value
        row["ADMM rounds to 1e-2"] = f"{loose.rounds:,}" if loose else f"> {played:,}"
        row["ADMM rounds to 1e-4"] = f"{tight.rounds:,}" if tight else f"> {played:,}"
        if tight:
            latency_s = (round_.seconds - tight.seconds) / max(tight.rounds - 1, 1)
            row["Its penalty"] = figure(tight.penalty, 1)
            row["ADMM to 1e-4, s"] = figure(tight.seconds, 2)
            row["Break-even latency, ms"] = figure(1e3 * latency_s, 2) if latency_s > 0 else NONE
        table.add(row)
    return table
