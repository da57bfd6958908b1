"""Days with storage and ramps: the saving won, refinement, and growth from 24 to 96 periods."""

import json
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import gridseam
from benchmarks.table import Table, figure, small
from tests.support.reference import expected_cost, reference_folder

Document = dict[str, Any]

# Each day, and the participant whose growth is measured.
DAYS = {"day-td20.toml": "f1", "day-ring3.toml": "a1"}

# In a process of its own, so that the peak memory is one agent's. `ru_maxrss` would count the parent's.
_ONE_AGENT = """
import re, sys, time, gridseam
from gridseam.protocol.submission import Submission
scenario, name = gridseam.read_scenario(sys.argv[1]), sys.argv[2]
gridseam.prepare()
project, start = gridseam.project, time.process_time()
offer = project(scenario.models[name], scenario.network.boundary(name), gridseam.Effort(workers=1))
seconds, size = time.process_time() - start, len(Submission.from_offer(offer).encode().body)
print(seconds, size / 1e6, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3)
"""


def _run(path: Path, *flags: str) -> Document:
    command = [sys.executable, "-m", "gridseam_cli", "run", str(path), "--json", "--in-process", *flags]
    result: Document = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return result


def _variant(path: Path, change: Callable[[Document], None]) -> Path:
    scenario = tomllib.loads(path.read_text(encoding="utf-8"))
    change(scenario)
    target = path.with_stem(path.stem + change.__name__)
    target.write_text(tomli_w.dumps(scenario), encoding="utf-8")
    return target


def _participants(scenario: Document) -> list[Document]:
    return [*scenario["area"], *scenario.get("feeder", [])]


def _without_ties(scenario: Document) -> None:
    for line in [*scenario.get("tie", []), *scenario.get("feeder", [])]:
        line["limit_mw"] = 0


def _other_loads(scenario: Document) -> None:
    for participant, factor in zip(_participants(scenario), cycle((1.02, 0.98))):
        participant["load_scale"] = [scale * factor for scale in participant["load_scale"]]


def _quarter_hours(scenario: Document) -> None:
    scenario |= {"periods": 96, "period_minutes": 15}
    for each in _participants(scenario):
        each["load_scale"] = np.interp(np.arange(96) / 4, range(24), each["load_scale"]).tolist()


def savings(table: Table, path: Path) -> None:
    apart, joint = gridseam.read_scenario(_variant(path, _without_ties)), expected_cost(path.name)
    alone = gridseam.solve_jointly(apart.network, apart.models).cost
    assert alone is not None
    earlier = path.with_suffix(".json")
    earlier.write_text(json.dumps(_run(_variant(path, _other_loads))), encoding="utf-8")
    runs = {
        "One round": (),
        "`--previous`": ("--previous", str(earlier)),
        "`--refine-gap 1e-4`": ("--refine-gap", "1e-4"),
    }
    for label, flags in runs.items():
        result = _run(path, *flags)
        cost, agents = result["total_cost"], result["participants"].values()
        sound = result["lower_bound"] <= joint * (1 + 1e-9) and joint <= cost * (1 + 1e-9)
        table.require(sound, f"{path.stem}, {label}: the optimum is not between the bound and the cost")
        table.add(
            {
                "Day": path.stem,
                "Run": label,
                "Rounds": str(result["rounds"]),
                "Saving won": f"{(alone - cost) / (alone - joint):.2%}",
                "True gap": small(cost / joint - 1),
                "Certified gap": small(result["gap"]),
                "Slowest projection, s": figure(result["seconds"]["projection_max"], 2),
                "Coordination, s": figure(result["seconds"]["coordination"], 2),
                "Most sent, MB": figure(max(agent["upload_bytes"] for agent in agents) / 1e6, 2),
            }
        )


def growth(table: Table, path: Path, name: str) -> None:
    def measure(day: Path) -> list[float]:
        agent = subprocess.check_output([sys.executable, "-c", _ONE_AGENT, day, name])
        return [*map(float, agent.split()), _run(day)["seconds"]["coordination"]]

    hourly, quarterly = measure(path), measure(_variant(path, _quarter_hours))
    row = {"Participant": f"{name} of {path.stem}"}
    for i, heading in enumerate(("CPU time, s", "Upload, MB", "Peak memory, MB", "Coordination, s")):
        row[heading] = f"{figure(hourly[i])} to {figure(quarterly[i])} ({quarterly[i] / hourly[i]:.1f}x)"
    table.add(row)


def main() -> int:
    won, grown = Table(), Table()
    with tempfile.TemporaryDirectory() as parent:
        folder = reference_folder(Path(parent))
        for day, name in DAYS.items():
            savings(won, folder / day)
            growth(grown, folder / day, name)
    print(won.markdown(), grown.markdown(), sep="\n\n")
    return 1 if won.faults else 0


if __name__ == "__main__":
    sys.exit(main())
