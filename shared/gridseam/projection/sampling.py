"""A projection without a hull: the model's best responses to many likely prices."""

from dataclasses import dataclass

import numpy as np

from gridseam.arrays import Floats
from gridseam.projection.enumeration import in_order
from gridseam.projection.frame import Frame
from gridseam.projection.oracle import Answers, Oracle
from gridseam.projection.result import Projection


@dataclass(frozen=True, eq=False)
class Focus:
    """Where the answer is expected. Rows run over the coordinates, with NaN where nothing is known."""

    points: Floats
    prices: Floats
    earlier: Projection | None = None

    @classmethod
    def none(cls, width: int) -> "Focus":
        return cls(np.empty((0, width)), np.empty((0, width)))


def anchors(oracle: Oracle, frame: Frame, focus: Focus) -> Answers:
    targets = np.vstack([np.zeros(len(frame.scale) - 1), focus.points])
    directions = np.zeros((len(targets), len(frame.scale)))
    directions[:, -1] = 1.0
    pulls = np.where(np.isnan(targets), 0.0, 1e3 * frame.scale[-1] / frame.scale[:-1])
    return oracle.probe(directions, pulls, np.nan_to_num(targets))


def sample(oracle, frame, form, focus, effort, deadline):
    rng = np.random.default_rng(0)
    width = len(frame.scale) - 1
    count = effort.max_numbers // (2 * width + 3)
    normals = rng.normal(size=(count, width + 1)) * 10 ** rng.uniform(-3, 0, (count, 1))
    normals[:, :-1] -= (
        rng.uniform(0, 1.5, (count, 1)) * frame.scale[:-1] / frame.scale[:-1].sum() * (frame.scale[:-1] > 2)
    )
    normals[:, -1] = 1.0
    found = Answers.joined(frame.seen, anchors(oracle, frame, focus), oracle.solve(normals / frame.scale))
    return Projection(in_order(found.points), found.halfspaces, False, None)
