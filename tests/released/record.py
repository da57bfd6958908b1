"""Record what a release promises. Run it once, with the release installed, and never change what it wrote.

python -m tests.released.record tests/released/VERSION COMMIT
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.released import surface
from tests.support.agent import Agent, write_config
from tests.support.coordinator import Coordinator
from tests.support.docs import ROOT, free_port

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/commit"))
# Commands whose JSON is kept, with their exit codes.
OUTPUTS = {
    "run": (0, "run", HERE / "scenario.toml", "--in-process", "--verify"),
    "run-case": (0, "run", "gridseam:rts24", "--in-process", "--by", "none"),
    "run-infeasible": (3, "run", HERE / "infeasible.toml", "--in-process"),
    "project": (0, "project", "gridseam:feeder13", "--feeder", "--limit-mw", "5"),
    "inspect": (0, "inspect", "gridseam:feeder13"),
}


def output_of(code, *arguments):
    command = [sys.executable, "-m", "gridseam_cli", *arguments, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == code, done.stdout + done.stderr
    return json.loads(done.stdout)


def openapi_documents(folder):
    config = write_config(
        folder, "f", f"http://127.0.0.1:{free_port()}", "t" * 32, {"case": "gridseam:feeder13"}
    )
    with Agent(config) as agent, Coordinator(folder) as coordinator, coordinator.client() as http:
        return {"agent": agent.get("/openapi.json"), "coordinator": http.get("/openapi.json").json()}


def main(target, commit):
    manual = subprocess.check_output(
        ["git", "grep", "-h", "", commit, "--", "docs/*.md"], cwd=ROOT, text=True
    )
    shown = set(re.findall(r"(?<=[.`])\w+", manual)) - {"imbalance"}  # an alarm, and not the method
    lines = {
        "python": surface.python_names(shown.__contains__),
        "commands": surface.commands(),
        "files": surface.file_keys(),
    }
    target.mkdir(exist_ok=True)
    (target / "commit").write_text(f"{commit}\n")
    for name, found in lines.items():
        (target / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(found))))
    with tempfile.TemporaryDirectory() as folder:
        documents = {f"openapi-{name}": found for name, found in openapi_documents(folder).items()}
    for name, found in (documents | {name: output_of(*command) for name, command in OUTPUTS.items()}).items():
        (target / f"{name}.json").write_text(json.dumps(found, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
