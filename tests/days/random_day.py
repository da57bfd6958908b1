"""Seeded random days: small meshed areas with slow units and stores, and feeders under some of them."""

import numpy as np
import tomli_w

from tests.support.reference import REFERENCE


def write_day(folder, seed, *, periods=None, units=None, feeders=None, coupling=None, load=1.0):
    rng = np.random.default_rng(seed)
    drawn = int(rng.integers(2, 8)), int(rng.choice([0, 0, 2, 8])), str(rng.choice(["dc", "aggregate"]))
    periods, coupling = periods or drawn[0], coupling or drawn[2]
    feeders = drawn[1] if feeders is None else feeders
    minutes, names = int(rng.choice([15, 30, 60])), ["a", "b", "c"][: rng.integers(2, 4)]
    scenario = {"periods": periods, "period_minutes": minutes, "coupling": coupling, "cost_segments": 3}
    scenario |= {"area": [], "tie": []}
    for name in names:
        (folder / f"{name}.m").write_text(_area(rng, units or int(rng.choice([2, 5, 9, 14])), minutes))
        stores = [_store(rng, int(rng.integers(1, 6)), 25) for _ in range(rng.choice([0, 1, 1, 2, 8]))]
        scale = _profile(rng, periods, load)
        scenario["area"].append({"name": name, "case": f"{name}.m", "load_scale": scale, "storage": stores})
    for i, name in enumerate(names):
        ends = [{"area": area, "bus": int(rng.integers(1, 6))} for area in (name, names[i - 1])]
        kind = {"reactance": 0.1} if coupling == "dc" or rng.random() < 0.3 else {"controllable": True}
        limit = float(rng.uniform(40, 150))
        scenario["tie"].append({"name": f"t{i}", "from": ends[0], "to": ends[1], "limit_mw": limit} | kind)
    plain = (REFERENCE / "ieee13-der.m").read_text()
    (folder / "quick.m").write_text(plain)
    (folder / "slow.m").write_text(plain.replace("\t0" * 12 + ";", "\t0" * 9 + "\t0.1\t0\t0;"))
    for i in range(feeders):
        feeder = {"name": f"f{i}", "case": "slow.m" if i == 1 else "quick.m", "limit_mw": 5}
        feeder |= {"parent": {"area": "a", "bus": int(rng.integers(1, 6))}, "storage": [_store(rng, 671, 1)]}
        feeder |= {"load_scale": _profile(rng, periods, load), "cost_scale": float(rng.uniform(0.7, 1.5))}
        scenario.setdefault("feeder", []).append(feeder)
    path = folder / "day.toml"
    path.write_text(tomli_w.dumps(scenario))
    return path


def _profile(rng, periods, load):
    phase = np.arange(periods) * rng.uniform(0.3, 0.8) + rng.uniform(0, 6)
    return (load * (0.8 + 0.2 * np.sin(phase))).tolist()


def _store(rng, bus, size_mw):
    power = float(size_mw * rng.uniform(0.2, 1))
    energy = power * float(rng.uniform(0.5, 3))
    initial, efficiency = energy * float(rng.choice([0, 0.3, 0.5, 1])), float(rng.choice([0.85, 0.95, 1]))
    keys = "bus", "power_mw", "energy_mwh", "initial_mwh", "efficiency"
    return dict(zip(keys, (bus, power, energy, initial, efficiency), strict=True))


def _area(rng, units, minutes):
    loads, sizes = 300 * rng.dirichlet(np.full(5, 4.0)), 520 * rng.dirichlet(np.full(units, 3.0))
    ramps = sizes * rng.uniform(0.08, 0.35, units) * 30 / minutes * (rng.random(units) < 0.9)
    lines = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 4)]
    tables = {
        "bus": [[i + 1, 2 + (i == 0), mw, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for i, mw in enumerate(loads)],
        "gen": [
            [i % 5 + 1, 0, 0, 0, 0, 1, 100, 1, mw, mw * rng.choice([0, 0.2]), *[0] * 8, ramp, 0, 0]
            for i, (mw, ramp) in enumerate(zip(sizes, ramps, strict=True))
        ],
        "branch": [
            [*ends, 0, rng.uniform(0.05, 0.2), 0, rng.uniform(90, 220), 0, 0, 0, 0, 1, -360, 360]
            for ends in lines
        ],
        "gencost": [[2, 0, 0, 3, rng.uniform(0, 0.05), rng.uniform(5, 60), 10] for _ in sizes],
    }
    text = "function mpc = area\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in tables.items():
        body = "".join(" ".join(f"{value:.6g}" for value in row) + ";\n" for row in rows)
        text += f"mpc.{name} = [\n{body}];\n"
    return text
