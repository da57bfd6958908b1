"""Days with storage and ramps: the saving won, refinement, and growth with the periods.

python -m benchmarks.days [saving] [previous] [refine] [growth]
"""

import json
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

from tests.support.reference import expected_cost, reference_folder

DAYS = ("day-td20.toml", "day-ring3.toml")

# In a process of its own, so that the peak memory is one agent's.
ONE_AGENT = """
import resource, sys, time, gridseam
from gridseam.protocol.submission import Submission
from gridseam.scenario import read_scenario
scenario, name = read_scenario(sys.argv[1]), sys.argv[2]
gridseam.prepare()
project, start = gridseam.project, time.process_time()
offer = project(scenario.models[name], scenario.network.boundary(name), gridseam.Effort(workers=1))
seconds, size = time.process_time() - start, len(Submission.from_offer(offer).encode().body)
print(seconds, size, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def run(path, *flags):
    command = [sys.executable, "-m", "gridseam_cli", "run", path, "--json", "--in-process", *flags]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def variant(path, suffix, change):
    scenario = tomllib.loads(path.read_text())
    change(scenario, [*scenario["area"], *scenario.get("feeder", [])])
    target = path.with_stem(f"{path.stem}-{suffix}")
    target.write_text(tomli_w.dumps(scenario))
    return target


def cut_ties(scenario, _):
    for line in [*scenario.get("tie", []), *scenario.get("feeder", [])]:
        line["limit_mw"] = 0


def other_loads(_, participants):
    for sign, participant in zip((1, -1) * len(participants), participants, strict=False):
        participant["load_scale"] = [scale * (1 + 0.02 * sign) for scale in participant["load_scale"]]


def quarter_hours(scenario, participants):
    scenario |= {"periods": 96, "period_minutes": 15}
    for participant in participants:
        participant["load_scale"] = np.interp(
            np.arange(96) / 4, range(24), participant["load_scale"]
        ).tolist()


def stand_alone(path):
    import gridseam
    from gridseam.scenario import read_scenario

    scenario = read_scenario(variant(path, "alone", cut_ties))
    return gridseam.solve_jointly(scenario.network, scenario.models).cost


def report(path, label, result):
    alone, joint = stand_alone(path), expected_cost(path.name)
    agents = result["participants"].values()
    print(
        f"{path.stem}, {label}: {(alone - result['total_cost']) / (alone - joint):.2%} of the saving, "
        f"certified gap {result['gap']:.1e}, true gap {result['total_cost'] / joint - 1:.1e}, "
        f"{max(agent['uploads'] for agent in agents)} upload(s), "
        f"at most {max(agent['upload_bytes'] for agent in agents) / 1e6:.2f} MB from one agent",
        flush=True,
    )


def saving(path):
    report(path, "one round", run(path))


def previous(path):
    earlier = path.with_suffix(".json")
    earlier.write_text(json.dumps(run(variant(path, "before", other_loads))))
    report(path, "after a day with loads 2% off", run(path, "--previous", earlier))


def refine(path):
    report(path, "refined to 1e-4", run(path, "--refine-gap", "1e-4"))


def growth(path):
    name, figures = "f1" if "td" in path.stem else "a1", []
    for each in (path, variant(path, "96", quarter_hours)):
        command = [sys.executable, "-c", ONE_AGENT, each, name]
        figures.append(np.array(subprocess.check_output(command).split(), dtype=float))
    (seconds, size, _), (more_seconds, more_size, peak_mb) = figures
    print(
        f"{path.stem}, {name} from 24 to 96 periods: {seconds:.2f} to {more_seconds:.2f} CPU seconds "
        f"(x{more_seconds / seconds:.1f}), {size / 1e6:.2f} to {more_size / 1e6:.2f} MB "
        f"(x{more_size / size:.1f}), peak memory {peak_mb:.0f} MB",
        flush=True,
    )


def main(parts=()):
    known, start = {part.__name__: part for part in (saving, previous, refine, growth)}, time.perf_counter()
    with tempfile.TemporaryDirectory() as parent:
        folder = reference_folder(Path(parent))
        for part in parts or known:
            for day in DAYS:
                known[part](folder / day)
    print(f"{time.perf_counter() - start:.0f} s in all")


if __name__ == "__main__":
    main(sys.argv[1:])
