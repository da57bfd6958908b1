"""SIGKILL at each stage of a round.

GRIDSEAM_SOAK_KILLS=200 turns these into a soak run, with half the kills on each database.
GRIDSEAM_SOAK_SEED chooses other stages and moments.
"""

import itertools
import os
import random
from collections import Counter
from contextlib import nullcontext

import pytest

from tests.faults.campaign import Campaign
from tests.faults.relay import STAGES
from tests.support.postgres import Postgres

KILLS = int(os.environ.get("GRIDSEAM_SOAK_KILLS", "0"))
SEED = int(os.environ.get("GRIDSEAM_SOAK_SEED", "1"))

# Between them, every stage once.
FEW = {
    "sqlite": [
        ("agent", "submitted"),
        ("coordinator", "clearing"),
        ("agent", "acknowledging"),
        ("agent", "called"),
    ],
    "postgresql": [
        ("coordinator", "submitting"),
        ("database", "instructed"),
        ("coordinator", "acknowledged"),
    ],
}


def plan(database):
    if not KILLS:
        return FEW[database]
    victims = ["agent", "coordinator"] + ["database"] * (database == "postgresql")
    pairs = list(itertools.product(victims, STAGES))
    random.Random(SEED).shuffle(pairs)
    return list(itertools.islice(itertools.cycle(pairs), KILLS // 2))


@pytest.mark.timeout(900 + 60 * KILLS)
@pytest.mark.parametrize("database", FEW)
def test_no_kill_loses_an_offer_or_doubles_a_result_or_a_setpoint(tmp_path, database):
    server = Postgres() if database == "postgresql" else nullcontext()
    with server as postgres, Campaign(tmp_path, SEED, postgres) as campaign:
        campaign.set_up()
        for count, (victim, stage) in enumerate(plan(database), 1):
            print(f"{database} {count}: {victim} dies at {stage}", flush=True)
            campaign.play(victim, stage)
        campaign.check_all()
    print(database, dict(Counter(victim for victim, _ in plan(database))))
