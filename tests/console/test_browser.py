"""The console in Chromium, as its users meet it."""

import subprocess
import sys

from playwright.sync_api import expect

from gridseam.protocol.rounds import OpenRound
from tests.console.browser import NARROW, Tab
from tests.console.rig import EAST, NORTH, SOUTH, TIE, Areas
from tests.support.coordinator import PATIENCE_S, Coordinator


def test_sign_in_a_live_round_and_a_derating(browser, areas, coordinator):
    with Tab(browser, coordinator.url) as tab:
        page = tab.sign_in(coordinator.token, "/")
        main = page.locator("main")
        page.get_by_label("Gate in").fill("3000")
        page.get_by_role("button", name="Open a round").click()
        expect(main).to_contain_text("0 of 3")
        expect(page.locator("[data-until]")).to_contain_text("49 min")
        round_id = int(page.url.rpartition("/")[2])

        page.evaluate("() => { window.sameLoad = true }")
        areas.submit(NORTH, round_id)
        expect(page.get_by_role("row").filter(has=page.get_by_role("link", name=NORTH))).to_contain_text(
            "Submitted"
        )
        areas.submit(SOUTH, round_id)
        areas.submit(EAST, round_id)
        expect(main).to_contain_text("7,800.00")
        expect(page.locator("svg:visible .link.full", has_text="50.0 MW")).to_contain_text("full")
        for name in (NORTH, SOUTH, EAST):
            areas.accept(name, round_id)
        expect(main).to_contain_text("all have answered")
        assert page.evaluate("() => window.sameLoad")
        live = main.inner_text()
        page.reload()
        assert main.inner_text() == live

        page.get_by_role("link", name="Network").click()
        page.get_by_label(f"New limit of {TIE}").fill("30")
        areas.admin.derate("se", 70)
        expect(main).to_contain_text("Derated to 70.00 MW")  # and what was typed is still there
        page.get_by_role("button", name=f"Derate {TIE}").click()
        expect(main).to_contain_text("Derated to 30.00 MW")

        page.get_by_role("link", name="Rounds").click()
        areas.play()
        expect(page.locator(".tiles")).to_contain_text("8,200.00")
        expect(page.locator("svg:visible .link.full", has_text="30.0 MW")).to_contain_text("full")
        expect(page.locator("#history .xtitle")).to_have_text("Round")

        page.get_by_role("link", name="Network").click()
        page.get_by_role("button", name=f"Suspend {EAST}").click()
        expect(main).to_contain_text("1 suspended")
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Token")).to_be_visible()
        assert tab.complaints == []


def test_names_stay_text_in_tables_diagram_and_plots_on_a_phone(browser, areas, coordinator):
    round_id = areas.play(periods=2).id
    with Tab(browser, coordinator.url, NARROW) as tab:
        page = tab.sign_in(coordinator.token, f"/console/rounds/{round_id}")
        tab.drawn()
        legends = page.locator(".legendtext").all_text_contents()
        assert {NORTH, TIE} <= set(legends)
        page.locator(".nsewdrag").first.hover(force=True)
        expect(page.locator(".hoverlayer").first).to_contain_text(NORTH)
        assert page.locator("main img, main script, main a[href='/x'], .plot svg a").count() == 0
        assert not tab.overflows()
        page.get_by_role("link", name=NORTH).click()
        expect(page.locator("h1")).to_have_text(f"{NORTH} in round {round_id}")
        page.get_by_label("Period").select_option("2")
        expect(page.locator(".tiles")).to_contain_text("in period 2")
        for path in (page.url, f"{tab.home}/console/", f"{tab.home}/console/network"):
            page.goto(path)
            tab.drawn()
            assert not tab.overflows(), path
        assert tab.complaints == []


def test_a_page_says_when_it_is_not_live_and_leaves_when_its_token_is_revoked(browser, tmp_path):
    with Coordinator(tmp_path) as coordinator, Tab(browser, coordinator.url) as tab:
        areas = Areas(coordinator)
        areas.http.close()
        page = tab.sign_in(areas.tokens[SOUTH])
        coordinator.kill()
        expect(page.get_by_role("alert")).to_contain_text("Not live")
        coordinator.start(ready=False)
        areas.admin.open_round(OpenRound(gate_s=3600))
        expect(page.locator("main")).to_contain_text("Awaited")
        expect(page.locator("#stale")).to_be_hidden()
        areas.admin.revoke(SOUTH)
        expect(page.get_by_label("Token")).to_be_visible()


def test_the_served_demo_s_address_leads_in_and_to_a_polytope_that_turns(browser, tmp_path):
    command = [sys.executable, "-m", "gridseam_cli", "demo", "--serve", "--every-s", "3600"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        try:
            address = demo.stdout.readline().split()[-1]
            assert "cleared" in next(line for line in demo.stdout if line.startswith("Round"))
            with Tab(browser, address.partition("/console")[0]) as tab:
                page = tab.page
                page.goto(address)
                assert "token" not in page.url
                page.get_by_role("button", name="Sign in").click()
                page.get_by_role("link", name="Details").click()
                page.get_by_role("link", name="north", exact=True).click()
                expect(page.locator("h1")).to_have_text("north in round 1")
                tab.drawn()
                solid = page.locator(".plot.solid")
                camera = "(plot) => plot._fullLayout.scene._scene.getCamera().eye.x"
                before = solid.evaluate(camera)
                solid.hover()
                page.mouse.down()
                page.mouse.move(solid.bounding_box()["x"] + 40, solid.bounding_box()["y"] + 200, steps=3)
                page.mouse.up()
                page.wait_for_timeout(300)
                assert abs(solid.evaluate(camera) - before) > 0.05
                assert tab.complaints == []
        finally:
            demo.terminate()
            demo.wait(PATIENCE_S)
