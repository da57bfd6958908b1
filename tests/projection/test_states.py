"""The states as rows over the inputs, against LAPACK."""

import numpy as np
import pytest
from scipy import sparse

from gridseam.lp import LinearProgram
from gridseam.projection.states import follow

INPUTS = 3


def solved(square, given, sides):
    """The states' rows, or None."""
    count = len(square)
    free, states = np.full(count + INPUTS, np.inf), np.arange(count + INPUTS) < count
    program = LinearProgram(
        np.zeros(len(free)), -free, free, sparse.csr_array(np.hstack([square, given])), sides, sides
    )
    spread = np.vstack([np.zeros((count, INPUTS + 1)), np.eye(INPUTS, INPUTS + 1)])
    return spread[:count] if follow(program, states, np.ones(count, bool), spread) else None


@pytest.mark.parametrize(("count", "density"), [(1, 1.0), (30, 1.0), (60, 0.03), (300, 0.02)])
def test_the_states_are_those_of_a_dense_solve(count, density):
    """The largest system fills in beyond the room that it gets at first."""
    rng = np.random.default_rng(count)
    square = rng.normal(size=(count, count)) * (rng.random((count, count)) < density)
    square[rng.permutation(count), np.arange(count)] += 3.0
    given, sides = rng.normal(size=(count, INPUTS)), rng.normal(size=count)
    truth = np.linalg.solve(square, np.column_stack([-given, sides]))
    assert solved(square, given, sides) == pytest.approx(truth, abs=1e-10 * np.abs(truth).max())


@pytest.mark.parametrize("square", [[[1, 1], [0, 0]], [[1, 0], [1, 0]], [[0.1, 0.3], [1, 3]]])
def test_equations_that_leave_a_state_open_are_refused(square):
    assert solved(np.array(square, float), np.ones((2, INPUTS)), np.ones(2)) is None
