"""The cost segments of units that start and stop."""

from collections.abc import Sequence

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.models.components.commitment_rules import Rules
from gridseam.models.segments import Segments


def committed_segments(segments: Sequence[Segments], rules: Rules) -> list[Segments]:
    """Narrow those of a unit whose status is given. The others get a block: their least output, or nothing.

    The block costs nothing itself. The unit's `fixed_cost` is then its whole cost at that output.
    """
    unit = segments[0].unit
    keys = "lower_mw", "upper_mw", "price", "start_mw", "middle_mw", "sag", "fixed_cost"
    tables = [np.array([getattr(each, key) for each in segments]) for key in keys]
    low, high, price, start, _, sag, fixed = tables
    first, given, open_ = (
        np.diff(unit, prepend=-1) != 0,
        rules.take(rules.is_decided),
        rules.take(~rules.is_decided),
    )

    mine, which = _segments_of(unit, given.units)
    least, most = (each[:, which] for each in given.limits_mw(given.must_run))
    on, below = given.must_run[:, which], np.where(first[mine], 0.0, start[:, mine])
    low[:, mine], high[:, mine] = (
        np.clip(mw - below, low[:, mine], high[:, mine]) * on for mw in (least, most)
    )
    sag[:, mine] *= on
    fixed[:, mine] *= on

    leads = np.flatnonzero(np.isin(unit, open_.units) & first)
    block = low[:, leads]
    fixed[:, leads] += price[:, leads] * block
    low[:, leads], high[:, leads] = 0.0, high[:, leads] - block
    constants = np.delete(fixed, leads, axis=1).sum(axis=1).tolist()
    blocks = np.minimum(block, 0.0), np.maximum(block, 0.0), 0.0, 0.0, np.nan, 0.0, 0.0
    tables = [np.insert(table, leads, new, axis=1) for table, new in zip(tables, blocks, strict=True)]
    unit = np.insert(unit, leads, unit[leads])
    return [
        Segments(unit, **dict(zip(keys, rows, strict=True)), constant_cost=constant)
        for *rows, constant in zip(*tables, constants, strict=True)
    ]


def _segments_of(segment_units: Ints, units: Ints) -> tuple[Ints, Ints]:
    """The segments of these units, and for each its unit's position among them."""
    place = np.full(segment_units.max() + 1, -1)
    place[units] = np.arange(len(units))
    mine = np.flatnonzero(place[segment_units] >= 0)
    return mine, place[segment_units[mine]]
