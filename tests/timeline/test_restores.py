"""Agents say what they follow, and the records are held against it."""

import pytest

from gridseam_coordinator.rounds import publishing
from tests.simulation.centre import disk
from tests.timeline.desk import NAMES, at


def lose_a_round(desk):
    """The database goes back to before a short round. Returns what each agent follows."""
    day = desk.day()
    desk.go(10)
    backup = disk().image()
    lost = desk.play(10, 4, 15, market="balancing", offers={"east": {"high": 5}})
    follows = {name: desk.following(name, day, lost) for name in NAMES}
    disk().restore(backup)
    desk.go(10.3)
    return day, lost, follows


def test_a_round_that_a_backup_lacks_is_critical_and_is_cleared_anew(desk):
    day, lost, follows = lose_a_round(desk)
    for name in NAMES:
        desk.poll(name, follows[name])
    assert desk.alarms() == {("mismatch", name): "critical" for name in NAMES}
    desk.later(1)
    repair = desk.rounds()[-1]
    assert (repair.id, repair.starts_at, repair.ends_at, repair.market) == (
        lost + 1,
        at(10.25),
        at(11),
        "day",
    )
    for name in NAMES:
        desk.submit(repair.id, name)
    desk.later(1)
    desk.accept(repair.id)
    for name in NAMES:
        desk.poll(name, desk.following(name, day, repair.id))
    desk.later(600)
    assert (desk.alarms(), len(desk.rounds())) == ({}, 2)


def test_one_that_has_not_spoken_since_stays_in_doubt(desk):
    day, _, follows = lose_a_round(desk)
    desk.poll("north", follows["north"])
    desk.later(1)
    repair = desk.rounds()[-1].id
    for name in ("north", "south"):
        desk.submit(repair, name)
    desk.later(20)
    desk.accept(repair, ["north", "south"])
    desk.poll("north", desk.following("north", day, repair))
    assert desk.alarms() == {("mismatch", "east"): "critical", ("held", "east"): "warning"}
    desk.go(11)
    assert desk.alarms() == {}


def test_a_withdrawal_that_a_backup_lacks_is_found_too(desk):
    day = desk.day()
    backup = disk().image()
    desk.do(publishing.cancel, day)
    disk().restore(backup)
    desk.go(10)
    desk.poll("east", [])
    assert desk.alarms() == {}, "it may be fetching its setpoints"
    desk.later(10)
    assert desk.alarms()["mismatch", "east"] == "critical"
    assert desk.rounds()[-1].periods == 14


@pytest.mark.parametrize("says", [True, False])
def test_agreement_and_a_released_agent_s_silence_raise_nothing(desk, says):
    day = desk.day()
    desk.go(10)
    hidden, short = desk.play(10, 1, 15), desk.play(10, 2, 15)
    for name in NAMES:
        desk.poll(name, desk.following(name, day, short) if says else None)
    desk.later(60)
    assert (desk.alarms(), [each.id for each in desk.rounds()]) == ({}, [day, hidden, short])


def test_a_round_or_a_claim_of_no_length_breaks_nothing(desk):
    empty = desk.open(5, 1, 1e-12)
    desk.poll("east", [f"unknown,7,{at(5).timestamp()},1,1e-12"])
    desk.later(30)
    assert [each.id for each in desk.rounds()] == [empty]
    assert desk.alarms()["mismatch", "east"] == "critical"
