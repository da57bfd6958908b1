"""The sparse linear model, and the one place that touches HiGHS."""

from gridseam.lp.builder import Builder
from gridseam.lp.lazy import LazyRows, Rows, solve_lazily
from gridseam.lp.program import Label, LinearProgram
from gridseam.lp.solver import Solution, Solver, explain, solve

__all__ = [
    "Builder",
    "Label",
    "LazyRows",
    "LinearProgram",
    "Rows",
    "Solution",
    "Solver",
    "explain",
    "solve",
    "solve_lazily",
]
