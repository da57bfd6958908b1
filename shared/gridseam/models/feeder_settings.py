"""Checks of what only an AC feeder can be told, and of the DER limits that only feeders hold."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from gridseam.core.errors import Fault
from gridseam.grids.grid import Grid, TapChanger
from gridseam.grids.series import by_period
from gridseam.models.labels import describe
from gridseam.models.networks.radial import USE_AC

_MAX_POSITIONS = 1000


def ac_faults(
    grid: Grid, power_flow: str, tap_changers: bool | Sequence[TapChanger], joint_infeeds: bool
) -> Iterator[Fault]:
    if power_flow not in ("linear", "ac"):
        yield Fault(f"power_flow is {power_flow!r}", 'use "linear" or "ac"')
    for key, value in (("tap_changers", tap_changers), ("joint_infeeds", joint_infeeds)):
        if value and power_flow == "linear":
            yield Fault(f"a linear feeder has no `{key}`", f"{USE_AC}, or remove it")
    if tap_changers and grid.phases:
        yield Fault("an OpenDSS feeder has no `tap_changers`", 'set regulators = "act", or remove it')
        return
    if tap_changers is True and not grid.tap_changers:
        yield Fault(
            "tap_changers is true, but the case describes no on-load tap changer",
            "list them, as in [{ branch = 1, step_percent = 1.25, lowest = -8, highest = 8 }], or remove it",
        )
    yield from _changer_faults(grid, grid.tap_changers if tap_changers is True else tap_changers or ())
    yield from _unit_faults(grid)


def phase_faults(grid: Grid, transformers: bool, unbalance: float | None, regulators: str) -> Iterator[Fault]:
    if regulators not in ("held", "act"):
        yield Fault(f"regulators is {regulators!r}", 'use "held" or "act"')
    if unbalance is not None and not 0 < unbalance <= 100:
        yield Fault(f"max_unbalance_percent is {unbalance}", "use a number above 0, such as 2")
    given = {
        "transformer_ratings": transformers,
        "max_unbalance_percent": unbalance,
        "regulators": regulators == "act",
    }
    if not grid.phases:
        yield from (Fault(f"`{key}` is for an OpenDSS feeder", "remove it") for key in given if given[key])


def _changer_faults(grid: Grid, changers: Sequence[TapChanger]) -> Iterator[Fault]:
    counts = Counter(changer.branch for changer in changers)
    for each in changers:
        reach = max(abs(n - each.neutral) for n in (each.lowest, each.highest, each.position))
        for wrong, cause, remedy in (
            (
                not 1 <= each.branch <= len(grid.branches.on),
                "no such branch",
                "count its table's rows from 1",
            ),
            (counts[each.branch] > 1, "it is given twice", "keep one"),
            (each.side not in ("from", "to"), f"its side is {each.side!r}", 'use "from" or "to"'),
            (each.lowest > each.highest, "`lowest` is above `highest`", "swap them"),
            (each.highest - each.lowest > _MAX_POSITIONS, "it has over 1,000 steps", "give its real ones"),
            (
                not (each.step_percent and abs(each.step_percent) * reach < 50),
                f"{reach} steps of {each.step_percent:g}% from neutral are no plausible range",
                "give a step that is not 0, and positions within 50% of `neutral`",
            ),
        ):
            if wrong:
                yield Fault(cause, remedy, component="tap changer of branch", ids=(each.branch,))


def _unit_faults(grid: Grid) -> Iterator[Fault]:
    table, live = grid.units, grid.live_units()
    if not table.min_power_factor.any() and np.isinf(table.max_mva).all():
        return
    low, high = (by_period(grid, "units", key) for key in ("min_mw", "max_mw"))
    for wrong, cause, remedy in (
        (
            (table.min_power_factor > 0) & ((low < 0) & (high > 0)).any(axis=0),
            "both takes and gives power, so its power-factor limit is not convex",
            "use max_mva, or make it two units",
        ),
        (
            np.maximum(low, -high).max(axis=0) > table.max_mva,
            "must run above its limit on apparent power",
            "raise max_mva, or let it run lower",
        ),
    ):
        yield from (Fault(f"{describe(grid, 'units', row)} {cause}", remedy) for row in live[wrong[live]])
