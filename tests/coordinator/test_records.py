"""What a round leaves behind: its settlement, its audit trail, and the means to replay it."""

import csv
import io
import random
from decimal import Decimal

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from gridseam.core.network import Network
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.admin import MemberChange
from gridseam.protocol.rounds import Result
from gridseam.round.settle import ClearedPeriod, Deal, DealTotals
from gridseam_cli.admin.client import Refused
from tests.coordinator.market import Participant, engine_of, offer, tie


def rows(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def test_the_settlement_is_the_one_worked_out_by_hand(market):
    round_id = market.play(periods=2, period_minutes=15).id
    expected = [
        ("energy", "north", 25, 250),
        ("energy", "south", -35, -1050),
        ("energy", "east", 10, 200),
        ("congestion-rent", "ns", 25, 500),
        ("congestion-rent", "es", 10, 100),
    ]
    lines = market.admin.settlement(round_id).lines
    assert [(line.kind, line.name, round(line.energy_mwh, 6), line.amount) for line in lines] == expected
    table = rows(market.admin.settlement_csv(round_id))
    assert [(r["kind"], r["name"], float(r["energy_mwh"]), float(r["amount"])) for r in table] == expected

    own = market.east.http.get(f"/v1/rounds/{round_id}/settlement.csv").content
    assert [(row["name"], row["amount"]) for row in rows(own)] == [("east", "200.00")]
    market.admin.cancel(round_id)
    with pytest.raises(Refused, match="nothing to settle"):
        market.admin.settlement(round_id)
    assert market.admin.settlement(round_id, revision=1).lines == lines


@pytest.mark.parametrize("seed", range(20))
def test_any_settlement_sums_to_zero_and_pays_each_its_exports_at_its_prices(seed):
    draw, names = random.Random(seed), list("abcde")
    ties = [tie(f"t{at}", ends[0], 100, ends[1]) for at in range(9) for ends in [draw.sample(names, 2)]]
    network = Network.model_validate(
        {"areas": [{"name": n} for n in names], "ties": ties, "periods": 3, "period_minutes": 5}
    )
    flows = {line.name: [draw.uniform(-100, 100) for _ in range(3)] for line in network.ties}
    setpoints = {}
    for name, boundary in network.boundaries().items():
        exports = {bus: [0.0] * 3 for bus in boundary.buses}
        for line in boundary.ties:
            bus, sign = boundary.own_end(line)
            exports[bus] = [mw + sign * flow for mw, flow in zip(exports[bus], flows[line.name], strict=True)]
        prices = {bus: [draw.uniform(-50, 300) for _ in range(3)] for bus in exports}
        setpoints[name] = Setpoint(exports_mw=exports, prices=prices)
    result = Result(round=1, revision=1, status="cleared", setpoints=setpoints, flows_mw=flows)
    accounts = DealTotals(names, network.ties)
    accounts.add([Deal(ClearedPeriod(result, period), 5 / 60) for period in range(3)])
    lines = accounts.lines()
    assert sum(Decimal(str(line.amount)) for line in lines) == 0
    for line, setpoint in zip(lines, setpoints.values(), strict=False):
        owed = sum(
            mw * setpoint.prices[bus][t] / 12
            for bus, series in setpoint.exports_mw.items()
            for t, mw in enumerate(series)
        )
        assert line.amount == pytest.approx(owed, abs=0.005 * len(ties))


def test_any_name_works_in_paths_and_stays_text_in_csv(market):
    names = ["=1+1", "..", 'a/b?c#d%20 "Ω";@x', "<b>-"]
    ties = [tie(name, name, 5) for name in names]
    market.admin.set_network(
        Network.model_validate({"areas": [{"name": n} for n in ("south", *names)], "ties": ties})
    )
    for name in names:
        market.admin.derate(name, 4)
        assert market.admin.change(name, MemberChange(suspended=False)).name == name
        market.admin.revoke(name)
    assert market.admin.deratings() == dict.fromkeys(names, 4)
    round_id = market.open()
    market.south.submit(round_id)
    for name in names:
        participant = Participant(market.coordinator, name, market.admin.rotate(name))
        with participant.http:
            assert participant.submit(round_id, offer(name, price=1)).status_code == 201
    market.settled(round_id)
    shown = [row["name"] for row in rows(market.admin.settlement_csv(round_id))]
    assert shown[1:5] == shown[5:] == ["'=1+1", "..", 'a/b?c#d%20 "Ω";\'@x', "<b>-"]


def test_the_audit_log_tells_the_story_and_cannot_be_rewritten(market):
    round_id = market.play({"east": None}).id
    market.north.answer(round_id)
    entries = market.admin.audit(round_id=round_id)
    assert [(entry.actor, entry.action, entry.subject) for entry in entries] == [
        ("admin", "round-opened", None),
        ("participant", "submitted", "north"),
        ("participant", "submitted", "south"),
        ("participant", "declined", "east"),
        ("coordinator", "gate-closed", None),
        ("coordinator", "result", None),
        ("participant", "accepted", "north"),
    ]
    assert entries[1].details["digest"] == market.admin.participations(round_id)[0].digest
    assert market.admin.audit(after=entries[0].id, limit=2) == entries[1:3]
    engine = engine_of(market)
    for statement in ("UPDATE audit SET actor = 'nobody'", "DELETE FROM audit"):
        with pytest.raises(DBAPIError, match="append-only"), engine.begin() as connection:
            connection.execute(text(statement))
    engine.dispose()


def test_each_revision_replays_and_a_changed_input_shows(market):
    round_id = market.play().id
    market.east.answer(round_id, accepted=False)
    market.settled(round_id)
    market.admin.derate("es", 1)
    assert market.admin.replay(round_id, 1).same

    other = market.play({"north": offer("north", price=11)}).id
    engine = engine_of(market)
    with engine.begin() as connection:
        of = "WHERE participant = 'north' AND round ="
        swap = f"UPDATE submissions SET body = (SELECT body FROM submissions {of} :other) {of} :own"
        connection.execute(text(swap), {"other": other, "own": round_id})
    engine.dispose()
    replay = market.admin.replay(round_id)
    assert (replay.same, replay.result.revision, replay.result.held) == (False, 2, {"east": "rejected"})
    assert "cost" in replay.differences
    assert "flows_mw" not in replay.differences
