"""From any linear program to its projection. The method is chosen here, so that users choose none."""

import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import InfeasibleError, UnboundedError
from gridseam.lp import LinearProgram
from gridseam.projection import blocks
from gridseam.projection.compiled import use_machine_code
from gridseam.projection.condense import Condensed, condense
from gridseam.projection.curve import clipped, summed
from gridseam.projection.effort import Effort
from gridseam.projection.enumeration import Enumeration, in_order
from gridseam.projection.factoring import factor_program
from gridseam.projection.family import PeriodBlock
from gridseam.projection.frame import Frame, find_frame
from gridseam.projection.oracle import Answers, CurveOracle, DenseOracle, Oracle, SparseOracle
from gridseam.projection.prior import Prior
from gridseam.projection.result import Projection
from gridseam.projection.sampling import Hints, anchors, sample
from gridseam.projection.sweep import straightened, sweep

# By the dimension of the set: with more vertices than this, its hull is out of reach.
_FEW_VERTICES = {4: 1500, 5: 500, 6: 200, 7: 100}
_DEFAULT_SIMPLICES = 120_000
# Simplices and points for a set tolerance, in up to three dimensions and in more. Both fit in 500 MB.
_LARGEST_HULL = ((900_000, 150_000), (300_000, 50_000))
# What a default hull may spend on its oracle. It asks about this many directions for each point.
_HULL_MICROSECONDS = 6e7
_DIRECTIONS_PER_POINT = 8
# Cost segments to the power of the coordinates: with more, Python's patience is sure to run out.
_MANY_VERTICES = 4000


def project_program(
    program: LinearProgram,
    coordinates: Ints,
    effort: Effort | None = None,
    hints: Hints | None = None,
    *,
    outer: bool = False,
) -> Projection:
    """Project onto these columns and the cost. With `outer`, even an exact result has half-spaces."""
    effort, width = effort or Effort(), len(coordinates)
    hints = hints or Hints.none(width)
    start = time.monotonic()
    deadline = np.inf if effort.deadline_s is None else start + effort.deadline_s
    program.validate()
    halfway = (start + deadline) / 2
    curve = _curve_by_blocks(program, int(coordinates[0]), halfway) if width == 1 else None
    oracle, form = (
        (CurveOracle(curve), None) if curve is not None else oracle_for(program, coordinates, effort)
    )
    if form is not None and not effort.tolerance and len(form.intercepts) ** width > _MANY_VERTICES:
        use_machine_code()
    if width == 1 and not effort.tolerance and not outer:
        curve = sweep(oracle, halfway) if curve is None else curve
        if curve is not None and (effort.tolerance == 0 or curve.size <= effort.max_numbers):
            return Projection(curve + 0.0, np.empty((0, 3)), True, 0.0, ((len(curve), 0.0),))

    frame = find_frame(oracle)
    if frame.rank == 0:
        halfspaces = frame.seen.halfspaces if outer else np.empty((0, width + 2))
        return Projection(frame.seen.points[:1] + 0.0, halfspaces, True, 0.0, ((1, 0.0),))
    # In few dimensions the hull is likely to finish; in more, only if sampling finds few vertices.
    hull_first = frame.rank <= 3 or effort.tolerance is not None
    hull = _enumerate(oracle, frame, effort, deadline if frame.rank == 1 else halfway) if hull_first else None
    if hull is None or not hull.exact:
        prior = Prior(program, coordinates, form, frame, hints.seed)
        if hull is not None and (
            hull.finished or frame.rank == 1 or (effort.tolerance == 0 and frame.rank <= 3)
        ):
            return _anchored(hull.projection(), anchors(oracle, frame, prior, hints), hints)
        spare = None if hull is None else hull.answers()
        sampled = sample(oracle, frame, prior, hints, effort.max_numbers, deadline, spare)
        if hull_first or len(sampled.vertices) > _FEW_VERTICES.get(frame.rank, 0):
            return sampled
        hull = _enumerate(oracle, frame, effort, deadline)
        if hull is None or not hull.exact:
            return sampled
    return replace(hull.projection(), halfspaces=hull.halfspaces()) if outer else hull.projection()


def prepare() -> None:
    """Load the compiled kernels now, not in the first long projection. The first call ever compiles them."""
    use_machine_code()
    matrix = sparse.csr_array(np.array([[1.0, 1.0, -2.0]]))
    program = LinearProgram(
        np.array([0.0, 1.0, 0.0]), np.zeros(3), np.array([1.0, 1.0, 0.9]), matrix, np.zeros(1), np.zeros(1)
    )
    # The last variable as a state with a limit takes both forms through all of their kernels.
    stated = replace(program, states=np.arange(3) == 2, equations=np.ones(1, bool))
    project_program(stated, np.arange(2), Effort(tolerance=0))
    factor_program(stated, [PeriodBlock(range(3), range(1), 0.0, np.arange(1), np.arange(0))], np.ones(1))


def oracle_for(program: LinearProgram, coordinates: Ints, effort: Effort) -> tuple[Oracle, Condensed | None]:
    fallback, form = SparseOracle(program, coordinates), condense(program, coordinates)
    return (fallback if form is None else DenseOracle.of(form, fallback, effort.threads)), form


def _curve_by_blocks(program: LinearProgram, coordinate: int, deadline: float) -> Floats | None:
    """None if that way gives no answer. The whole program then gives one, or the reason."""
    parts = blocks.split(program, coordinate)
    if parts is None:
        return None
    curves = [parts.shift[None]]
    for block in parts.programs:
        try:
            curve = sweep(oracle_for(block, np.array([len(block.cost) - 1]), Effort(workers=1))[0], deadline)
        except (InfeasibleError, UnboundedError):
            return None
        if curve is None:
            return None
        curves.append(curve)
    whole = clipped(straightened(summed(curves)), program.lower[coordinate], program.upper[coordinate])
    return whole if len(whole) else None


def _enumerate(oracle: Oracle, frame: Frame, effort: Effort, deadline: float) -> Enumeration | None:
    if frame.rank > max(_FEW_VERTICES):
        return None
    if effort.tolerance is not None:
        simplices, points = _LARGEST_HULL[frame.rank > 3]
    else:
        # A hull that stays unfinished needs room for its half-spaces, or time for sampling.
        simplices, points = _DEFAULT_SIMPLICES, effort.max_numbers // max(9, len(frame.scale))
    if effort.tolerance is None and frame.rank > 1:
        points = min(points, int(_HULL_MICROSECONDS / oracle.effort / _DIRECTIONS_PER_POINT))
    all_or_none = effort.tolerance is None and frame.rank in (2, 3)
    hull = Enumeration(oracle, frame)
    return hull.run(effort.tolerance or 0.0, points, simplices, deadline, all_or_none=all_or_none)


def _anchored(found: Projection, anchored: Answers, hints: Hints) -> Projection:
    """A coarse hull with only the anchors added, so that it reveals no more than was asked for."""
    parts = [Answers(found.vertices, found.halfspaces), anchored]
    if hints.earlier is not None:
        parts.append(Answers(hints.earlier.vertices, hints.earlier.halfspaces))
    whole = Answers.joined(*parts)
    return replace(found, vertices=in_order(whole.points), halfspaces=np.unique(whole.halfspaces, axis=0))
