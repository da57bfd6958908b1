"""What a feeder with nonlinear physics can offer: operating points that it is known to deliver."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
from gridseam.projection.effort import Effort

RunJobs = Callable[[Sequence[Callable[[Effort], Any]]], list[Any]]
Row = tuple[tuple[tuple[int, int, float], ...], float, float, bool]  # the fields of an offer's `Link`


class OperatingPoints(NamedTuple):
    coordinates: tuple[Coordinate, ...]
    sets: Sequence[Floats]  # by period: rows of the coordinates and then the cost per hour
    links: Sequence[Row] = ()
    days: Floats | None = None  # rows of every period's export, and then the sum of their costs
