"""`gridseam tier serve` between a real coordinator and feeders that the test plays."""

import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest

from gridseam import project, read_scenario, solve_jointly
from gridseam.core.network import Area, Network
from gridseam.protocol.admin import Registration
from gridseam.protocol.exchange import Inbox
from gridseam.protocol.rounds import OpenRound
from gridseam.protocol.submission import SUBMISSION_HEADERS, Submission
from gridseam.study.tiers import Hierarchy
from gridseam_cli.admin.client import AdminClient
from tests.cli import scenarios
from tests.support.agent import OPERATOR_TOKEN, log_events, write_config
from tests.support.coordinator import Coordinator, clean_environment, wait_for
from tests.support.docs import free_port

ADMIN_TOKEN = "tier-admin-" + "0123456789" * 3
WEST_LOAD_MW = 0.7 * 2850


class Player:
    """A participant with no agent: the test decides when it answers."""

    def __init__(self, url, token, model):
        self.model = model
        self.http = httpx.Client(
            base_url=f"{url}/v1", headers={"Authorization": f"Bearer {token}"}, trust_env=False, timeout=120
        )
        self.http.headers["Connection"] = "close"  # the tier is restarted under it

    def inbox(self):
        return Inbox.model_validate_json(self.http.get("/inbox").raise_for_status().content)

    def offer(self):
        call = wait_for(lambda: [call for call in self.inbox().calls if not call.submitted], "a call")[-1]
        body = Submission.from_offer(project(self.model, call.boundary)).encode().body
        path = f"/rounds/{call.round}/submission"
        self.http.post(path, content=body, headers=SUBMISSION_HEADERS).raise_for_status()
        return call

    def instruction(self, round_id, revision):
        def found():
            return [i for i in self.inbox().instructions if (i.round, i.revision) == (round_id, revision)]

        return wait_for(found, f"revision {revision}")[0]

    def answer(self, instruction, accepted):
        answer = {"revision": instruction.revision, "accepted": accepted}
        self.http.post(f"/rounds/{instruction.round}/acknowledgement", json=answer).raise_for_status()


class Tier:
    def __init__(self, config):
        self.config, self.log, self.port = config, config.with_suffix(".log"), free_port()
        self.url, self.process = f"http://127.0.0.1:{self.port}", None

    def start(self):
        command = [sys.executable, "-m", "gridseam_cli", "tier", "serve", "--config", self.config]
        with self.log.open("wb") as log:
            env = clean_environment() | {"GRIDSEAM_ADMIN_TOKEN": ADMIN_TOKEN}
            self.process = subprocess.Popen([*command, "--port", str(self.port)], stderr=log, env=env)
        wait_for(lambda: len(self._listening()) == 2, "both halves to listen")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def dispatch(self, round_id):
        (agent,) = self._listening() - {self.url}
        headers = {"Authorization": f"Bearer {OPERATOR_TOKEN}"}
        report = httpx.get(f"{agent}/v1/rounds/{round_id}", headers=headers, trust_env=False, timeout=120)
        return report.raise_for_status().json()["setpoints"][-1]["dispatch"]

    def _listening(self):
        assert self.process.poll() is None, self.log.read_text()
        return {event["url"] for event in log_events(self.log.read_text()) if event["event"] == "listening"}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """West is a tier with two feeders. East is played by the test too, so that it can hold a round open."""
    folder = tmp_path_factory.mktemp("tier")
    feeders = [scenarios.feeder(name, "west", bus, load_scale=0.7) for name, bus in (("f1", 3), ("f2", 23))]
    scenario = read_scenario(scenarios.pair(folder, feeder=feeders))
    with ExitStack() as stack:
        top = stack.enter_context(Coordinator(folder / "top", requests_per_s=1e6))
        top.admin.set_network(Hierarchy.of(scenario.network).top)
        tokens = top.admin.register([Registration(name="west"), Registration(name="east")])
        model = {"case": "gridseam:rts24", "load_scale": 0.7, "cost_segments": 4}
        tier = Tier(write_config(folder, "west", top.url, tokens["west"], model, kind="area"))
        stack.callback(tier.kill)
        tier.start()
        below = stack.enter_context(AdminClient(tier.url, ADMIN_TOKEN))
        below.set_network(Network(areas=[Area(name="west", resident=True)], feeders=scenario.network.feeders))
        tokens |= below.register([Registration(name="f1"), Registration(name="f2")])
        players = {
            name: Player(top.url if name == "east" else tier.url, tokens[name], scenario.models[name])
            for name in ("east", "f1", "f2")
        }
        for player in players.values():
            stack.callback(player.http.close)
        yield SimpleNamespace(top=top, tier=tier, below=below, scenario=scenario, **players)


def imbalance_mw(grid, above, below):
    """The tier's units and feeders, less its load and its export."""
    export = grid.top.admin.result(above).setpoints["west"].exports_mw[23][0]
    feeders = sum(flow[0] for flow in grid.below.result(below).flows_mw.values())
    return sum(grid.tier.dispatch(above)["generation_mw"][0]) + feeders - WEST_LOAD_MW - export


def test_a_tier_survives_crashes_and_covers_for_a_feeder_that_backs_out(grid):
    above = grid.top.admin.open_round(OpenRound(gate_s=900)).id
    below = grid.f1.offer().round
    grid.tier.kill()
    grid.tier.start()
    grid.f2.offer()
    wait_for(lambda: grid.top.admin.round(above).awaited == 1, "the tier's offer")
    grid.tier.kill()
    grid.east.offer()
    cleared = grid.top.settled(above)
    joint = solve_jointly(grid.scenario.network, grid.scenario.models)
    assert cleared.cost == pytest.approx(joint.cost, rel=1e-8)
    grid.tier.start()

    first = grid.f1.instruction(below, 1)
    assert abs(first.setpoint.exports_mw[3][0]) > 0.1
    assert imbalance_mw(grid, above, below) == pytest.approx(0, abs=1e-5)
    grid.f1.answer(first, True)
    wait_for(lambda: grid.top.admin.participations(above)[0].accepted, "the tier's acknowledgement")
    grid.tier.kill()
    grid.tier.start()

    grid.f1.answer(first, False)
    assert grid.f2.instruction(below, 2).held is None
    assert grid.below.result(below).held == {"f1": "rejected"}
    assert grid.below.result(below).flows_mw["f1"] == [0]
    assert imbalance_mw(grid, above, below) == pytest.approx(0, abs=1e-5)
    assert grid.top.admin.round(above).revision == 1
    assert [entry.uploads for entry in grid.top.admin.participations(above)] == [1, 1]
    assert [entry.uploads for entry in grid.below.participations(below)] == [1, 1]


def test_a_feeder_that_declines_is_held_and_the_level_above_clears(grid):
    above = grid.top.admin.open_round(OpenRound(gate_s=900)).id
    call = grid.f1.offer()
    assert call.gate_at < grid.top.admin.round(above).gate_at
    grid.f2.http.post(f"/rounds/{call.round}/decline", json={}).raise_for_status()
    grid.east.offer()
    assert grid.top.settled(above).status == "cleared"
    held = grid.f2.instruction(call.round, 1)
    assert (held.held, held.setpoint.exports_mw) == ("declined", {23: [0]})
    assert imbalance_mw(grid, above, call.round) == pytest.approx(0, abs=1e-5)


def test_a_round_cancelled_above_is_cancelled_below(grid):
    above = grid.top.admin.open_round(OpenRound(gate_s=900)).id
    below = grid.f1.offer().round
    grid.top.admin.cancel(above)
    wait_for(lambda: grid.below.round(below).status == "cancelled", "the cancellation")


def test_sigterm_stops_both_halves_cleanly(grid):
    grid.tier.process.terminate()
    assert grid.tier.process.wait(120) == 0
    assert "Traceback" not in grid.tier.log.read_text()
    grid.tier.start()


def test_a_feeder_cannot_be_a_tier(gridseam, tmp_path):
    config = write_config(tmp_path, "f", "http://127.0.0.1:1", "t" * 40, {"case": "gridseam:feeder13"})
    assert 'kind = "area"' in gridseam("tier", "serve", "--config", config, code=2).err
