"""An offer from operating points that a model's own physics has found."""

import numpy as np

from gridseam.ac.points import OperatingPoints
from gridseam.offers.vertices.offer import Offer
from gridseam.offers.vertices.sets import Link, PeriodOffer
from gridseam.projection.result import Projection


def offer_of_points(points: OperatingPoints) -> Offer:
    """An inner set, which bounds nothing."""
    nothing = np.empty((0, len(points.coordinates) + 2))
    periods = (
        PeriodOffer(points.coordinates, Projection(each, nothing, False, None)) for each in points.sets
    )
    days = points.days
    whole = None if days is None else Projection(days, np.empty((0, days.shape[1] + 1)), False, None)
    return Offer(tuple(periods), tuple(Link(*link) for link in points.links), schedules=whole)
