"""The exact cost curve of a program with one coordinate, by sweeping its price from left to right."""

import time

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.projection.curve import lower_hull
from gridseam.projection.oracle import Oracle

_RESOLUTION = 1e-11


def sweep(oracle: Oracle, deadline: float) -> Floats | None:
    """Each sweep asks at the slope of every chord that may still sag. None if the deadline comes first."""
    curve = oracle.solve(np.array([[1.0, 0.0], [-1.0, 0.0]])).points
    noise = 0.02 * oracle.noise + 1e-14 * np.abs(curve).max(axis=0)
    if curve[1, 0] - curve[0, 0] <= 500 * noise[0]:
        return curve[[curve[:, 1].argmin()]]
    chords = np.array([0])
    while len(chords):
        if time.monotonic() > deadline:
            return None
        left, right = curve[chords], curve[chords + 1]
        slopes = (right[:, 1] - left[:, 1]) / (right[:, 0] - left[:, 0])
        tips = oracle.solve(np.column_stack([-slopes, np.ones(len(slopes))])).points
        sag = left[:, 1] + slopes * (tips[:, 0] - left[:, 0]) - tips[:, 1]
        rounding = noise + _RESOLUTION * (curve.max(axis=0) - curve.min(axis=0))
        new = (
            (sag > rounding[1] + np.abs(slopes) * rounding[0])
            & (left[:, 0] < tips[:, 0])
            & (tips[:, 0] < right[:, 0])
        )
        curve = np.insert(curve, chords[new] + 1, tips[new], axis=0)
        starts = chords[new] + np.arange(new.sum())
        chords = np.column_stack([starts, starts + 1]).ravel()
    return straightened(curve)


def straightened(curve: Floats) -> Floats:
    """Without the points that are corners only by rounding."""
    return lower_hull(curve, 1e-12 * float(np.ptp(curve[:, 1])) + 1e-15 * float(np.abs(curve[:, 1]).max()))
