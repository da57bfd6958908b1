"""A coordinator and its agents, each of which runs either a release or today's code."""

import io
import os
import subprocess
import sys
import tarfile
from contextlib import ExitStack

import pytest

from tests.support.agent import Agent, until, write_config
from tests.support.coordinator import Coordinator
from tests.support.docs import ROOT, free_port

ADMIN_TOKEN = "not-a-secret-admin".ljust(32, "0")


def _tie(name, north_bus, south_bus):
    ends = {"from": {"area": "north", "bus": north_bus}, "to": {"area": "south", "bus": south_bus}}
    return {"name": name, "limit_mw": 150, "reactance": 0.08} | ends


def _area(load_scale, **model):
    return {"kind": "area", "model": {"case": "gridseam:rts24", "load_scale": load_scale} | model}


# Each is a network, and the config of each of its agents.
PLAIN = (
    {"areas": [{"name": "north"}, {"name": "south"}], "ties": [_tie("border", 17, 3)]},
    {"north": _area(0.7), "south": _area(1.0)},
)
_BATTERY = {"bus": 10, "power_mw": 50, "energy_mwh": 100, "initial_mwh": 50}
_FACTORED = {"form": "factored", "outage_factors": True}
FACTORED = (
    PLAIN[0] | {"ties": [_tie("border", 17, 3), _tie("river", 23, 13)]},
    {
        "north": _area(0.7, storage=[_BATTERY]) | _FACTORED,
        "south": _area(1.0) | _FACTORED | {"price_blur": 0.02, "bundle": 2, "band_secret": "bands" * 8},
    },
)


def assert_whole(old, new, place):
    """Every recorded value is there, but for rounding. New keys are allowed."""
    if isinstance(old, dict):
        assert old.keys() - new.keys() == set(), place
        for key, value in old.items():
            assert_whole(value, new[key], f"{place}/{key}")
    elif isinstance(old, list):
        assert len(old) == len(new), place
        for at, pair in enumerate(zip(old, new, strict=True)):
            assert_whole(*pair, f"{place}/{at}")
    else:
        assert new == (pytest.approx(old, rel=1e-12, abs=1e-9) if isinstance(old, float) else old), place


def check_out(release, folder):
    """Write the release's files from the git history, and return the PYTHONPATH that runs them."""
    commit = (release / "commit").read_text().strip()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"needs the git history, with commit {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    path = os.pathsep.join(str(folder / part) for part in ("shared", "services"))
    code = (
        "import gridseam, gridseam_cli; gridseam.prepare(); print(gridseam.__file__, gridseam_cli.__file__)"
    )
    found = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": path})
    assert found.decode().count(str(folder)) == 2
    return path


class Sites(ExitStack):
    """Each service keeps its port and its files when it is started again, as in an upgrade in place."""

    def __init__(self, folder, setting, database=None):
        super().__init__()
        self.folder, self.database, (self.network, self.agents) = folder, database, setting
        self.ports = {name: free_port() for name in ("coordinator", *self.agents)}
        self.running = {}

    def start(self, name, released_path=None):
        if name in self.running:
            assert self.running[name].stop() == 0
        with pytest.MonkeyPatch.context() as patch:
            if released_path:
                patch.setenv("PYTHONPATH", released_path)
            if name == "coordinator":
                service = Coordinator(self.folder, self.database, self.ports[name], token=ADMIN_TOKEN)
            else:
                url, keys = f"http://127.0.0.1:{self.ports['coordinator']}", self.agents[name]
                service = Agent(write_config(self.folder, name, url, name * 8, port=self.ports[name], **keys))
            self.running[name] = self.enter_context(service)

    def ask(self, method, path, body=None):
        with self.running["coordinator"].client(ADMIN_TOKEN) as http:
            response = http.request(method, f"/v1/{path}", json=body)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def register(self, push=True):
        """With `push`, north gets its setpoints pushed. South always fetches them."""
        self.ask("PUT", "network", self.network)
        north = {"callback_url": f"http://127.0.0.1:{self.ports['north']}/v1/push"} if push else {}
        members = [
            each | {"token": each["name"] * 8} for each in (north | {"name": "north"}, {"name": "south"})
        ]
        self.ask("POST", "participants", {"participants": members})

    def play(self, **opening):
        """The result of a round that both agents have accepted."""
        for name in self.agents:
            self.running[name].ready()
        path = f"rounds/{self.ask('POST', 'rounds', {'gate_s': 600} | opening)['id']}"
        until(lambda: self.ask("GET", f"{path}?wait_s=5")["status"] not in ("open", "clearing"))
        until(lambda: not self.ask("GET", f"{path}?wait_s=5&until=acknowledged")["unacknowledged"])
        answers = [(each["uploads"], each["accepted"]) for each in self.ask("GET", f"{path}/participants")]
        result = self.ask("GET", f"{path}/result")
        assert (result["status"], answers) == ("cleared", [(1, True)] * 2)
        return result
