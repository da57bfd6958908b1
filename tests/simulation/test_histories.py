"""Seeded histories of markets and faults, through the real coordinator and agents on a virtual clock.

GRIDSEAM_SOAK=1 plays 10,000, in parts that `pytest -n` shares out. `History(seed).run()` plays one again.
"""

from collections import Counter

import pytest

from gridseam_agent import course
from gridseam_agent.records import Levels
from gridseam_coordinator.balance import grid_alarms, mismatches, repairs
from gridseam_coordinator.rounds import corrections, holding, refitting
from tests.simulation import grid
from tests.simulation.history import History
from tests.support.soak import SOAK

HISTORIES = 10_000 if SOAK else 50
_QUICK = 8
_PART = 500


def play(seeds, markets=True, only=None):
    counts = Counter()
    for seed in seeds:
        counts += History(seed, markets, only).run().referee.counts
    return counts


def test_a_few_histories():
    counts = play(range(_QUICK))
    assert min(counts["unacknowledged"], counts["store moved"]) > 0


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param([1904, 3148, 4224, 4816, 9877], id="a store without the fallback"),
        pytest.param([2386, 3042, 3644], id="a missed derating of the fallback"),
        pytest.param([2480, 2932, 3315], id="a derating that no round carries"),
        pytest.param([3160, 5842], id="a poll that outlives its agent"),
        pytest.param([5546, 6143, 9278], id="a move whose acknowledgement is lost"),
        pytest.param([8209], id="a missed withdrawal"),
    ],
)
def test_rare_histories(seeds):
    assert play(seeds, markets=False)["result"] >= len(seeds)


def test_a_setpoint_that_is_confirmed_late_has_not_filled_the_store_meanwhile():
    assert play([631])["store moved"] > 0


def test_a_repair_that_the_admin_cancels_leaves_its_alarm():
    assert play([509])["alarmed"] > 0


@pytest.mark.slow
@pytest.mark.timeout(600 + 3 * _PART)
@pytest.mark.parametrize("first", range(_QUICK, HISTORIES, _PART))
def test_every_history_stays_within_its_limits_or_says_so(first):
    counts = play(range(first, min(first + _PART, HISTORIES)))
    assert min(counts[what] for what in ("unacknowledged", "mismatch", "stage-opened", "alarmed")) > 0


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_every_history_without_markets_stays_balanced_or_says_so():
    counts = play(range(200), markets=False)
    assert min(counts[what] for what in ("unacknowledged", "rejected", "round-cancelled", "alarmed")) >= 5


def nothing(*_):
    return {}


def full(_, moment):
    return Levels(at=moment, stored_mwh=[grid.STORE.energy_mwh])


_NO_BASELINE = (holding, "off_fallback", nothing)
SAFEGUARDS = {
    "clearing again": ([(corrections, "reconsider", nothing)], "Not cleared again", "outage", 7),
    "holding at the baseline": ([_NO_BASELINE], "Not cleared again", "death", 14),
    "and its alarm": ([_NO_BASELINE, (grid_alarms, "_imbalance", nothing)], "Not told", "death", 14),
    "the calendar": ([(refitting, "refit", nothing)], "Not cleared again", "outage", 7),
    "and its alarms": (
        [(refitting, "refit", nothing), (grid_alarms, "_overloads", nothing)],
        "Not told",
        "outage",
        7,
    ),
    "the alarm of a mismatch": ([(mismatches, "find", nothing)], "Not told", "restore", 0),
    "its repair": ([(repairs, "open_rounds", nothing)], "Not repaired", "restore", 0),
    "a store's true energy": (
        [(course, "levels_at", full)],
        "Not told: .* (north|south|east) is",
        "late_push",
        0,
    ),
}
"""What is taken out, the referee's complaint, the fault that shows it, and a seed from which it soon does."""


@pytest.mark.slow
@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_it_fails_with_a_safeguard_taken_out(monkeypatch, safeguard):
    changes, complaint, fault, first = SAFEGUARDS[safeguard]
    for change in changes:
        monkeypatch.setattr(*change)
    with pytest.raises(AssertionError, match=complaint):
        play(range(first, first + 200), only=fault)
