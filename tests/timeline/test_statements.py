"""Two settlements, against sums that are worked out by hand or from the published results alone."""

import csv
import io
import random
from collections import Counter, defaultdict
from decimal import Decimal

import pytest

from gridseam_coordinator.rounds import publishing, retention, settlement
from gridseam_serving.problems import Refusal
from tests.timeline.desk import DAY, NAMES, at

approx = pytest.approx
WHOLE_DAY = {"north": 12_000, "south": -50_400, "east": 9_600, "ns": 24_000, "es": 4_800}


def amounts(desk, round_id):
    return {line.name: line.amount for line in desk.do(settlement.of_round, round_id).lines}


def statement(desk, by_period=False, zone="UTC", of=None):
    return desk.do(settlement.of_day, DAY, zone, by_period, of)


def test_the_day_pays_for_its_schedule_and_a_short_round_for_its_difference(desk):
    day = desk.day()
    desk.go(10)
    short = desk.play(10.5, 1, 1, market="balancing", offers={"north": {"price": 90, "low": 20}})
    assert (amounts(desk, day), desk.do(settlement.of_round, day).hours) == (WHOLE_DAY, approx(24))
    # North buys 30 MW back for a minute, at south's price, as the tie is no longer full.
    assert amounts(desk, short) == {"north": -15, "south": 15, "east": 0, "ns": 0, "es": 0}


def test_a_round_that_changes_nothing_settles_nothing_even_where_prices_are_equal(desk):
    alike = {"north": {"price": 30}, "east": {"price": 30}}
    desk.day(offers=alike | {"north": {"price": 30, "low": 7, "high": 7}})
    desk.go(10)
    short = desk.play(10.5, 12, 5, market="balancing", offers=alike)
    assert desk.exports(short, 11)[0] == approx(7, abs=1e-5)
    assert set(amounts(desk, short).values()) == {0}
    assert desk.result(short).setpoints["north"].prices[1] == approx([30] * 12)


def test_a_round_outside_a_market_settles_all_of_its_time_and_takes_it_from_the_day(desk):
    day = desk.day()
    short = desk.play(10)
    assert (amounts(desk, short)["north"], amounts(desk, day)["north"]) == (500, 11_500)


def test_after_a_trip_the_day_keeps_its_prices_and_the_revision_pays_the_difference(desk):
    day = desk.day()
    desk.go(10)
    desk.outage("es", 20, 22)
    desk.accept(day)
    found = amounts(desk, day)
    # East sold 40 MWh at 20 and buys them back at 20. South bought them at 30, and sells them back at 30.
    assert (found["east"], found["south"], found["es"]) == (9_600 - 800, -50_400 + 1_200, 4_800 - 400)
    assert desk.do(settlement.of_round, day).hours == approx(24)


def test_a_revision_that_lapsed_binds_nobody(desk):
    day = desk.open(0, 24, market="day", ack_s=5)
    for name in NAMES:
        desk.submit(day, name)
    desk.clear()
    desk.accept(day, ["north", "south"])
    desk.later(5)
    desk.accept(day, ["north", "south"])
    assert amounts(desk, day) == {"north": 12_000, "south": -36_000, "east": 0, "ns": 24_000, "es": 0}


def test_what_was_never_acknowledged_is_flagged(desk):
    day = desk.open(0, 24)
    for name in NAMES:
        desk.submit(day, name)
    desk.clear()
    desk.accept(day, ["north", "south"])
    desk.go(25)
    found = desk.do(settlement.of_round, day)
    assert (found.final, found.unacknowledged, statement(desk).unacknowledged) == (True, ["east"], ["east"])
    for text in (settlement.as_csv(found), settlement.statement_as_csv(statement(desk))):
        rows = csv.DictReader(io.StringIO(text))
        assert [row["name"] for row in rows if row["acknowledged"] == "no"] == ["east"]
    assert statement(desk, of="north").unacknowledged == []


@pytest.mark.parametrize("seed", range(2))
def test_a_statement_equals_the_sum_of_each_round_s_difference(desk, seed):
    draw = random.Random(seed)

    def offers():
        return {name: {"price": draw.uniform(5, 90), "low": -draw.uniform(5, 90)} for name in NAMES}

    desk.day(offers=offers())
    for step in range(8):
        desk.go(22.9 + step / 6)
        short = desk.play(23 + step / 6, 4, 10, market="balancing", offers=offers())
        if step == 3:
            desk.do(publishing.cancel, short)
    in_force, expected = defaultdict(float), Counter()
    for round_ in (each for each in desk.rounds() if each.status == "cleared"):
        first = round((round_.starts_at - at(0)).total_seconds() / 600)
        for name, setpoint in desk.result(round_.id).setpoints.items():
            ((bus, exports),) = setpoint.exports_mw.items()
            for slot in range(first, min(first + round(round_.periods * round_.period_minutes / 10), 144)):
                period = int((slot - first) * 10 // round_.period_minutes)
                change = exports[period] - in_force[name, slot]
                expected[round_.market, name] += change * setpoint.prices[bus][period] / 6
                in_force[name, slot] = exports[period]
    totals, periods = statement(desk).lines, statement(desk, by_period=True).lines
    energy = {(line.market, line.name): line.amount for line in totals if line.kind == "energy"}
    assert energy == approx(dict(expected), abs=0.011)
    by_account, by_period = Counter(), Counter()
    for line in periods:
        by_account[line.market, line.name] += Decimal(str(line.amount))
        by_period[line.market, line.starts_at] += Decimal(str(line.amount))
    assert dict(by_account) == {(line.market, line.name): Decimal(str(line.amount)) for line in totals}
    assert (len(by_period), set(by_period.values())) == (24 + 6, {0})


def test_a_statement_is_for_the_local_day_and_a_participant_sees_its_own_lines(desk):
    desk.day()
    found = statement(desk, by_period=True, zone="Europe/Berlin", of="north")
    assert [(line.name, line.amount) for line in found.lines] == [("north", 500)] * 23
    assert settlement.statement_as_csv(found).splitlines()[1].startswith("2030-01-07T01:00:00+01:00,")


def test_a_statement_that_retention_has_cut_is_refused(desk):
    desk.day()
    desk.go(72)
    assert desk.do(retention.prune, 1) == 1
    with pytest.raises(Refusal, match="would be incomplete"):
        statement(desk)
