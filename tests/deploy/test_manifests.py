"""The Kubernetes manifests and the systemd units, as far as they go without their engines."""

import re
import secrets
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
import trustme
import yaml

from gridseam_serving.tls import client_context
from tests.support.agent import until
from tests.support.coordinator import clean_environment
from tests.support.docs import ROOT, free_port

DEPLOY = ROOT / "deploy"
SECRET_KEYS = {
    "gridseam-coordinator": ["admin-token"],
    "gridseam-agent": ["token", "operator-token"],
}


def pod(part):
    workload = next(yaml.safe_load_all((DEPLOY / "kubernetes" / part / f"{part}.yaml").read_text()))
    return workload["spec"]["template"]["spec"]


def test_an_update_replaces_an_unready_agent_and_a_dead_solver_leaves_its_unit_running():
    agent = next(yaml.safe_load_all((DEPLOY / "kubernetes/agent/agent.yaml").read_text()))["spec"]
    assert (agent["podManagementPolicy"], agent["replicas"]) == ("Parallel", 1)
    assert "OOMPolicy=continue" in (DEPLOY / "systemd/gridseam-coordinator.service").read_text().split()


def test_the_pods_and_the_secrets_have_the_images_user():
    user = int(re.findall(r"^USER (\d+)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[-1])
    assert {pod(part)["securityContext"]["runAsUser"] for part in ("agent", "coordinator")} == {user}
    assert f"SERVICE_USER = {user}" in (DEPLOY / "compose" / "make_secrets.py").read_text()


@pytest.mark.parametrize("part", ["coordinator", "agent"])
def test_a_pod_keeps_the_entrypoint_and_gives_it_a_place_for_the_kernels(part):
    cache = re.search(r"^ENV .*NUMBA_CACHE_DIR=(\S+)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[1]
    [listed] = pod(part)["containers"]
    assert "command" not in listed
    [place] = [mount for mount in listed["volumeMounts"] if cache.startswith(mount["mountPath"] + "/")]
    assert {"name": place["name"], "emptyDir": {}} in pod(part)["volumes"]
    assert not [mount for mount in listed["volumeMounts"] if mount["mountPath"].startswith("/opt")]


@pytest.mark.parametrize("part", ["coordinator", "agent"])
def test_kustomize_builds(part):
    if not shutil.which("kubectl"):
        pytest.skip("needs kubectl")
    built = subprocess.run(
        ["kubectl", "kustomize", DEPLOY / "kubernetes" / part], capture_output=True, check=True
    )
    assert b"image: registry.example/gridseam:" in built.stdout


@pytest.mark.parametrize("part", ["coordinator", "agent"])
def test_a_pods_command_starts_with_the_documented_secrets_and_passes_its_probe(tmp_path, part):
    spec, port, authority = pod(part), free_port(), trustme.CA()
    [listed] = spec["containers"]

    def local(text):
        """A path in the container, under the test's folder."""
        return f"{tmp_path}{text}" if text.startswith("/") else text.replace("0.0.0.0", "127.0.0.1")

    environment = {
        e["name"]: str(port) if e["name"].endswith("_PORT") else local(e["value"]) for e in listed["env"]
    }
    environment["GRIDSEAM_AGENT_COORDINATOR"] = f"https://127.0.0.1:{free_port()}"
    certificate = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    contents = {name: {key: secrets.token_hex(32) for key in keys} for name, keys in SECRET_KEYS.items()}
    contents["gridseam-coordinator"]["database"] = f"sqlite:///{tmp_path / 'gridseam.db'}"
    contents["gridseam-agent-files"] = {"agent.toml": (DEPLOY / "kubernetes/agent/agent.toml").read_text()}
    contents[f"gridseam-{part}-tls"] = {
        "tls.crt": certificate.cert_chain_pems[0].bytes().decode(),
        "tls.key": certificate.private_key_pem.bytes().decode(),
    }
    in_volume = {v["name"]: contents[v["secret"]["secretName"]] for v in spec["volumes"] if "secret" in v}
    for mount in listed["volumeMounts"]:
        Path(local(mount["mountPath"])).mkdir(parents=True)
        for key, text in in_volume.get(mount["name"], {}).items():
            Path(local(mount["mountPath"]), key).write_text(text)

    def alive():
        assert process.poll() is None
        probe = listed["livenessProbe"]["httpGet"]
        url = f"{probe['scheme'].lower()}://127.0.0.1:{port}{probe['path']}"
        with suppress(httpx.TransportError):
            return httpx.get(url, verify=client_context(tmp_path / "ca.pem"), trust_env=False).is_success

    program, *arguments = map(local, listed["args"])
    command = [Path(sys.executable).with_name(program), *arguments]
    with subprocess.Popen(command, env=clean_environment() | environment, cwd=tmp_path) as process:
        try:
            assert until(alive, pause_s=0.2)
        finally:
            process.kill()


@pytest.mark.parametrize("unit", ["gridseam-agent@north.service", "gridseam-coordinator.service"])
def test_systemd_accepts_the_unit(tmp_path, unit):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze (Debian: systemd)")
    text = (DEPLOY / "systemd" / unit.replace("north", "")).read_text()
    (tmp_path / unit).write_text(text.replace("/opt/gridseam/bin", str(Path(sys.executable).parent)))
    done = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / unit], capture_output=True, text=True, check=False
    )
    assert (done.returncode, [line for line in done.stderr.splitlines() if unit in line]) == (0, [])
