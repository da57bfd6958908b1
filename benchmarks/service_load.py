"""The coordinator under load: rounds of many feeders, its CPU beside a release's, and its memory over time.

    python -m benchmarks.service_load [--feeders 1000 10000] [--beside 1000] [--rounds 500]
                                      [--real] [--push] [--postgres]

The load comes from light clients or, with --real, from real agents in one process to a core.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import psutil

import gridseam
from gridseam.protocol.admin import Registration
from gridseam.protocol.exchange import UNDECIDED
from gridseam.protocol.rounds import OpenRound
from tests.released.sites import check_out
from tests.support.coordinator import Coordinator
from tests.support.postgres import Postgres
from tests.support.reference import REFERENCE

ROOT = Path(__file__).parents[1]
RELEASE = "0.2.0"
INTERVAL_S = 300
LARGE_CASE, SMALL_CASE = "matpower:case_ACTIVSg2000", "matpower:case24_ieee_rts"
FEEDER_MW = 2.5  # what a feeder draws, roughly. The resident grid's own load makes room for it.


@dataclass(frozen=True)
class Played:
    submitted_s: float
    acknowledged_s: float
    api_cpu_s: float
    solver_cpu_s: float
    clients_cpu_s: float


class System:
    """A coordinator, and the processes that play its agents."""

    def __init__(self, coordinator, hosts):
        self.coordinator, self._hosts = coordinator, [psutil.Process(host.pid) for host in hosts]
        self.api = psutil.Process(coordinator.process.pid)

    @property
    def family(self):
        return [self.api, *self.api.children()]

    def play(self):
        groups, admin = ([self.api], self.api.children(), self._hosts), self.coordinator.admin
        before, began = [cpu_s(group) for group in groups], time.perf_counter()
        opened = admin.open_round(OpenRound(gate_s=INTERVAL_S))
        round_ = opened
        while round_.status in UNDECIDED or round_.unacknowledged:
            assert time.perf_counter() - began < 3 * INTERVAL_S, round_
            assert all(host.status() != psutil.STATUS_ZOMBIE for host in self._hosts), "the clients failed"
            round_ = admin.round(opened.id, wait_s=20, until="acknowledged")
        seconds = time.perf_counter() - began
        if seconds > 1:
            time.sleep(1)  # for the polls that follow the last acknowledgements
        spent = [cpu_s(group) - was for group, was in zip(groups, before, strict=True)]
        parts = admin.participations(round_.id)
        assert round_.status == "cleared", round_.message
        assert all(part.uploads == 1 and part.accepted for part in parts)
        return Played(
            (max(p.submitted_at for p in parts) - opened.opened_at).total_seconds(), seconds, *spent
        )


@contextmanager
def system(case, count, options, released=None):
    """The coordinator holds `case`, with feeders at its load buses. `released` is a PYTHONPATH."""
    buses = gridseam.read_case(case).buses
    loaded = buses.number[buses.load_mw > 10].tolist()
    feeders = [
        {"name": f"f{at}", "parent": {"area": "tso", "bus": loaded[at % len(loaded)]}, "limit_mw": 5}
        for at in range(count)
    ]
    network = gridseam.Network(areas=[{"name": "tso", "resident": True}], feeders=feeders, period_minutes=5)
    load_scale = 0.85 - FEEDER_MW * count / buses.load_mw.sum()
    resident = {"tso": {"case": case, "load_scale": load_scale, "cost_segments": 4}}
    own = {"PYTHONPATH": released} if released else {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        database = stack.enter_context(Postgres()).new_database() if options.postgres else None
        with patch.dict(os.environ, own):
            coordinator = stack.enter_context(
                Coordinator(folder, database, resident=resident, requests_per_s=1000)
            )
        coordinator.admin.set_network(network)
        tokens = coordinator.admin.register([Registration(name=feeder["name"]) for feeder in feeders])
        orders = {"url": coordinator.url, "case": str(REFERENCE / "ieee13-der.m")}
        orders |= {"push": options.push, "released": bool(released)}
        shares, hosts = min(os.cpu_count(), 1 + count // 100) if options.real else 1, []
        for at in range(shares):
            host = subprocess.Popen(
                [sys.executable, "-m", f"benchmarks.load.{'real' if options.real else 'light'}"],
                cwd=ROOT,
                env=os.environ | (own if options.real else {}),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            hosts.append(stack.enter_context(host))
            stack.callback(host.kill)
            share = dict(list(tokens.items())[at::shares])
            print(json.dumps(orders | {"tokens": share}), file=host.stdin, flush=True)
        if callbacks := [item for host in hosts for item in json.loads(host.stdout.readline()).items()]:
            coordinator.admin.register(
                [Registration(name=n, token=tokens[n], callback_url=url) for n, url in callbacks]
            )
        yield System(coordinator, hosts)


def cpu_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def peak_mb(process):
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss / 1e6
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def beside_release(count, options):
    """The two take turns. The first round of each warms it up."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        paths = (check_out(ROOT / "tests/released" / RELEASE, folder), None)
        both = [stack.enter_context(system(LARGE_CASE, count, options, path)) for path in paths]
        turns = [[each.play().api_cpu_s for each in both] for _ in range(4)][1:]
    released, own = (1000 * statistics.median(spent) / count for spent in zip(*turns, strict=True))
    print(
        f"The API's CPU for each of {count:,} feeders in a round: {own:.2f} ms, against {released:.2f} ms "
        f"for {RELEASE}. The ratio is {own / released:.2f}.\n"
    )


def curve(counts, options):
    print(
        "| Feeders | Offered, s | Acknowledged, s | API, CPU s | Solver, CPU s | Clients, CPU s "
        "| API between rounds, % of a core | Peak memory, MB |"
    )
    print("|" + "---:|" * 8)
    for count in counts:
        with system(LARGE_CASE, count, options) as running:
            played = running.play()
            before = cpu_s([running.api])
            time.sleep(options.idle)
            idle = 100 * (cpu_s([running.api]) - before) / options.idle
            figures = " | ".join(f"{each:.1f}" for each in (*vars(played).values(), idle))
            print(f"| {count:,} | {figures} | {sum(map(peak_mb, running.family)):.0f} |", flush=True)
    print()


def many_rounds(rounds, options):
    with system(SMALL_CASE, 5, options) as running:
        memory_mb = []
        for _ in range(rounds):
            running.play()
            memory_mb.append(sum(process.memory_info().rss for process in running.family) / 1e6)
    marks = sorted({1, *(max(1, rounds * fifth // 5) for fifth in range(1, 6))})
    readings = ", ".join(f"{memory_mb[mark - 1]:.1f} MB at {mark}" for mark in marks)
    print(f"Memory over {rounds} rounds of 5 agents: {readings}.")


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--feeders", type=int, nargs="*", default=[1000, 3000, 10_000])
    parser.add_argument("--idle", type=float, default=25, help="seconds to watch after each size's rounds")
    parser.add_argument("--beside", type=int, default=1000, help=f"feeders, beside {RELEASE}; 0 skips it")
    parser.add_argument("--rounds", type=int, default=500, help="0 skips the small ones")
    parser.add_argument("--real", action="store_true", help="real agents, in place of light clients")
    parser.add_argument("--push", action="store_true", help="push setpoints to real agents")
    parser.add_argument("--postgres", action="store_true")
    options = parser.parse_args(arguments)
    options.real |= options.push
    if options.beside:
        beside_release(options.beside, options)
    if options.feeders:
        curve(options.feeders, options)
    if options.rounds:
        many_rounds(options.rounds, options)


if __name__ == "__main__":
    main(None)
