"""docker-compose.yml, validated by Compose and then run as plain processes."""

import os
import shutil
import subprocess
import tomllib
from contextlib import ExitStack
from itertools import combinations

import psycopg
import pytest
import yaml

import gridseam
from gridseam.scenario import ModelSpec
from gridseam_cli.admin.client import AdminClient
from gridseam_cli.admin.files import read_network
from tests.deploy.containers import Container
from tests.support.agent import PATIENCE_S, until
from tests.support.docs import ROOT, free_port
from tests.support.postgres import Postgres

FILES = ROOT / "deploy" / "compose"
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
AGENTS = [name for name, service in SERVICES.items() if service.get("command", [])[1:2] == ["agent"]]


def mounts(service):
    return [volume.split(":")[:2] for volume in service["volumes"] if ":" in volume]


def listed_port(service):
    return next(
        (value for key, value in service.get("environment", {}).items() if key.endswith("_PORT")), None
    )


class Project(ExitStack):
    """`docker compose up`. A service can name only those that share a network with it."""

    def __init__(self, folder, postgres):
        super().__init__()
        self.folder, self.postgres, self.running = folder, postgres, {}
        self.ports = {name: free_port() for name, service in SERVICES.items() if listed_port(service)}

    def up(self, name):
        service = SERVICES[name]
        needs = service.get("depends_on", {})
        for other in needs:
            if other not in self.running:
                self.up(other)
        for other, need in needs.items():
            self.wait(other, need["condition"])
        container = Container(
            self.folder / name, service.get("environment", {}), self._addresses(name), self.ports.get(name)
        )
        for source, inside in mounts(service):
            place = ROOT / source if source.startswith(".") else self.folder / "volumes" / source
            if not source.startswith("."):
                place.mkdir(parents=True, exist_ok=True)
            container.mount(place, inside)
        self.running[name] = container
        if name == "db":
            self._initialise_database(container.environment)
        else:
            self.callback(container.kill)
            container.start(service["command"])

    def wait(self, name, condition):
        container = self.running[name]
        if condition == "service_completed_successfully":
            assert container.process.wait(3 * PATIENCE_S) == 0, container.log
        elif name != "db":
            _, *command = SERVICES[name]["healthcheck"]["test"]
            until(lambda: container.succeeds(command), lambda: container.log, pause_s=1)

    def _addresses(self, name):
        # The callbacks that `register` names are called by the coordinator.
        networks = set(SERVICES["coordinator" if name == "register" else name].get("networks", []))
        near = [other for other in SERVICES if networks & set(SERVICES[other].get("networks", []))]
        hosts = {other: other for other in near} | {"localhost": name}
        return {
            f"//{host}:{listed_port(SERVICES[other])}": f"//127.0.0.1:{self.ports[other]}"
            for host, other in hosts.items()
            if other in self.ports
        } | ({"@db:5432/gridseam": f"@/gridseam?host={self.postgres.folder}"} if "db" in near else {})

    def _initialise_database(self, environment):
        """What the postgres image does with these variables."""
        user, database = environment["POSTGRES_USER"], environment["POSTGRES_DB"]
        with open(environment["POSTGRES_PASSWORD_FILE"]) as file:
            password = file.read().strip()
        with psycopg.connect(host=str(self.postgres.folder), user="postgres", autocommit=True) as connection:
            connection.execute(f"CREATE ROLE {user} LOGIN PASSWORD '{password}'")
            connection.execute(f"CREATE DATABASE {database} OWNER {user}")
            [(rules,)] = connection.execute("SHOW hba_file")
            with open(rules, "w") as file:
                file.write("local all postgres trust\nlocal all all scram-sha-256\n")
            connection.execute("SELECT pg_reload_conf()")


def joint_cost():
    resident = tomllib.loads((FILES / "coordinator" / "coordinator.toml").read_text())["resident"]
    models = {name: ModelSpec(**keys).load(FILES / "coordinator", "area") for name, keys in resident.items()}
    for name in AGENTS:
        config = tomllib.loads((FILES / name / "agent.toml").read_text())
        models[name] = ModelSpec(**config["model"]).load(FILES / name, config["kind"])
    return gridseam.solve_jointly(read_network(FILES / "admin" / "network.toml"), models).cost


def test_compose_accepts_the_file():
    if not shutil.which("docker-compose"):
        pytest.skip("needs docker-compose (Debian: docker-compose)")
    command = ["docker-compose", "--file", ROOT / "docker-compose.yml", "config"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert yaml.safe_load(done.stdout)["services"].keys() == SERVICES.keys()


def test_agents_share_no_file_and_no_network_with_each_other_or_the_database():
    assert len(AGENTS) == 5
    for one, other in combinations([*AGENTS, "db", "coordinator"], 2):
        assert not {source for source, _ in mounts(SERVICES[one])} & {s for s, _ in mounts(SERVICES[other])}
        shared = set(SERVICES[one]["networks"]) & set(SERVICES[other]["networks"])
        assert bool(shared) == (other == "coordinator")


@pytest.mark.timeout(1200)
def test_the_listed_commands_clear_a_round_and_can_be_run_again(tmp_path):
    with Postgres() as postgres, Project(tmp_path, postgres) as project:
        project.up("first-round")
        project.wait("first-round", "service_completed_successfully")
        assert "cleared" in project.running["first-round"].log
        secrets = {path: path.read_text() for path in (tmp_path / "volumes").glob("*-secrets/*")}
        token = secrets[tmp_path / "volumes" / "admin-secrets" / "admin-token"].strip()
        with AdminClient(f"http://127.0.0.1:{project.ports['coordinator']}", token) as admin:
            until(lambda: not admin.round(1, 5, "acknowledged").unacknowledged)
            found, parts = admin.round(1), admin.participations(1)
        assert found.cost == pytest.approx(joint_cost(), rel=1e-6)
        assert {part.participant: (part.uploads, part.accepted) for part in parts} == dict.fromkeys(
            AGENTS, (1, True)
        )

        for name in ("make-secrets", "register"):
            project.running[name].start(SERVICES[name]["command"])
            project.wait(name, "service_completed_successfully")
        assert {path: path.read_text() for path in secrets} == secrets
        for container in project.running.values():  # their own file systems are read-only
            assert not [
                name for _, _, names in os.walk(container.root) for name in names if name != "make_secrets.py"
            ]
        logs = "".join(container.log for container in project.running.values())
        assert not [text for text in secrets.values() if text.strip() in logs]

        for name in (*AGENTS, "coordinator"):
            project.running[name].process.terminate()
            assert project.running[name].process.wait(PATIENCE_S) == 0
