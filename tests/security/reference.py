"""N-1 on an undivided PYPOWER case, by one power flow for each outage. It uses no gridseam code."""

import warnings

import numpy as np
from pypower.makeBdc import makeBdc
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from tests.support.power_flow import power_flow

RATE_A, RATE_C, STATUS, RAMP_30 = 5, 7, 10, 18


def random_case(seed):
    """A feasible case with parallel ties, taps, phase shifters, dc lines, and areas in pieces.

    Every fourth has two synchronous grids that only dc lines join.
    """
    random = np.random.default_rng(seed)
    count, areas = random.integers(10, 28), random.integers(2, 5)
    area = np.sort(np.resize(np.arange(areas), count))
    area[random.random(count) < 0.15] = 0
    bus = np.tile([0.0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (count, 1))
    bus[:, 0], bus[:, 6], bus[0, 1] = np.arange(count) + 1, area + 1, 3
    bus[:, 2] = random.uniform(5, 100, count).round(1) * (random.random(count) < 0.8)

    cut = count // 2 if seed % 4 == 3 else count
    ends = [(i, random.integers(max(i - 3, cut * (i > cut)), i)) for i in range(1, count) if i != cut]
    ends += [random.choice(count, 2, replace=False) for _ in range(count // 2)]
    ends = [pair for pair in ends if (pair[0] < cut) == (pair[1] < cut)]
    crossing = [pair for pair in ends if area[pair[0]] != area[pair[1]]]
    ends += [*crossing[:1], ends[random.integers(len(ends))]]
    branch = np.zeros((len(ends), 13))
    branch[:, :2], branch[:, STATUS] = np.array(ends) + 1, 1
    branch[:, 3] = 10 ** random.uniform(-2.2, -0.5, len(ends))
    branch[:, 8] = random.uniform(0.9, 1.1, len(ends)) * (random.random(len(ends)) < 0.2)
    branch[:, 9] = random.uniform(-4, 4, len(ends)) * (random.random(len(ends)) < 0.15)
    branch[-1, STATUS] = seed % 5 > 0

    gen = np.zeros((random.integers(5, 12), 21))
    hosts = np.r_[0, count - 1, random.integers(count, size=len(gen) - 2)]
    gen[:, 0], gen[:, 5:8] = hosts + 1, [1, 100, 1]
    output = np.zeros(len(gen))
    for side in (True, False)[: 1 + (cut < count)]:
        own = (hosts < cut) == side
        output[own] = random.dirichlet(np.ones(own.sum())) * bus[(np.arange(count) < cut) == side, 2].sum()
    gen[:, 8] = output * random.uniform(1.2, 3, len(gen)) + 10
    prices = random.integers(1, 5, len(gen)) * 10.0 if seed % 2 else random.uniform(5, 80, len(gen))
    gencost = np.column_stack([np.tile([2, 0, 0, 2], (len(gen), 1)), prices, np.full(len(gen), 500.0)])

    dcline = np.zeros((seed % 3, 17))
    dcline[:, 0], dcline[:, 1] = random.choice(np.flatnonzero(area == 0), len(dcline)) + 1, count
    dcline[:, [2, 7, 8, 9, 10]] = [1, 1, 1, -40, 60]
    dcline = dcline[: len(dcline) * (area[-1] > 0)]
    case = {"baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost, "dcline": dcline}
    flows = np.abs(power_flow(case, output)[0])
    branch[:, RATE_A] = (flows * random.uniform(1.1, 3, len(ends)) + 15) * (random.random(len(ends)) < 0.8)
    branch[:, RATE_C] = branch[:, RATE_A] * random.uniform(0.9, 1.5, len(ends))
    branch[random.random(len(ends)) < 0.4, RATE_C] = 0
    return case


def write(case, folder):
    tables = [
        f"mpc.{name} = [\n" + "".join(" ".join(map(repr, row)) + ";\n" for row in rows.tolist()) + "];\n"
        for name, rows in case.items()
        if name in ("bus", "gen", "branch", "gencost", "dcline") and len(rows)
    ]
    path = folder / "random.m"
    path.write_text("function mpc = random\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(tables))
    return path


def limits(case):
    branch = case["branch"]
    limit = np.where(branch[:, RATE_C] > 0, branch[:, RATE_C], branch[:, RATE_A])
    return np.where(limit > 0, limit, np.inf)


def _rows(case, numbers):
    row_of = {number: row for row, number in enumerate(case["bus"][:, 0])}
    return np.array([row_of[number] for number in numbers], dtype=int)


def _islands(case):
    live = case["branch"][case["branch"][:, STATUS] != 0]
    ends, count = (_rows(case, live[:, 0]), _rows(case, live[:, 1])), len(case["bus"])
    return connected_components(sparse.coo_array((np.ones(len(live)), ends), (count, count)), directed=False)


def _without(case, row):
    branch = case["branch"].copy()
    branch[row, STATUS] = 0
    return case | {"branch": branch}


def splitting(case):
    """The rows of the branches whose loss splits the grid."""
    pieces = _islands(case)[0]
    return [row for row in range(len(case["branch"])) if _islands(_without(case, row))[0] > pieces]


def outages(case):
    return sorted(set(np.flatnonzero(case["branch"][:, STATUS]).tolist()) - set(splitting(case)))


def overloads(case, generation_mw, dc_lines_mw=(), *, lost=None, monitored=None, load_scale=1.0):
    """By branch row: its worst overload in MW, or 0."""
    case = case | {"bus": case["bus"].copy()}
    case["bus"][:, 2] *= load_scale
    injections = {}
    for line, mw in zip(case.get("dcline", ()), dc_lines_mw, strict=True):
        injections[line[0]] = injections.get(line[0], 0.0) - mw
        injections[line[1]] = injections.get(line[1], 0.0) + mw
    worst = np.zeros(len(case["branch"]))
    for row in outages(case):
        if lost is None or row in lost:
            flows = power_flow(_without(case, row), generation_mw, injections)[0]
            worst = np.maximum(worst, np.abs(flows) - limits(case))
    return worst if monitored is None else worst * np.isin(np.arange(len(worst)), monitored)


def _flows(case):
    """Flows are `shifts @ power by bus + constant`."""
    bus, branch = case["bus"].copy(), case["branch"].copy()
    bus[:, 0], branch[:, 0], branch[:, 1] = np.arange(len(bus)), *(_rows(case, branch[:, i]) for i in (0, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        b_bus, b_flow, bus_shift, flow_shift = makeBdc(100.0, bus, branch)
    shifts = b_flow.toarray() @ np.linalg.pinv(b_bus.toarray(), 1e-11)
    return shifts, 100 * (flow_shift - shifts @ bus_shift)


def optimum(case, price, *, lost=None, monitored=None, load_scales=(1.0,), hours=1.0):
    """The least cost of generation and overloads, from one program with every pair. Costs must be linear."""
    bus, gen, lines, count = case["bus"], case["gen"], case["dcline"], len(case["branch"])
    at = np.eye(len(bus))
    feeds = np.hstack(
        [at[:, _rows(case, gen[:, 0])], at[:, _rows(case, lines[:, 1])] - at[:, _rows(case, lines[:, 0])]]
    )
    rated = np.where(case["branch"][:, RATE_A] > 0, case["branch"][:, RATE_A], np.inf)
    watched = np.where(monitored is None or np.isin(np.arange(count), monitored), limits(case), np.inf)
    states = [(*_flows(case), rated, 0.0)]
    states += [
        (*_flows(_without(case, row)), watched, -1.0) for row in outages(case) if lost is None or row in lost
    ]
    rows, sides = [], []
    for shifts, constant, limit, relief in states:
        kept = np.isfinite(limit)
        for sign in (1, -1):
            rows.append(np.hstack([sign * shifts @ feeds, relief * np.eye(count)])[kept])
            sides.append(
                [(limit - sign * (constant - shifts @ bus[:, 2] * scale))[kept] for scale in load_scales]
            )
    island = _islands(case)[1]
    sums = np.eye(island.max() + 1)[:, island]
    periods, width = len(load_scales), feeds.shape[1] + count
    slow = np.flatnonzero(gen[:, RAMP_30] > 0)
    ramps = sparse.kron(np.diff(np.eye(periods), axis=0), np.eye(width)[slow])
    reach = np.tile(gen[slow, RAMP_30] * 2 * hours, periods - 1)
    solved = linprog(
        np.tile(np.r_[case["gencost"][:, 4], np.zeros(len(lines)), np.full(count, price)], periods),
        sparse.vstack([sparse.kron(np.eye(periods), np.vstack(rows).round(12)), ramps, -ramps]),
        np.r_[np.hstack(sides).ravel(), reach, reach],
        sparse.kron(np.eye(periods), np.hstack([sums @ feeds, np.zeros((len(sums), count))])),
        np.outer(load_scales, sums @ bus[:, 2]).ravel(),
        [*gen[:, [9, 8]], *lines[:, [9, 10]], *[(0, None)] * count] * periods,
    )
    assert solved.status == 0, solved.message
    return hours * (solved.fun + periods * case["gencost"][:, 5].sum())
