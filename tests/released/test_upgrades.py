"""A release, taken from the git history, beside today's code: as a peer, as stored data, and as a manual."""

import io
import os
import subprocess
import sys
import tarfile
from contextlib import ExitStack

import pytest

from tests.released.record import RELEASES
from tests.support.agent import Agent, until, write_config
from tests.support.coordinator import Coordinator
from tests.support.docs import ROOT, free_port, run_page
from tests.support.postgres import Postgres

pytestmark = pytest.mark.slow

NETWORK = {
    "areas": [{"name": "north"}, {"name": "south"}],
    "ties": [
        {
            "name": "border",
            "from": {"area": "north", "bus": 17},
            "to": {"area": "south", "bus": 3},
            "limit_mw": 150,
            "reactance": 0.08,
        }
    ],
}
LOAD_SCALES = {"north": 0.7, "south": 1.0}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def checkout(request, tmp_path_factory):
    commit = (request.param / "commit").read_text().strip()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"needs the git history, with commit {commit}")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def released_path(checkout):
    path = os.pathsep.join(str(checkout / part) for part in ("shared", "services"))
    code = (
        "import gridseam, gridseam_cli; gridseam.prepare(); print(gridseam.__file__, gridseam_cli.__file__)"
    )
    found = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": path})
    assert found.decode().count(str(checkout)) == 2
    return path


class Sites(ExitStack):
    """A coordinator and two agents, each of which starts as released and can be upgraded in place."""

    def __init__(self, folder, database, released_path):
        super().__init__()
        self.folder, self.database, self.released_path = folder, database, released_path
        self.ports = {name: free_port() for name in ("coordinator", *LOAD_SCALES)}
        self.running = {}

    def start(self, name, released):
        if name in self.running:
            assert self.running[name].stop() == 0
        with pytest.MonkeyPatch.context() as patch:
            if released:
                patch.setenv("PYTHONPATH", self.released_path)
            if name == "coordinator":
                service = Coordinator(self.folder, self.database, self.ports[name])
            else:
                url, model = self.running["coordinator"].url, {"case": "gridseam:rts24"}
                model["load_scale"] = LOAD_SCALES[name]
                keys = {"kind": "area", "port": self.ports[name]}
                service = Agent(write_config(self.folder, name, url, name * 8, model, **keys))
            self.running[name] = self.enter_context(service)

    def ask(self, method, path, body=None):
        coordinator = self.running["coordinator"]
        with coordinator.client(coordinator.token) as http:
            response = http.request(method, f"/v1/{path}", json=body)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def register(self):
        self.ask("PUT", "network", NETWORK)
        north = {"name": "north", "callback_url": f"http://127.0.0.1:{self.ports['north']}/v1/push"}
        members = [each | {"token": each["name"] * 8} for each in (north, {"name": "south"})]
        self.ask("POST", "participants", {"participants": members})

    def play(self):
        """The result of a round that both agents have accepted."""
        for name in LOAD_SCALES:
            self.running[name].ready()
        path = f"rounds/{self.ask('POST', 'rounds', {'gate_s': 600})['id']}"
        until(lambda: self.ask("GET", f"{path}?wait_s=5")["status"] not in ("open", "clearing"))
        until(lambda: not self.ask("GET", f"{path}?wait_s=5&until=acknowledged")["unacknowledged"])
        answers = [(each["uploads"], each["accepted"]) for each in self.ask("GET", f"{path}/participants")]
        result = self.ask("GET", f"{path}/result")
        assert (result["status"], answers) == ("cleared", [(1, True)] * 2)
        return result


@pytest.mark.parametrize(
    ("kind", "order"),
    [("postgres", ("coordinator", "north", "south")), ("sqlite", ("north", "south", "coordinator"))],
    ids=["coordinator-first", "agents-first"],
)
def test_rounds_clear_at_each_step_of_an_upgrade_and_none_is_lost(tmp_path, released_path, kind, order):
    with ExitStack() as stack:
        database = stack.enter_context(Postgres()).new_database() if kind == "postgres" else None
        sites = stack.enter_context(Sites(tmp_path, database, released_path))
        sites.start("coordinator", released=True)
        sites.register()
        for name in LOAD_SCALES:
            sites.start(name, released=True)
        first = sites.play()
        stored = {name: sites.running[name].get("/v1/rounds/1")["setpoints"] for name in LOAD_SCALES}

        for name in order:
            sites.start(name, released=False)
            assert sites.play()["cost"] == pytest.approx(first["cost"], rel=1e-7)

        kept = sites.ask("GET", "rounds/1/result")
        assert {key: kept[key] for key in first} == first
        assert sites.ask("POST", "rounds/1/replay")["result"]["cost"] == pytest.approx(
            first["cost"], rel=1e-7
        )
        for name, [before] in stored.items():
            [after] = sites.running[name].get("/v1/rounds/1")["setpoints"]
            assert after["instruction"]["setpoint"] == before["instruction"]["setpoint"]
            assert after["dispatch"]["generation_mw"] == before["dispatch"]["generation_mw"]


@pytest.mark.parametrize("page", ["python-api.md", "own-models.md", "ecosystems.md"])
def test_a_page_of_the_released_manual_still_runs(tmp_path, checkout, page):
    run_page(checkout / "docs" / page, tmp_path)
