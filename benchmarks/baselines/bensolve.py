"""Projection by Bensolve, through benpy. Both are GPL, so they are optional and stay out of the package.

The vertices of the projection are those of the multi-objective program: minimise (x, -sum(x), cost).
No point there dominates another with a different x.
"""

import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import Literal

import numpy as np

from benchmarks.baselines.problem import Oracle, Problem
from gridseam.core.arrays import Floats


def installed() -> bool:
    return find_spec("benpy") is not None


def project(problem: Problem, algorithm: Literal["primal", "dual"]) -> Floats:
    """Rows `[x..., cost]`, by Benson's algorithm or its dual."""
    benpy, program, width = import_module("benpy"), problem.program, len(problem.columns)
    span = np.ptp(Oracle(problem).extremes(), axis=0)
    span[span == 0] = 1.0
    objectives = np.zeros((width + 1, len(program.cost)))
    objectives[np.arange(width), problem.columns], objectives[-1] = 1.0, program.cost
    objectives /= span[:, None]
    vlp = benpy.vlpProblem(
        B=program.matrix,
        a=program.row_lower,
        b=program.row_upper,
        l=program.lower,
        s=program.upper,
        P=np.vstack([objectives, -objectives[:-1].sum(axis=0)]),
    )
    vlp.options |= {"bounded": True, "message_level": 0, "alg_phase2": algorithm}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*Pre image was not saved")
        image = benpy.solve(vlp).Primal
    vertices: Floats = np.array(image.vertex_value)[np.array(image.vertex_type) == 1, :-1] * span
    vertices[:, -1] += program.offset
    return vertices
