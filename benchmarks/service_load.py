"""The coordinator under load: one round of many feeder agents, and its memory over many small rounds.

    python -m benchmarks.service_load [--agents 2000] [--rounds 500] [--push] [--postgres]

The agents are real ones, each with its own token and connections, in one process to a core on this machine.
"""

import argparse
import asyncio
import multiprocessing
import os
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil

import gridseam
from gridseam.protocol.admin import Registration
from gridseam.protocol.rounds import OpenRound
from gridseam_agent.fleet import Fleet, FleetMember
from tests.support.coordinator import Coordinator
from tests.support.postgres import Postgres
from tests.support.reference import REFERENCE

INTERVAL_S = 300


def serve_agents(url, tokens, push, pipe):
    grid = gridseam.read_case(REFERENCE / "ieee13-der.m")

    def member(name):
        load, cost = np.random.default_rng(int(name[1:])).uniform((0.7, 0.8), (1.0, 1.4))
        model = gridseam.FeederModel(grid, load_scale=load, cost_scale=cost, cost_segments=4)
        return FleetMember(name, tokens[name], model)

    async def serve():
        async with Fleet(url, [member(name) for name in tokens], listen=push, carry_state=False) as fleet:
            await fleet.ready()
            pipe.send({name: fleet.callback_url(name) for name in tokens if push})
            await asyncio.to_thread(pipe.poll, None)

    asyncio.run(serve())


@contextmanager
def system(case, agents, push, postgres):
    """A coordinator that holds `case`, and feeder agents at its load buses. Yields it and their processes."""
    buses = gridseam.read_case(case).buses
    loaded = buses.number[buses.load_mw > 10].tolist()
    feeders = [
        {"name": f"f{at}", "parent": {"area": "tso", "bus": loaded[at % len(loaded)]}, "limit_mw": 5}
        for at in range(agents)
    ]
    network = gridseam.Network(areas=[{"name": "tso", "resident": True}], feeders=feeders, period_minutes=5)
    resident = {"tso": {"case": case, "load_scale": 0.85, "cost_segments": 4}}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        database = stack.enter_context(Postgres()).new_database() if postgres else None
        coordinator = stack.enter_context(
            Coordinator(folder, database, resident=resident, requests_per_s=1000)
        )
        coordinator.admin.set_network(network)
        tokens = coordinator.admin.register([Registration(name=feeder["name"]) for feeder in feeders])
        context, count = multiprocessing.get_context("spawn"), min(os.cpu_count(), 1 + agents // 100)
        hosts, pipes = [], []
        for at in range(count):
            ours, theirs = context.Pipe()
            share = dict(list(tokens.items())[at::count])
            host = context.Process(target=serve_agents, args=(coordinator.url, share, push, theirs))
            host.start()
            theirs.close()
            stack.callback(host.join)
            stack.callback(host.kill)
            hosts.append(psutil.Process(host.pid))
            pipes.append(ours)
        callbacks = [item for pipe in pipes for item in pipe.recv().items()]
        coordinator.admin.register(
            [Registration(name=n, token=tokens[n], callback_url=url) for n, url in callbacks]
        )
        yield coordinator, hosts


def family(coordinator):
    """The API's process and its solver."""
    parent = psutil.Process(coordinator.process.pid)
    return [parent, *parent.children()]


def cpu_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def peak_mb(process):
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss / 1e6
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def play(coordinator):
    """Seconds from opening to the last submission, and to the last acknowledgement."""
    began = time.perf_counter()
    opened = coordinator.admin.open_round(OpenRound(gate_s=INTERVAL_S))
    round_ = coordinator.settled(opened.id, "acknowledged")
    seconds = time.perf_counter() - began
    parts = coordinator.admin.participations(round_.id)
    assert round_.status == "cleared", round_.message
    assert all(part.uploads == 1 and part.accepted for part in parts)
    return (max(part.submitted_at for part in parts) - opened.opened_at).total_seconds(), seconds


def many_agents(agents, push, postgres):
    with system("matpower:case_ACTIVSg2000", agents, push, postgres) as (coordinator, hosts):
        api, *solver = family(coordinator)
        for number in (1, 2, 3):
            groups = ([api], solver, hosts)
            before = [cpu_s(group) for group in groups]
            submitted_s, seconds = play(coordinator)
            api_s, solver_s, agents_s = (
                cpu_s(group) - was for group, was in zip(groups, before, strict=True)
            )
            print(
                f"{agents} agents, round {number}: submitted {submitted_s:.1f} s, "
                f"acknowledged {seconds:.1f} s ({seconds / INTERVAL_S:.3f} of 5 minutes); "
                f"CPU: API {api_s:.1f} s, solver {solver_s:.1f} s, agents {agents_s:.1f} s"
            )
        print(
            f"Peak memory of the coordinator with its solver: {sum(map(peak_mb, family(coordinator))):.0f} MB"
        )


def many_rounds(rounds, push, postgres):
    with system("matpower:case24_ieee_rts", 5, push, postgres) as (coordinator, _):
        memory_mb = []
        for _ in range(rounds):
            play(coordinator)
            memory_mb.append(sum(process.memory_info().rss for process in family(coordinator)) / 1e6)
    marks = sorted({1, *(max(1, rounds * fifth // 5) for fifth in range(1, 6))})
    readings = ", ".join(f"{memory_mb[mark - 1]:.1f} MB at {mark}" for mark in marks)
    print(f"Memory over {rounds} rounds of 5 agents: {readings}")


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--agents", type=int, default=2000, help="0 skips the large round")
    parser.add_argument("--rounds", type=int, default=500, help="0 skips the small ones")
    parser.add_argument("--push", action="store_true", help="push setpoints, beside the long polls")
    parser.add_argument("--postgres", action="store_true")
    options = parser.parse_args(arguments)
    if options.agents:
        many_agents(options.agents, options.push, options.postgres)
    if options.rounds:
        many_rounds(options.rounds, options.push, options.postgres)


if __name__ == "__main__":
    main(None)
