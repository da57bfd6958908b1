"""Damaged files give a grid that makes sense, or an InputError. GRIDSEAM_SOAK=1 runs ten times as many."""

import random
import re
from dataclasses import fields

import numpy as np
import pytest

from gridseam import InputError
from gridseam.grids.catalogue import locate
from gridseam.grids.matpower.write import case_text
from gridseam.grids.split import split_grid
from gridseam.grids.summary import summarise
from tests.grids.samples import SMALL
from tests.support.soak import SOAK

ROUNDS = 5000 if SOAK else 500
STATEMENTS = """
define_constants;
k = find(mpc.gen(:, PMAX) > 150 & ~isinf(mpc.gen(:, QMAX)));
if size(k, 1) == 1, mpc.gen(k, PMAX) = 2^3 * sqrt(400); elseif 0, x = 1; else, x = {1, 'a'}; end
mpc.bus(1:2, [PD, QD]) = mpc.bus(1:2, [PD QD]) ./ [2 4; 1 -1]';
mpc.branch(end + 1, :) = mpc.branch(1, :); mpc.branch(2, :) = [];
mpc.gen = [mpc.gen, zeros(2, 11)]; y = ones(2, 1) * [1 2]; y(3) = y(end);
mpc.dcline = [10 7 1 0 0 0 0 1 1 -5 30 0 0 0 0 1 0.02];
mpc.dclinecost = [1 0 0 2 0 0 10 50];
"""
PIECES = [
    *"[]{}()'\";,:=.+-*/^~&|%#\n \0\\é",
    *(
        "...",
        "%{\n",
        "\n%}\n",
        "end",
        "if ",
        "else",
        "mpc",
        "mpc.bus",
        "[]",
        "{}",
        "''",
        "zeros(0,3)",
        "true",
    ),
]
NUMBERS = [
    "0",
    "-1",
    "1",
    "2",
    "4",
    "0.5",
    "NaN",
    "Inf",
    "-Inf",
    "1e308",
    "-1e308",
    "1e-320",
    "1e15",
    "9" * 400,
]


def damage(text, rng):
    parts = re.findall(r"[\d.]+|\w+|[\s\S]", text)
    for _ in range(rng.choice((1, 1, 2, 4))):
        at = rng.randrange(len(parts))
        match rng.randrange(7):
            case 0:
                parts[at] = rng.choice(PIECES)
            case 1:
                parts.insert(at, rng.choice(PIECES + parts))
            case 2:
                del parts[at + 1 : at + rng.choice((2, 3, 30, 10_000))]
            case 3:
                parts[at:at] = parts[at : at + rng.randrange(30)] * rng.choice((1, 50))
            case _:
                numbers = [i for i, part in enumerate(parts) if part[0].isdigit()] or [0]
                parts[rng.choice(numbers)] = rng.choice(NUMBERS)
    return "".join(parts)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_damaged_files(read, seed):
    rng = random.Random(seed)
    feeder = re.sub(r"%.*", "", locate("matpower:case10ba").read_text())
    sample = [SMALL, SMALL + STATEMENTS, SMALL + STATEMENTS, feeder][seed]
    read(sample)
    outcomes = {"read": 0, "refused": 0}
    for _ in range(ROUNDS):
        text = damage(sample, rng)
        try:
            grid = read(text)
            summarise(grid)
            case_text(grid, "again")
            split_grid(grid)
        except InputError:
            outcomes["refused"] += 1
            continue
        except Exception as error:
            error.add_note(text)
            raise
        outcomes["read"] += 1
        for table in (grid.buses, grid.units, grid.branches):
            required = [getattr(table, column.name) for column in fields(table) if not column.metadata]
            assert not any(np.isnan(c).any() for c in required if not isinstance(c, tuple)), text
        assert set(grid.units.bus) | set(grid.branches.to_bus) <= set(grid.buses.number), text
    assert min(outcomes.values()) > ROUNDS / 20
