"""A secure round against the security-constrained solve of a merged model. Exit code 1: optima differ."""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TypeVar

import gridseam
from benchmarks.baselines.secure import solve_lazily, solve_with_pypsa
from benchmarks.capped import capped
from benchmarks.outage_reader import outage_disclosure
from benchmarks.table import Table, duration, figure, small
from gridseam import AreaModel, Boundary, Consent, Setpoint
from gridseam.core.network import Security
from gridseam.protocol.submission import Submission
from gridseam.security import whole_report

T = TypeVar("T")

CASES = ("pglib:case588_sdet", "matpower:case_ACTIVSg2000")
CONSENT, SECURITY, REPEATS = Consent(form="factored", outage_factors=True), Security(), 3


def _fastest(function: Callable[[], T]) -> tuple[T, float]:
    """The least CPU time of a few runs."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        value = function()
        seconds.append(time.process_time() - start)
    return value, min(seconds)


def _agent_megabytes(model: AreaModel, boundary: Boundary, setpoint: Setpoint) -> float:
    """The peak of a fresh process that does an agent's work."""
    Submission.from_offer(gridseam.project(model, boundary, consent=CONSENT)).encode()
    gridseam.dispatch(model, boundary, setpoint)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(case: str, speed: Table, shown: Table, pool: ProcessPoolExecutor, cap_s: float) -> None:
    whole = AreaModel(gridseam.read_case(case), cost_segments=4)
    split = gridseam.split_grid(whole.grid)
    network = split.network.model_copy(update={"security": SECURITY})
    models, boundaries = (
        {name: replace(whole, grid=grid) for name, grid in split.grids.items()},
        network.boundaries(),
    )

    def project(name: str) -> gridseam.FactoredOffer:
        return gridseam.project(replace(models[name]), boundaries[name], consent=CONSENT)

    projected = {name: _fastest(partial(project, name)) for name in models}
    offers = {name: offer for name, (offer, _) in projected.items()}
    clearing, coordination = _fastest(lambda: gridseam.clear(network, offers))
    optimum, joint = _fastest(lambda: solve_lazily(replace(whole), SECURITY.overload_cost))
    dispatches = {
        name: gridseam.dispatch(models[name], boundaries[name], clearing.setpoints[name]) for name in models
    }
    report = whole_report(network, models, clearing.security, dispatches)
    error = (sum(each.cost for each in dispatches.values()) + report.overload_cost) / optimum - 1
    speed.require(abs(error) < 1e-6, f"{case} is {error:.1e} off the joint optimum")

    uploads = {name: len(Submission.from_offer(offer).encode().body) for name, offer in offers.items()}
    largest, projection = (
        max(uploads, key=uploads.__getitem__),
        max(seconds for _, seconds in projected.values()),
    )
    memory = pool.submit(_agent_megabytes, models[largest], boundaries[largest], clearing.setpoints[largest])
    row = {
        "Case": case.partition(":")[2],
        "Error": small(error),
        "Slowest projection, s": figure(projection, 2),
        "Coordination, s": figure(coordination, 2),
        "Joint, s": figure(joint, 2),
        "Ratio": figure((projection + coordination) / joint, 2),
        "Largest upload, MB": figure(uploads[largest] / 1e6, 2),
        "Its agent, MB": figure(memory.result(), 2),
    }
    if cap_s:
        row["PyPSA, s"] = duration(capped(partial(solve_with_pypsa, whole, SECURITY.overload_cost), cap_s))
    speed.add(row)
    read = [
        outage_disclosure(offers[name], model.branch_lists()).model_dump() for name, model in models.items()
    ]
    counts = {key: map(sum, zip(*(each[key] for each in read), strict=True)) for key in read[0]}
    shown.add(
        {"Case": row["Case"]}
        | {f"{key.title()} read": "{:,} of {:,}".format(*pair) for key, pair in counts.items()}
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.outages", description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, metavar="CASE")
    parser.add_argument("--cap", type=float, default=200.0, metavar="S", help="on PyPSA; 0 leaves it out")
    options, speed, shown = parser.parse_args(), Table(), Table()
    # A child of the fork server does not inherit this process's peak of memory.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for case in options.cases:
            measure(case, speed, shown, pool, options.cap)
    print(speed.markdown(), shown.markdown(), sep="\n\n")
    return 1 if speed.faults else 0


if __name__ == "__main__":
    sys.exit(main())
