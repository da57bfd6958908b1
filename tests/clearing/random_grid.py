"""Seeded random grids of several areas, and their optimum from PYPOWER's matrices and SciPy."""

import warnings

import numpy as np
from pypower.makeBdc import makeBdc
from scipy.optimize import linprog

from gridseam import read_case
from tests.support.power_flow import power_flow


def random_case(seed):
    """A feasible PYPOWER case. Ties may be parallel, tapped, shifted or unrated, and areas in pieces."""
    random = np.random.default_rng(seed)
    count, areas = random.integers(8, 30), random.integers(2, 5)
    area = np.sort(np.resize(np.arange(areas), count))
    area[random.random(count) < 0.1] = 0
    bus = np.tile([0.0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (count, 1))
    bus[:, 0], bus[:, 6], bus[0, 1] = np.arange(count), area + 1, 3
    bus[:, 2] = random.uniform(0, 100, count).round(1) * (random.random(count) < 0.7)

    # Every third grid has an area without a unit, and every second has tied costs.
    hosts = np.flatnonzero((area != areas - 1) | bool(seed % 3))
    gen = np.zeros((random.integers(3, 12), 21))
    gen[:, 0], gen[:, 5:8] = random.choice(hosts, len(gen)), [1, 100, 1]
    output = random.dirichlet(np.ones(len(gen))) * bus[:, 2].sum()
    gen[:, 8] = output * random.uniform(1, 3, len(gen))
    gen[:, 9] = output * random.random(len(gen)) * (random.random(len(gen)) < 0.4)
    prices = random.integers(-1, 5, len(gen)) * 10.0 if seed % 2 else random.uniform(5, 80, len(gen))
    gencost = np.column_stack([np.tile([2, 0, 0, 2], (len(gen), 1)), prices, np.full(len(gen), 500.0)])

    ends = [(i, random.integers(max(0, i - 3), i)) for i in range(1, count)]
    ends += [random.choice(count, 2, replace=False) for _ in range(count // 4)]
    ends += [ends[i] for i in random.integers(len(ends), size=2)]
    branch = np.zeros((len(ends), 13))
    branch[:, :2], branch[:, 3], branch[:, 10] = ends, 10 ** random.uniform(-2.5, -0.5, len(ends)), 1
    branch[:, 8] = random.uniform(0.9, 1.1, len(ends)) * (random.random(len(ends)) < 0.2)
    branch[:, 9] = random.uniform(-5, 5, len(ends)) * (random.random(len(ends)) < 0.1)
    case = {"baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    flows = np.abs(power_flow(case, output)[0])
    branch[:, 5] = (flows * random.uniform(1, 2, len(ends)) + 1) * (random.random(len(ends)) < 0.7)
    bus[:, 0] += 1
    gen[:, 0] += 1
    branch[:, :2] += 1
    return case


def grid_of(case, folder):
    tables = [
        f"mpc.{name} = [\n"
        + "".join(" ".join(map(repr, row)) + ";\n" for row in case[name].tolist())
        + "];\n"
        for name in ("bus", "gen", "branch", "gencost")
    ]
    path = folder / "random.m"
    path.write_text("function mpc = random\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(tables))
    return read_case(path)


def optimum(case):
    """The least cost over outputs and angles, or None if there is no dispatch."""
    bus, gen, branch = case["bus"].copy(), case["gen"], case["branch"].copy()
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        b_bus, b_flow, bus_shift, flow_shift = makeBdc(100.0, bus, branch)
    at = np.eye(len(bus))[:, gen[:, 0].astype(int) - 1]
    rated = branch[:, 5] > 0
    flows = np.hstack([np.zeros((len(branch), len(gen))), b_flow.toarray()])[rated]
    ratings, shift = branch[rated, 5], 100 * flow_shift[rated]
    solved = linprog(
        np.append(case["gencost"][:, 4], np.zeros(len(bus))),
        np.vstack([flows, -flows]),
        np.concatenate([ratings - shift, ratings + shift]),
        np.hstack([at, -b_bus.toarray()]),
        bus[:, 2] + 100 * bus_shift,
        [*gen[:, [9, 8]], (0, 0), *[(None, None)] * (len(bus) - 1)],
    )
    assert solved.status in (0, 2)
    return solved.fun + case["gencost"][:, 5].sum() if solved.status == 0 else None
