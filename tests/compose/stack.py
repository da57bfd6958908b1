"""A copy of the project's compose files, brought up under a name of its own."""

import json
import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress

import httpx

from tests.compose import stand_ins
from tests.support.agent import until
from tests.support.coordinator import clean_environment
from tests.support.docs import ROOT, free_port

AGENTS = ("north", "east", "west", "harbour", "village")
SERVERS = ("coordinator", *AGENTS)
CONTEXT = ("pyproject.toml", "README.md", "LICENSE", ".dockerignore", "docker-compose.yml")
OFFICIAL = {"GRIDSEAM_PYTHON_IMAGE": "python:3.13-slim", "GRIDSEAM_POSTGRES_IMAGE": "postgres:17"}
# Nothing listens there, inside a container.
PROXY = dict.fromkeys(("http_proxy", "HTTP_PROXY", "https_proxy", "HTTPS_PROXY"), "http://127.0.0.1:9")
PATIENCE_S = 400
NO_BLUR = "GRIDSEAM_AGENT_PRICE_BLUR"  # at first, so that costs can be held against the joint optimum


def run(*command, check=True, **keys):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **keys)
    assert not (check and done.returncode), f"{command}:\n{done.stdout[-8000:]}{done.stderr[-8000:]}"
    return done


def docker(*words, **keys):
    return run("docker", *words, **keys).stdout.strip()


class Stack(ExitStack):
    """Leaving it removes every container, network, volume and image that it made."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.name = folder, f"gridseam-test-{secrets.token_hex(4)}"
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.environment = clean_environment() | {
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_FILE": os.pathsep.join(["docker-compose.yml", "proxy.json"]),
            "GRIDSEAM_IMAGE": self.name,
            "GRIDSEAM_CONSOLE_PORT": str(port),
            NO_BLUR: "0",
            "GRIDSEAM_MARKETS": "off",  # their rounds would come between those of the tests
        }

    def prepare(self):
        for name in CONTEXT:
            shutil.copy(ROOT / name, self.folder)
        for name in ("shared", "services", "deploy"):
            left_out = shutil.ignore_patterns("__pycache__", "*.whl")
            shutil.copytree(ROOT / name, self.folder / name, ignore=left_out)
        behind_proxy = {name: {"environment": PROXY} for name in (*SERVERS, "register", "first-round")}
        (self.folder / "proxy.json").write_text(json.dumps({"services": behind_proxy}))

        python, postgres = self._base_images()
        # Every layer that is built on this base inherits the label, also in a build that fails.
        base, label = f"{self.name}-base", f"gridseam.test={self.name}"
        self.callback(docker, "image", "prune", "--all", "--force", "--filter", f"label={label}")
        self.callback(docker, "container", "prune", "--force", "--filter", f"label={label}")
        docker("build", "--tag", base, "-", input=f"FROM {python}\nLABEL {label}\n")
        self.environment |= {"GRIDSEAM_PYTHON_IMAGE": base, "GRIDSEAM_POSTGRES_IMAGE": postgres}
        self.callback(self.compose, "down", "--volumes", "--remove-orphans", "--timeout", "1")

        code = "import platform as p; print(*p.python_version_tuple()[:2], sep='.'); print(p.machine())"
        version, machine = docker("run", "--rm", "--network=none", base, "python", "-c", code).split()
        script = self.folder / "deploy" / "download_wheels.py"
        run(sys.executable, script, "--python", version, "--machine", machine)

    def _base_images(self):
        """Those that the environment names or else the official ones, if the engine has them."""
        images = [os.environ.get(setting, official) for setting, official in OFFICIAL.items()]
        if run("docker", "image", "inspect", *images, check=False).returncode:
            assert images == list(OFFICIAL.values()), f"the engine lacks one of {images}"
            images = [f"{self.name}-python", f"{self.name}-postgres"]
            self.callback(run, "docker", "rmi", *images, check=False)
            stand_ins.build(*images)
        return images

    def compose(self, *words):
        """With no words, this is the README's command."""
        command = self.folder / "deploy" / "compose" / "run"
        return run(command, *words, env=self.environment).stdout

    def container(self, service):
        labels = (f"project={self.name}", f"service={service}")
        return docker("ps", "--all", "--quiet", *(f"--filter=label=com.docker.compose.{x}" for x in labels))

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)))[0]

    def inside(self, service, *command):
        return docker("exec", self.container(service), *command)

    def log(self, service):
        done = run("docker", "logs", self.container(service))
        return done.stdout + done.stderr

    def wait(self, condition, what):
        def explain():
            return f"{what}:\n{self.compose('logs', '--no-color', '--tail', '15')}"

        return until(condition, explain, PATIENCE_S, pause_s=0.5)

    def wait_until_healthy(self):
        for name in ("db", *SERVERS):
            self.wait(lambda name=name: self.inspect(name)["State"]["Health"]["Status"] == "healthy", name)

    def cut_off(self, agent):
        docker("network", "disconnect", f"{self.name}_{agent}", self.container(agent))

    def reconnect(self, agent):
        docker("network", "connect", "--alias", agent, f"{self.name}_{agent}", self.container(agent))

    def sign_in(self):
        self.token = self.inside("coordinator", "cat", "/run/gridseam/admin-token")
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = self.enter_context(
            httpx.Client(base_url=f"{self.url}/v1/", headers=headers, trust_env=False, timeout=120)
        )

    def ask(self, path, body=None):
        """The admin's API. It waits through an outage, so what it posts must be safe to repeat."""

        def answer():
            with suppress(httpx.TransportError):
                response = self.http.request("GET" if body is None else "POST", path, json=body)
                return response.status_code != 503 and response

        response = self.wait(answer, path)
        assert response.is_success, response.text
        return response.json()

    def open_round(self, **keys):
        usual = {"gate_s": PATIENCE_S, "ack_s": PATIENCE_S, "key": secrets.token_hex(8)}
        return self.ask("rounds", usual | keys)["id"]

    def finished(self, number, revision=1, silent=0):
        """The round, once it has this revision and all have answered but the `silent` ones."""

        def look():
            found = self.ask(f"rounds/{number}?wait_s=5&until=acknowledged")
            decided = found["status"] not in ("open", "clearing") and found["revision"] >= revision
            return decided and found["unacknowledged"] == silent and found

        return self.wait(look, f"round {number}")
