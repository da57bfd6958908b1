"""Random grids with outages of every kind, and their secure optimum from one dense program.

It uses no gridseam code. Each circuit is a branch of its own here, and each outage a network of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from tests.security import reference
from tests.security.reference import RATE_A, RATE_C, STATUS


@dataclass
class Drawn:
    case: dict
    circuits: np.ndarray
    equipment: list
    outages: list  # each a list of (table, row)
    makers: list

    def write(self, folder):
        path = reference.write(self.case, folder)
        names = "".join(f"'{name}';" for name in self.equipment)
        more = f"mpc.branch_circuits = {self.circuits.tolist()};\nmpc.branch_equipment = {{{names}}};\n"
        path.write_text(path.read_text() + more)
        return path

    @property
    def entries(self):
        return [" + ".join(f"{table}{row + 1}" for table, row in outage) for outage in self.outages]


def drawn(seed):
    case, random = reference.random_case(seed), np.random.default_rng([seed, 1])
    count, equipment = len(case["bus"]), [""] * len(case["branch"])
    half = count // 2 if seed % 4 == 3 else count
    for number in range(2):  # three-winding transformers, of which the second has an unloaded tertiary
        star, ends = len(case["bus"]) + 1, random.choice(half, 3, replace=False) + 1
        buses = np.tile(case["bus"][ends[0] - 1], (1 + number, 1))
        buses[:, 0], buses[:, 1], buses[:, 2] = star + np.arange(1 + number), 1, 0.0
        buses[-1, 6] = random.choice(case["bus"][:, 6])
        legs = np.zeros((3, 13))
        legs[:, 0], legs[:, 1] = star, [*ends[:2], star + 1 if number else ends[2]]
        legs[:, 3], legs[:, STATUS], legs[:, RATE_C] = (
            random.uniform(0.02, 0.2, 3),
            1,
            random.uniform(30, 150, 3),
        )
        case |= {"bus": np.vstack([case["bus"], buses]), "branch": np.vstack([case["branch"], legs])}
        equipment += [f"transformer {number}"] * 3
    link = np.zeros((1, 17))
    link[0, [0, 1, 2, 7, 8, 10, 16]] = [*random.choice(count, 2, replace=False) + 1, 1, 1, 1, 30, 0.05]
    case["dcline"] = np.vstack([case["dcline"], link])
    rated = case["branch"][:, RATE_A] > 0
    case["branch"][rated, RATE_C] = reference.limits(case)[rated]
    case["branch"][:, RATE_A] *= 3  # so that the added branches leave it feasible
    circuits = np.where(np.array(equipment) == "", random.choice([1, 1, 1, 2, 3], len(equipment)), 1)

    every = {name: [(name, row) for row in range(len(case[key]))] for name, key in _TABLES.items()}
    pool = [each for elements in every.values() for each in elements]
    outages = [[each] for each in pool if random.random() < 0.6]
    outages += [[pool[i] for i in random.choice(len(pool), size, replace=False)] for size in (2, 2, 2, 3, 4)]
    makers = [row for _, row in every["unit"] if seed % 3 or random.random() < 0.6]
    return Drawn(case, circuits, equipment, outages, makers)


_TABLES = {"branch": "branch", "unit": "gen", "dcline": "dcline"}


def _states(grid):
    """The intact grid and then each outage that is studied: flows by circuit as `matrix @ x + constant`.

    x holds the outputs, and then the flows on the dc lines.
    """
    bus, gen, branch, lines = (grid.case[key] for key in ("bus", "gen", "branch", "dcline"))
    at, line_of = np.eye(len(bus)), np.repeat(np.arange(len(branch)), grid.circuits)
    first = np.r_[True, np.diff(line_of) > 0]
    start, end, unit, sender, receiver = (
        at[numbers.astype(int) - 1] for numbers in (*branch[line_of, :2].T, gen[:, 0], *lines[:, :2].T)
    )
    feeds = np.vstack([unit, receiver * (1 - lines[:, [16]]) - sender]).T
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8])
    susceptance = (branch[:, STATUS] / branch[:, 3] / tap / grid.circuits)[line_of]
    shift, links = 100 * np.radians(branch[line_of, 9]), start - end

    def islands(b):
        return connected_components(np.abs(links.T @ (links * (b != 0)[:, None])), directed=False)[1]

    def state(b, feeding):
        shifts = b[:, None] * links @ np.linalg.pinv(links.T @ (links * b[:, None]), 1e-11)
        return shifts @ feeding, shifts @ (links.T @ (b * shift) - bus[:, 2]) - b * shift

    before = islands(susceptance)
    yield state(susceptance, feeds), feeds, before
    for outage in grid.outages:
        rows = [row for table, row in outage if table == "branch"]
        rows += [
            i for i, name in enumerate(grid.equipment) if name and name in [grid.equipment[r] for r in rows]
        ]
        left = susceptance * ~(np.isin(line_of, rows) & (first | (len(outage) > 1)))
        gone = [row + len(gen) * (table == "dcline") for table, row in outage if table != "branch"]
        feeding = feeds.copy()
        feeding[:, gone] = 0
        after, busy = islands(left), feeding.any(axis=1) | (bus[:, 2] != 0)
        alone = len(set(rows)) == 1 == len(outage) and after.max() > before.max()
        if (
            alone
            or len(set(after[busy])) > len(set(before[busy]))
            or (not gone and (left == susceptance).all())
        ):
            continue
        makers = [row for row in grid.makers if row not in gone]
        shares, covered = unit[makers].T @ gen[makers, 8], True
        for column in gone:
            for island in np.unique(before):
                missing, own = feeds[before == island, column].sum(), shares * (before == island)
                if abs(missing) > 1e-9:
                    covered &= own.any()
                    feeding[:, column] += missing * own / (own.sum() or 1)
        if covered:
            yield state(left, feeding), feeds, before


def optimum(grid, price):
    """Each circuit pays for its own worst overload, in the mean over which of its line's circuits is lost."""
    case, line_of = grid.case, np.repeat(np.arange(len(grid.circuits)), grid.circuits)
    (intact, feeds, island), *others = _states(grid)
    rated = np.where(case["branch"][:, RATE_A] > 0, case["branch"][:, RATE_A], np.inf)
    owner, rows, sides = np.eye(len(grid.circuits))[line_of] / grid.circuits, [], []
    for (matrix, constant), limit, relief in [(intact, rated, 0)] + [
        (s[0], reference.limits(case), 1) for s in others
    ]:
        each = (limit / grid.circuits)[line_of]
        for sign in (1, -1):
            rows.append(np.hstack([sign * matrix, -relief * owner])[np.isfinite(each)])
            sides.append((each - sign * constant)[np.isfinite(each)])
    sums, count = np.eye(island.max() + 1)[:, island], len(grid.circuits)
    solved = linprog(
        np.r_[case["gencost"][:, 4], np.zeros(len(case["dcline"])), np.full(count, price)],
        np.vstack(rows).round(12),
        np.concatenate(sides),
        np.hstack([sums @ feeds, np.zeros((len(sums), count))]),
        sums @ case["bus"][:, 2],
        [*case["gen"][:, [9, 8]], *case["dcline"][:, [9, 10]], *[(0, None)] * count],
    )
    assert solved.status == 0, solved.message
    return solved.fun + case["gencost"][:, 5].sum()
