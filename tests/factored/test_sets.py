"""The factored set of random programs against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import gridseam
from gridseam import Area, CustomModel, Network, Terminal, Tie
from gridseam.lp import Builder, solve
from gridseam.lp.files import NamedProgram
from tests.support.polytopes import corners, program_of, random_program
from tests.support.rounds import FACTORED, play, received
from tests.support.soak import seeds

CASES = [(seed, width) for width in (1, 2, 3, 4) for seed in seeds(30, 400)[:: 3 if width == 4 else 1]]


def model_of(program, width):
    rows, columns = program.matrix.shape
    names = tuple(f"x{i}" for i in range(columns)), tuple(f"r{i}" for i in range(rows))
    return CustomModel((NamedProgram("random", program, *names),), {i + 1: f"x{i}" for i in range(width)})


def network_of(width):
    ties = [
        Tie(
            name=f"t{bus}",
            from_=Terminal(area="a", bus=bus),
            to=Terminal(area="b", bus=bus),
            controllable=True,
        )
        for bus in range(1, width + 1)
    ]
    return Network(areas=[Area(name="a"), Area(name="b")], ties=ties, unrated_limit_mw=1e4)


def offer_of(program, width):
    boundary = network_of(width).boundary("a")
    return received(gridseam.project(model_of(program, width), boundary, consent=FACTORED), boundary)


def support(offer, direction):
    builder = Builder()
    (period,) = offer.embed(builder).add_rest(builder)
    program = builder.build()
    program.cost[:] *= direction[-1]
    program.cost[period.columns] += direction[:-1]
    return solve(replace(program, offset=program.offset * direction[-1])).objective


def directions(seed, width):
    drawn = np.random.default_rng(seed).normal(size=(10, width + 1))
    drawn[:, -1] = np.abs(drawn[:, -1]) * (np.arange(10) > 1)
    return drawn


def badly_scaled(program, width, seed):
    """The same set: its inner variables and its rows are in other units."""
    random = np.random.default_rng(seed)
    unit = np.r_[np.ones(width), 10.0 ** random.integers(-4, 6, len(program.cost) - width)]
    weight = 10.0 ** random.integers(-2, 4, len(program.row_lower))
    return replace(
        program,
        cost=program.cost / unit,
        lower=program.lower * unit,
        upper=program.upper * unit,
        matrix=sparse.csr_array(program.matrix.toarray() / unit * weight[:, None]),
        row_lower=program.row_lower * weight,
        row_upper=program.row_upper * weight,
    )


@pytest.mark.parametrize("scaled", [False, True], ids=["plain", "badly scaled"])
@pytest.mark.parametrize(("seed", "width"), CASES)
def test_it_has_the_support_function_of_the_exact_vertices(seed, width, scaled):
    program = random_program(seed, width)
    truth, offer = (
        corners(program, width),
        offer_of(badly_scaled(program, width, seed) if scaled else program, width),
    )
    for direction in directions(seed, width):
        assert support(offer, direction) == pytest.approx((truth @ direction).min(), abs=1e-6)


@pytest.mark.parametrize("scaled", [False, True], ids=["plain", "badly scaled"])
@pytest.mark.parametrize(("seed", "width"), CASES[::2])
def test_a_cleared_setpoint_is_deliverable_at_the_optimum(seed, width, scaled):
    program, prices = random_program(seed, width), directions(seed, width)[0, :-1]
    buyer = program_of(
        [*prices, 0.0], [-100] * width + [0], [100] * width + [1], [[0] * width + [1]], [0], [1]
    )
    own = badly_scaled(program, width, seed) if scaled else program
    played = play(network_of(width), {"a": model_of(own, width), "b": model_of(buyer, width)})
    best = (corners(program, width) @ [*-prices, 1.0]).min()
    assert played.cost == pytest.approx(best, abs=1e-5)
    assert played.clearing.lower_bound <= best + 1e-7


@pytest.mark.parametrize("seed", seeds(20, 200))
def test_variables_without_limits(seed):
    """A cost that is the maximum of some planes."""
    program, random = random_program(seed, 2), np.random.default_rng(seed)
    slopes, floors = random.normal(size=(3, len(program.cost))), random.normal(size=3)
    whole = program_of(
        [*program.cost, 1.0],
        [*program.lower, -np.inf],
        [*program.upper, np.inf],
        np.block(
            [[program.matrix.toarray(), np.zeros((len(program.row_lower), 1))], [slopes, np.ones((3, 1))]]
        ),
        [*program.row_lower, *floors],
        [*program.row_upper, *[np.inf] * 3],
    )
    offer = offer_of(whole, 2)
    for direction in random.normal(size=(5, 2)):
        tilted = replace(whole, cost=whole.cost + np.pad(direction, (0, len(whole.cost) - 2)))
        assert support(offer, [*direction, 1.0]) == pytest.approx(solve(tilted).objective, abs=1e-6)


def test_an_empty_or_bottomless_program_is_refused_by_name():
    with pytest.raises(gridseam.InfeasibleError, match="constraint r0"):
        offer_of(program_of([0, 1], [0, 0], [1, 1], [[1, 1]], [3], [4]), 1)
    with pytest.raises(gridseam.UnboundedError, match="variable x1"):
        offer_of(program_of([0, -1], [0, 0], [1, np.inf], [[1, -1]], [-np.inf], [4]), 1)
