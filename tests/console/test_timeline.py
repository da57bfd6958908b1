"""The console on a day that a short round corrects."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from gridseam.protocol.timeline import PlanOutage
from tests.console.browser import NARROW, Tab
from tests.console.rig import EAST, NORTH, SOUTH, TIE, figures, offer, trace

HOUR = timedelta(hours=1)


@pytest.fixture
def day(areas):
    """Its id, its start and a short round's id. That round holds from two hours in, for half an hour."""
    start = datetime.now(UTC).replace(microsecond=0) - HOUR / 2
    first = areas.play(periods=12, period_minutes=60, starts_at=start, market="day").id
    less = {NORTH: offer(NORTH, high=30, periods=2)}
    short = areas.play(less, periods=2, period_minutes=15, starts_at=start + 2 * HOUR, market="balancing").id
    for name in (NORTH, SOUTH, EAST):
        areas.accept(name, first)
        areas.accept(name, short)
    return first, start, short


def test_the_first_page_shows_what_is_in_force_and_not_the_latest_failure(areas, admin, visit, day):
    first, start, short = day
    areas.admin.plan_outage(PlanOutage(tie=TIE, starts_at=start + 5 * HOUR, ends_at=start + 7 * HOUR))
    areas.coordinator.settled(first)
    failed = areas.play({SOUTH: offer(SOUTH, -100, -85)}, starts_at=start + 3 * HOUR)
    page = admin.read("")
    assert failed.status == "infeasible"
    assert f"In force: round {first}" in page
    assert "fallback applies" not in page
    runs = page.partition("Which round holds when")[2].partition("Outages")[0].split("Round ")[1:]
    assert [int(run.split()[0]) for run in runs] == [first, short, first]
    assert "The fallback" in runs[-1]
    exports = trace(figures(admin.get("/console/").text)["Net export by area"], SOUTH)["y"][::2]
    assert exports == pytest.approx([-70, -70, -50, -50, -70, -70, -70, -20, -20, *[-70] * 5, None], abs=1e-4)
    east = visit(areas.tokens[EAST]).get("/console/").text
    assert [each["name"] for each in figures(east)["Boundary prices"]["data"]] == [
        figures(east)["Your net export"]["data"][0]["name"] + ", bus 3"
    ]
    assert ("south" in east, "The calendar has no outage" in east) == (False, True)


def test_the_statement_and_its_csv(areas, admin, visit, day):
    date = (day[1] + 2 * HOUR).date()
    page = admin.read("statement", day=date, by_period="true", lines="balancing")
    assert "balancing south energy 5.000 150.00" in page
    assert "All lines sum to 0.00" in page
    own = visit(areas.tokens[SOUTH]).get("/console/statement.csv", params={"day": str(date)})
    assert {row["name"] for row in csv.DictReader(io.StringIO(own.content.decode("utf-8-sig")))} == {SOUTH}
    assert admin.get("/console/statement", params={"day": "9999-12-31"}).status_code == 404


def test_planning_an_outage_in_a_browser(browser, areas, coordinator, day):
    first, start, _ = day
    with Tab(browser, coordinator.url) as tab:
        page = tab.sign_in(coordinator.token, "/console/network")
        form = page.locator("#plan")
        form.get_by_label("Tie").fill(TIE)
        for label, hours in (("From", 5), ("To", 7)):
            form.get_by_label(label).fill(f"{start + hours * HOUR:%Y-%m-%dT%H:%M}")
        form.get_by_role("button", name="Plan").click()
        expect(page.locator("#calendar")).to_contain_text("\N{EN DASH} Out")
        page.get_by_role("link", name="Rounds").click()
        expect(page.locator("#sources")).to_contain_text(f"Round {first} revision 2")
        tab.drawn()
        assert {NORTH, TIE, "Outage"} <= set(page.locator("#ahead .legendtext").all_text_contents())
        assert page.locator("main img, main script, main a[href='/x']").count() == 0
        page.set_viewport_size(NARROW)
        for path in ("", "statement?by_period=true", "network"):
            page.goto(f"{tab.home}/console/{path}")
            tab.drawn()
            assert not tab.overflows(), path
        page.get_by_role("button", name="End outage").click()
        expect(page.locator("#calendar")).to_contain_text("The calendar has no outage")
        assert tab.complaints == []
