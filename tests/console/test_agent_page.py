"""A real agent's page, against its own API."""

import hashlib
from contextlib import closing

import pytest
from playwright.sync_api import expect

from gridseam.core.network import Network
from gridseam.protocol.admin import Registration
from gridseam.protocol.rounds import OpenRound
from gridseam_agent.page.app import router
from tests.agent.site import LOAD_BUS, Site, feeder_text
from tests.agent.stub import HOUR, Stub, instruction
from tests.console.browser import NARROW, Tab
from tests.console.rig import NORTH, Visit, figures, offer, trace
from tests.support.agent import OPERATOR_TOKEN, Agent, until, write_config

MODEL = {"case": "gridseam:feeder13", "load_scale": 0.8}


@pytest.fixture(scope="module")
def tokens(coordinator):
    feeder = {"name": NORTH, "parent": {"area": "tso", "bus": 5}, "limit_mw": 5}
    coordinator.admin.set_network(Network.model_validate({"areas": [{"name": "tso"}], "feeders": [feeder]}))
    return coordinator.admin.register([Registration(name=name) for name in ("tso", NORTH)])


@pytest.fixture(scope="module")
def agent(coordinator, tokens, tmp_path_factory):
    folder = tmp_path_factory.mktemp("agent")
    (folder / "token").write_text(OPERATOR_TOKEN)
    keys = {"operator_token": None, "operator_token_file": folder / "token"}
    config = write_config(folder, "feeder", coordinator.url, tokens[NORTH], MODEL, **keys)
    config.write_text(config.read_text().replace('name = "feeder"', f'name = "{NORTH}"'))
    with Agent(config) as running:
        yield running.ready()
        assert '"exception"' not in running.log


@pytest.fixture
def play(coordinator, tokens, agent):
    def one_round(price=500):
        round_id = coordinator.admin.open_round(OpenRound(gate_s=3600)).id
        with coordinator.client(tokens["tso"]) as tso:
            tso.post(
                f"/v1/rounds/{round_id}/submission", json=offer("tso", bus=5, price=price)
            ).raise_for_status()
            coordinator.settled(round_id)
            tso.post(f"/v1/rounds/{round_id}/acknowledgement", json={"revision": 1, "accepted": True})
        return coordinator.settled(round_id, "acknowledged").id

    return one_round


def test_the_page_shows_what_was_sent_the_setpoint_and_the_dispatch(agent, play):
    with Visit(agent.url, OPERATOR_TOKEN) as operator:
        round_id = play()
        report, page = agent.get(f"/v1/rounds/{round_id}"), operator.read(f"rounds/{round_id}")
        applied, plots = report["setpoints"][0], figures(operator.get("/console/").text)
        export, dispatch = applied["instruction"]["setpoint"]["exports_mw"]["5"][0], applied["dispatch"]
        assert f"Net export {export:.3f} MW" in page
        assert dispatch["binding"][0]
        assert all(limit in page for limit in dispatch["binding"][0])
        marker = trace(plots["Cost curve"], "Setpoint")
        assert (*marker["x"], *marker["y"]) == pytest.approx((export, dispatch["cost"]))
        assert max(trace(plots["Cost curve"], "Merit order")["x"]) > export + 0.1
        assert trace(plots["Unit outputs"], "Output")["y"] == pytest.approx(dispatch["generation_mw"][0][1:])
        assert trace(plots["Voltages"], "Voltage")["y"] == pytest.approx(dispatch["voltages_pu"][0])
        assert "has changed" not in page
        sent = operator.get(f"/console/rounds/{round_id}/offer.json").content
        assert hashlib.sha256(sent).hexdigest() == report["offers"][0]["digest"]


def test_only_the_operator_s_present_token_opens_it(agent, play, coordinator, tokens):
    paths = ["/console" + route.path.replace("{number}", str(play())) for route in router.routes]
    with Visit(agent.url) as stranger, Visit(agent.url, OPERATOR_TOKEN) as operator:
        for token in ("", "é" * 40, coordinator.token, tokens[NORTH], tokens["tso"]):
            assert stranger.post("/console/sign-in", data={"token": token}).status_code == 401
        for odd in ("0", "-1", "9" * 30, "²", "\0"):
            query = dict.fromkeys(("period", "x", "units", "units_page", "rounds", "rounds_page"), odd)
            assert {operator.get(path, params=query).status_code for path in paths} == {200}
        assert {operator.get(f"/console/rounds/{odd}").status_code for odd in ("0", "999", "9" * 30)} == {404}
        (agent.config.parent / "token").write_text("another-" + OPERATOR_TOKEN)
        try:
            until(lambda: not operator.is_signed_in, "the new token to be read")
            assert {each.get(path).status_code for each in (stranger, operator) for path in paths} == {303}
        finally:
            (agent.config.parent / "token").write_text(OPERATOR_TOKEN)
            until(lambda: agent.operator.get(agent.url + "/v1/status").is_success, "the old token")


def test_the_page_follows_the_rounds_in_a_browser(browser, agent, play):
    with Tab(browser, agent.url, NARROW) as tab:
        page = tab.sign_in(OPERATOR_TOKEN)
        expect(page.locator("h1")).to_have_text(NORTH)
        expect(page.locator("#round")).to_contain_text(f"Round {play(price=1)}")
        expect(page.locator(".tiles")).to_contain_text("1.00per MWh")
        tab.drawn()
        assert {"Offer", "Merit order", "Setpoint"} <= set(page.locator(".legendtext").all_text_contents())
        assert not tab.overflows()
        assert tab.complaints == []


def test_the_next_24_hours_in_a_browser(browser, tmp_path):
    """A day with commitment and a store, a short round on top of it, and an outage."""
    stub, store = (
        Stub(),
        {"bus": LOAD_BUS, "name": "<b>Depot", "power_mw": 1, "energy_mwh": 4, "initial_mwh": 1},
    )
    site = Site(tmp_path, stub.url)
    site.write_case(feeder_text().replace("10 1 4 0 ", "10 1 4 1 "))
    (tmp_path / "units.csv").write_text("unit,min_up_h,start_cost\n3,2,20\n")
    with closing(stub), closing(site), Tab(browser, site.url) as tab:
        site.configure(model={"storage": [store], "commitment": "units.csv"}).start()
        day = stub.now().replace(minute=0, second=0, microsecond=0)
        assert stub.answer(instruction(1, [-1.0] * 8 + [1.5] * 4 + [4.0] * 4 + [0.0] * 4, day, market="day"))
        assert stub.answer(instruction(2, [-0.5] * 4, day + 2 * HOUR, minutes=15, market="balancing"))
        times = {"starts_at": (day + 4 * HOUR).isoformat(), "ends_at": (day + 6 * HOUR).isoformat()}
        site.operator.put("/v1/outages", json={"outages": [{"unit": 3} | times]}).raise_for_status()
        page = tab.sign_in(OPERATOR_TOKEN)
        expect(page.locator("#now")).to_contain_text("round 1 of the market day")
        expect(page.locator("#sources td:nth-child(3)")).to_have_text(
            ["Round 1", "Round 2", "Round 1", "The fallback"]
        )
        expect(page.locator("#calendar")).to_contain_text("Unit 3")
        tab.drawn()
        assert {"Bus 5", "Store <b>Depot", "Outage"} <= set(
            page.locator("#ahead .legendtext").all_text_contents()
        )
        page.screenshot(path=tmp_path / "wide.png", full_page=True)
        page.set_viewport_size(NARROW)
        until(lambda: not tab.overflows(), "the plots to fit")
        page.screenshot(path=tmp_path / "narrow.png", full_page=True)
        page.goto(f"{site.url}/console/rounds/1?period=2")
        expect(page.locator("#dispatch tbody").first.locator("tr").last).to_contain_text("off")
        expect(page.locator(".tiles")).to_contain_text("Units' losses")
        assert tab.complaints == []
