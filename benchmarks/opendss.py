"""Unbalanced offers on the IEEE feeders: their range, time and memory, and OpenDSS's verdict on setpoints."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil

import gridseam
from benchmarks.table import Table, figure, small
from gridseam.ac.opf import Opf
from gridseam.lp import Builder, solve
from tests.ac.feeders import boundary
from tests.opendss import feeders
from tests.opendss.feeders import EXPECTED, curve, dispatched, load, replayed
from tests.opendss.replay import Feeder

FLOWS, MEMORY_BYTES, RANGE_SHARE = 2000, 2e9, 0.02
WITHIN = {"Exchange (kW)": 1.0, "Voltage (p.u.)": 1e-4, "Current": 1e-3}


def cpu_s() -> float:
    """With that of the engine's process."""
    own = psutil.Process()
    return sum(sum(each.cpu_times()[:2]) for each in (own, *own.children()))


def flow_s(judge: Feeder) -> float:
    """One power flow of the engine, after every DER has a new setpoint."""
    draw, start, count = np.random.default_rng(0), cpu_s(), 0
    while cpu_s() < start + 0.5:
        for _ in range(10):
            judge.flow({name: draw.uniform(0, 0.3) * unit["p_max"] for name, unit in judge.units.items()})
        count += 10
    return (cpu_s() - start) / count


def errors(seen: dict, export_mw: float, band: tuple[float, float]) -> np.ndarray:
    """By how much the exchange is missed, and the limits are passed."""
    beyond = max(seen["v_max_pu"] - band[1], band[0] - seen["v_min_pu"])
    return np.array([1e3 * abs(seen["export_mw"] - export_mw), beyond, seen["loading"] - 1]).clip(min=0)


def worst(keys: dict, model: gridseam.FeederModel, exports: np.ndarray, count: int) -> np.ndarray:
    judge, band = Feeder(keys["case"], keys["ders"]), keys["voltage_limits_pu"]
    setpoints = np.linspace(exports[0], exports[-1], count)
    return np.max([errors(replayed(judge, dispatched(model, mw)), mw, band) for mw in setpoints], axis=0)


def one_linearisation(model: gridseam.FeederModel, judge: Feeder, band: tuple) -> tuple[list, np.ndarray]:
    """The two ends that the tangent at idle DERs promises, and their worst errors."""
    network = Opf.whole(model, boundary()).periods[0].network
    tangent, units = network.tangent(network.circuit.rest), list(judge.units.values())
    limits, flow, sides = network.limits, tangent.flow, np.exp(1j * np.radians(np.arange(0, 360, 15)))
    slopes, circle = tangent.slopes(np.arange(len(limits.low))), limits.is_circle
    low, high = ([u[f"{k}_{end}"] / 1e3 for k in "pq" for u in units] for end in ("min", "max"))
    near = circle & (flow.sizes + np.abs(slopes) @ np.maximum(np.abs(low), high) > 1)
    ends, found = [], []
    for sign in (-1, 1):
        builder = Builder()
        powers = builder.columns("power", low, high, -sign * tangent.export.real)
        along = (slopes * (flow.phasors.conj() / flow.sizes.clip(min=1e-12))[:, None]).real[~circle]
        room = (each[~circle] - flow.sizes[~circle] for each in (limits.low, limits.high))
        builder.add(builder.rows("voltage", *room)[:, None], powers, along)
        for side in sides:
            rows = builder.rows("current", -np.inf, 1 - (flow.phasors[near] * side).real)
            builder.add(rows[:, None], powers, (slopes[near] * side).real)
            rows = builder.rows("kVA", -np.inf, [u["kva"] / 1e3 * np.cos(np.pi / len(sides)) for u in units])
            builder.add(rows, powers.reshape(2, -1), [[side.real], [side.imag]])
        values = solve(builder.build()).values
        ends.append(flow.state.export_mva.real + tangent.export.real @ values)
        told = zip(judge.units, *values.reshape(2, -1).tolist(), strict=True)
        found.append(errors(judge.replay({n: {"p_mw": p, "q_mvar": q} for n, p, q in told}), ends[-1], band))
    return ends, np.max(found, axis=0)


def add(table: Table, label: str, found: np.ndarray, **cells: str) -> None:
    table.add(
        {"Feeder": label, **cells, **{key: small(each) for key, each in zip(WITHIN, found, strict=True)}}
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--setpoints", type=int, default=50)
    parser.add_argument("--placements", type=int, default=20)
    options, table, kept = parser.parse_args(), Table(), tempfile.TemporaryDirectory()
    folder = Path(kept.name)
    gridseam.prepare()
    curve(load(feeders.village()))  # so that no import is timed
    for name in sorted(EXPECTED, key=lambda name: int(name.split()[0])):
        keys, start = feeders.public(name, folder), cpu_s()
        exports = curve(model := load(keys))[0]
        seconds, judge = cpu_s() - start, Feeder(keys["case"], keys["ders"])
        each_s, known = (
            flow_s(judge),
            [float(EXPECTED[name][f"{k}_export_mw"]) for k in ("least", "greatest")],
        )
        found, off = (
            worst(keys, model, exports, options.setpoints),
            (exports[[0, -1]] - known) / np.ptp(known),
        )
        cells = {"Exports (MW)": f"{exports[0]:.3f} to {exports[-1]:.3f}", "Off": f"{np.abs(off).max():.2%}"}
        add(table, name, found, **cells, Seconds=figure(seconds, 2), Flows=f"{seconds / each_s:,.0f}")
        table.require(np.abs(off).max() <= RANGE_SHARE, f"{name} misses the known range")
        table.require(name == "13" or seconds <= FLOWS * each_s, f"{name} takes more than {FLOWS} flows")
        table.require((found <= list(WITHIN.values())).all(), f"{name} has a setpoint that fails")
        start = cpu_s()
        ends, found = one_linearisation(model, judge, keys["voltage_limits_pu"])
        seconds, cells = cpu_s() - start, {"Exports (MW)": "{:.3f} to {:.3f}".format(*ends)}
        add(table, f"{name}, one linearisation", found, **cells, Seconds=figure(seconds, 2))
    own = psutil.Process()
    memory = sum(each.memory_info().rss for each in (own, *own.children()))
    table.require(memory < MEMORY_BYTES, f"it holds {memory / 1e9:.1f} GB")
    found = np.zeros(len(WITHIN))
    for seed in range(options.placements):
        model = load(keys := feeders.placed_at_random(folder, seed))
        found = np.maximum(found, worst(keys, model, curve(model)[0], options.setpoints))
    add(table, f"123, {options.placements} placements", found)
    table.require((found <= list(WITHIN.values())).all(), "a placement has a setpoint that fails")
    print(f"{table.markdown()}\n\nThe processes held {memory / 1e9:.2f} GB after the 9500 feeder.")
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
