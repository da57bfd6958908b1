import shutil
import subprocess
import sys

import pytest

from tests.support.docs import ROOT

# The PID namespace makes the kernel end every process inside when the first one ends.
ISOLATED = [
    "unshare",
    "--user",
    "--map-root-user",
    "--net",
    "--pid",
    "--fork",
    "--kill-child",
    "--mount-proc",
]
PROBE = "ip link add name near type veth peer name far && ip rule add sport 1 blackhole"


@pytest.mark.timeout(900)
def test_rounds_between_namespaces_over_mutual_tls_and_through_partitions(tmp_path):
    if missing := [tool for tool in ("unshare", "nsenter", "ip") if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)} (Debian: util-linux, iproute2)")
    probe = subprocess.run([*ISOLATED, "sh", "-c", PROBE], capture_output=True, text=True, check=False)
    if probe.returncode:
        pytest.skip(f"needs the right to create network namespaces: {probe.stderr.strip()}")
    command = [*ISOLATED, sys.executable, "-u", "-m", "tests.faults.hosts", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=800, check=False)
    logs = "".join(f"\n{path}\n{path.read_text()}" for path in tmp_path.rglob("*.log"))
    assert done.returncode == 0, done.stdout + done.stderr + logs
    assert "the next round was whole" in done.stdout
