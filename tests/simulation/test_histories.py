"""Seeded histories of faults, through the real coordinator and agents on a virtual clock.

GRIDSEAM_SOAK=1 plays 10,000. `History(seed).run()` plays one again.
"""

from collections import Counter

import pytest

from gridseam_coordinator.balance import grid_alarms
from gridseam_coordinator.rounds import corrections
from tests.simulation.history import History
from tests.support.soak import SOAK

HISTORIES = 10_000 if SOAK else 200
_QUICK = 20


def play(seeds):
    counts = Counter()
    for seed in seeds:
        counts += History(seed, markets=False).run().referee.counts
    return counts


def test_a_few_histories():
    assert play(range(_QUICK))["unacknowledged"]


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
    assert play(seeds)["result"] >= len(seeds)


@pytest.mark.slow
@pytest.mark.timeout(600 + HISTORIES)
def test_every_history_stays_balanced_or_says_so():
    counts = play(range(_QUICK, HISTORIES))
    assert min(counts[what] for what in ("unacknowledged", "rejected", "round-cancelled", "alarmed")) >= 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "complaint"),
    [(corrections, "reconsider", "Not cleared again"), (grid_alarms, "_imbalance", "Not told")],
)
def test_it_fails_with_a_safeguard_taken_out(monkeypatch, module, name, complaint):
    monkeypatch.setattr(module, name, lambda *_: ())
    with pytest.raises(AssertionError, match=complaint):
        play(range(200))
