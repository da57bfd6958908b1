"""A coordinator that leaves the deciding to the middle tier around it."""

import asyncio
import json

from gridseam.core.network import Network
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.exchange import Acknowledgement
from gridseam.protocol.rounds import OpenRound
from gridseam_coordinator.coordinator import Coordinator
from gridseam_coordinator.registry import network
from gridseam_coordinator.relay import Relay
from gridseam_coordinator.rounds import answers, inbox, settlement, submissions
from gridseam_coordinator.settings import Settings
from gridseam_coordinator.store.state import now
from gridseam_serving.bodies import Body
from tests.coordinator.market import offer

FEEDERS = [{"name": name, "parent": {"area": "tier", "bus": 1}, "fallback_mw": -1} for name in "ab"]
SETPOINT = Setpoint(exports_mw={1: [2.0]}, prices={1: [10.0]})


async def play(coordinator):
    relay, read, write = Relay(coordinator), coordinator.database.read, coordinator.database.write
    together = coordinator.together

    async def submit(name, **keys):
        text = json.dumps(offer(name, price=10, **keys)).encode()
        vetted = submissions.vet(
            Body(text, len(text)), await together.read(submissions.boundaries, round_id, name)
        )
        await together.write(submissions.accept, round_id, submissions.Arrival(name, vetted, now()))

    await write(
        network.replace, Network(areas=[{"name": "tier", "resident": True}], feeders=FEEDERS), {"tier"}
    )
    round_id = (await relay.open(OpenRound(key="7", gate_s=3600))).id
    await submit("a", high=1, exact=False)
    await submit("b")
    assert list((await relay.gathered(round_id)).offers) == ["a", "b"]
    for _ in range(2):
        await relay.reopen(round_id, 2, {"a": [SETPOINT]}, 3600)
    await submit("a", high=3, exact=False, stage=2)
    gathered = await relay.gathered(round_id)
    assert (gathered.stage, gathered.offers["a"].periods[0].projection.vertices[1, 0]) == (2, 3)

    both = dict.fromkeys("ab", SETPOINT)
    assert [(await relay.decide(round_id, both, {})).revision for _ in range(2)] == [1, 1]
    assert [line.amount for line in (await read(settlement.of_round, round_id)).lines] == [-40, 20, 20, 0, 0]
    await together.write(
        answers.acknowledge, round_id, answers.Given("b", Acknowledgement(revision=1, accepted=False))
    )
    assert (await relay.answered(round_id, 60)).status == "clearing"
    assert list(await relay.undecided()) == ["7"]
    assert (await relay.decide(round_id, both, {})).revision == 1  # it overlooked the rejection

    round_ = await relay.decide(round_id, {"a": SETPOINT}, (await relay.gathered(round_id)).held)
    held = await read(inbox.instruction, round_id, "b", None)
    assert (round_.status, held.revision, held.held, held.setpoint.exports_mw) == (
        "degraded",
        2,
        "rejected",
        {1: [-1]},
    )
    await relay.decide(round_id, None, {})
    assert (await read(inbox.instruction, round_id, "a", None)).setpoint is None


def test_a_round_through_a_relay(tmp_path):
    async def main():
        coordinator = Coordinator(Settings(database=f"{tmp_path}/x.db"), relay=True)
        async with coordinator.running():
            await play(coordinator)

    asyncio.run(main())
