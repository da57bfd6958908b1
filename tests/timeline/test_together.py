"""Many requests in one call do what they would do one after another."""

import json
import random

import pytest
from sqlalchemy import select

from gridseam.core.network import Security
from gridseam.core.products import STANDARD, Cap
from gridseam.protocol.admin import Registration
from gridseam.protocol.exchange import Acknowledgement, Inbox
from gridseam_coordinator.registry import members
from gridseam_coordinator.rounds import answers, inbox, records, submissions
from gridseam_coordinator.store import schema, tokens
from gridseam_serving.bodies import Body
from gridseam_serving.problems import Refusal
from tests.coordinator import market
from tests.simulation.centre import disk
from tests.timeline.desk import NAMES, Desk, only


def both_ways(desk, work, round_id, items):
    """Each participant's answers, and what is stored, after one call and after many."""
    image, outcomes = disk().image(), []
    for batches in ([items], [[item] for item in items]):
        disk().restore(image)
        given = [answer for batch in batches for answer in desk.do(work, round_id, batch)]
        tables = (schema.rounds, schema.entries, schema.submissions, schema.setpoints)
        stored = [sorted(map(repr, disk().connection.execute(select(table)))) for table in tables]
        log = disk().connection.execute(select(*schema.audit.c["action", "subject", "details"]))
        codes = [each.code if isinstance(each, Refusal) else each for each in given]
        outcomes.append((codes, stored, sorted(map(repr, log))))
    return outcomes


def offered(desk, round_id, name, **keys):
    text = json.dumps(market.offer(name, **keys)).encode()
    boundary = only(desk.do(submissions.boundaries, round_id, [name]))
    return submissions.Arrival(name, submissions.vet(Body(text, len(text)), boundary), desk.now)


def test_submissions(desk):
    round_id = desk.open(0)
    first = offered(desk, round_id, "north")
    items = [
        first,
        first,
        offered(desk, round_id, "south", stage=2),
        offered(desk, round_id, "north", high=90),
        offered(desk, round_id, "north", high=90, supersedes=first.vetted.digest),
        offered(desk, round_id, "east"),
        first._replace(name="stranger"),
    ]
    together, singly = both_ways(desk, submissions.accept, round_id, items)
    assert together == singly
    said = [each if isinstance(each, str) else each[1] for each in together[0]]
    assert said == [True, False, "wrong-stage", "must-supersede", True, True, "not-found"]
    assert desk.do(records.find, round_id).awaited == 1


def test_the_last_submissions_close_the_gate(desk):
    round_id = desk.open(0)
    together, singly = both_ways(
        desk, submissions.accept, round_id, [offered(desk, round_id, n) for n in NAMES]
    )
    assert together == singly
    assert desk.round(round_id).status == "clearing"


@pytest.mark.parametrize("ack_s", [None, 30])
def test_acknowledgements(desk, ack_s):
    round_id = desk.open(0, ack_s=ack_s)
    for name in NAMES:
        desk.submit(round_id, name, {"exact": False})
    desk.clear()
    image, chance, codes = disk().image(), random.Random(0), set()
    for _ in range(15):
        disk().restore(image)
        items = [
            answers.Given(
                chance.choice(NAMES),
                Acknowledgement(
                    revision=chance.choice([1, 1, 1, 2]),
                    accepted=chance.random() < 0.75,
                    forgone_profit=chance.choice([None, 2.0]),
                ),
            )
            for _ in range(8)
        ]
        together, singly = both_ways(desk, answers.acknowledge, round_id, items)
        assert together == singly
        codes |= set(together[0])
    assert codes == {None, "no-setpoint", "already-rejected"}


@pytest.mark.parametrize(
    "terms",
    [{}, {"security": Security()}, {"reserve": [STANDARD["up"]]}, {"cap": [Cap(name="co2", limit=5)]}],
)
def test_an_inbox_is_what_its_model_would_write(monkeypatch, terms):
    desk = Desk(monkeypatch, market.network(5.0, **terms))
    given = desk.do(members.register, [Registration(name=name) for name in NAMES], False)
    callers = desk.do(tokens.identify, None, [tokens.hash_token(each.token) for each in given])
    desk.outage("es", 5, 6)
    desk.play(0, offers=dict.fromkeys(NAMES, False))
    desk.play(1, absent=["north"], offers=dict.fromkeys(NAMES, False))
    called = desk.open(2)
    desk.do(tokens.revoke, "south")
    north, south, east = desk.do(inbox.read, False, callers)
    assert south.status == 401
    assert [north, east] == [only(desk.do(inbox.read, False, [caller])) for caller in callers[::2]]
    north, east = (_checked(text) for _, text in (north, east))
    network = desk.do(records.frozen_network, called)
    for each in (north, east):
        assert [(call.round, call.boundary) for call in each.calls] == [
            (3, network.boundary(each.participant))
        ]
        assert [fallback.round for fallback in each.fallbacks] == [1, 2]
    assert [len(part) for part in (north.instructions, north.answers, north.outages)] == [1, 1, 0]
    assert [len(part) for part in (east.instructions, east.answers, east.outages)] == [0, 2, 1]
    assert east.calls[0].fallback_mw == {3: 5.0}


def _checked(text):
    found = Inbox.model_validate_json(text)
    assert json.loads(text) == found.model_dump(mode="json")
    return found
