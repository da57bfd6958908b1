"""Which of a grid's reserve needs are one participant's, where they stand, and which budgets need a cap."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.core.products import MAX_RESERVES, STANDARD, Reserve
from gridseam.core.text import listed
from gridseam.grids.grid import Budget, Grid
from gridseam.grids.series import with_only, with_series

_NUMBERED = re.compile(r"(area|zone)?[ _]?(\d+)(?:[.,]0)?", re.IGNORECASE | re.ASCII)
_COLUMN = "#"  # before a number that is surely one of the `area` column


class Need(NamedTuple):
    row: int  # of `grid.needs`
    product: str
    buses: Bools


def needs_of(grid: Grid, participant: str, *, by_name_only: bool = False) -> list[Need]:
    """A need with no area, or with the participant's name, stands at all of its buses.

    `area2` and `zone2` also go by the number 2. For a participant that the table does not name, a number
    means the buses with that number in the case's own `area` column.
    """
    table, on, number = grid.needs, grid.buses.on, _number(participant)
    own = [not area or _same_area(area, participant) for area in table.area]
    if any(own) or by_name_only or number >= 0 or any(area.startswith(_COLUMN) for area in table.area):
        places = [on & (mine or _in_column(grid, area)) for mine, area in zip(own, table.area, strict=True)]
    else:
        places = [on & (grid.buses.area == _area_number(area)) for area in table.area]
    return [Need(row, table.product[row], buses) for row, buses in enumerate(places) if buses.any()]


def with_own_needs(part: Grid, whole: Grid, names: Sequence[str], owner: Ints, name: str) -> Grid:
    """One part of a case, with its loads' share of each need. `owner` gives each bus's place in `names`."""
    table, mine, rows = whole.needs, owner == names.index(name), []
    grids = [whole.at(t) for t in range(whole.series.periods if whole.series else 1)] if len(table.on) else []
    for row, area in enumerate(table.area):
        named = [i for i, each in enumerate(names) if _same_area(area, each)]
        in_column = whole.buses.area == _area_number(area)
        by_name = bool(named) and (len(names) > 1 or not in_column.any())
        buses = whole.buses.on & (not area or (owner == named[0] if by_name else in_column))
        if not buses.any():
            remedy = f"use {listed(list(names))}, or a number of the case's `area` column"
            raise InputError(Fault(f"{whole.name} has no area {area!r}", remedy, source=table.source[row]))
        if (buses & mine).any():
            mw = [grid.needs.mw[row] * load_shares(grid, buses)[mine].sum() for grid in grids]
            rows.append((row, f"{_COLUMN}{_number(area)}" if area and not by_name else "", mw))
    if not len(table.on):
        return part
    kept = np.array([row for row, _, _ in rows], dtype=np.int64)
    part = with_only(part, needs=kept)
    part = replace(part, needs=replace(part.needs, area=tuple(area for _, area, _ in rows)))
    return with_series(part, needs={"mw": np.transpose([mw for _, _, mw in rows])}) if rows else part


def reserves_for(grids: Iterable[Grid], defined: Sequence[Reserve] = ()) -> tuple[Reserve, ...]:
    """Those that are defined, and then those that the grids need, on their own terms or the standard."""
    found, offered = {each.name: each for each in defined}, set[str]()
    for grid in grids:
        known = STANDARD | {each.name: each for each in grid.reserve}
        offered.update(name for offers in grid.units.reserve_offers for name in offers or ())
        for name, source in zip(grid.needs.product, grid.needs.source, strict=True):
            if name not in found and name not in known:
                remedy = "use `up` or `down`, or define it under [[reserve]] in a scenario"
                raise InputError(Fault(f"there is no reserve {name!r}", remedy, source=source))
            found[name] = found.get(name) or known[name]
    if unknown := sorted(offered - found.keys() - STANDARD.keys()):
        remedy = "correct the name, or define it under [[reserve]] in a scenario"
        raise InputError(Fault(f"there is no reserve {unknown[0]!r}", remedy, field="reserve_offers"))
    if len(found) > MAX_RESERVES:
        raise InputError(Fault(f"there are {len(found)} reserves", f"use at most {MAX_RESERVES}"))
    return tuple(found.values())


def uncapped(budgets: Iterable[Budget], caps: Sequence[str]) -> Iterator[Fault]:
    """A fault for each budget that limits nothing, as one with a misspelt name does."""
    for budget in budgets:
        if budget.least == -np.inf and budget.most == np.inf and budget.name not in caps:
            cause = f"the budget {budget.name!r} has no limit, and the round has no cap of that name"
            other = f"use a cap's name: {listed([*map(repr, caps)])}" if caps else "correct the name"
            yield Fault(cause, f"fill in `least` or `most`, add a [[cap]] to a scenario, or {other}")


def aliases(areas: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The pairs of different names that mean one area."""
    numbered: dict[int, list[str]] = defaultdict(list)
    for area in dict.fromkeys(areas):
        if (number := _number(area)) >= 0:
            yield from ((earlier, area) for earlier in numbered[number] if _same_area(earlier, area))
            numbered[number].append(area)


def _same_area(one: str, other: str) -> bool:
    """`2` may stand for `area2` or for `zone2`, but those two are not the same."""
    return one == other or (
        _number(one) == _number(other) != -1 and {_kind(one), _kind(other)} != {"area", "zone"}
    )


def load_shares(grid: Grid, buses: Bools) -> Floats:
    """By bus row, in one period: the loads move in proportion. With none, the buses move alike."""
    load = grid.buses.load_mw.clip(min=0.0) * buses
    weights = load if load.any() else buses.astype(float)
    return np.asarray(weights / weights.sum())


def _in_column(grid: Grid, area: str) -> Bools:
    return np.asarray((grid.buses.area == _number(area[1:])) & area.startswith(_COLUMN))


def _number(name: str) -> int:
    found = _NUMBERED.fullmatch(name)
    return int(found[2]) if found else -1


def _kind(name: str) -> str:
    found = _NUMBERED.fullmatch(name)
    return (found[1] or "").lower() if found else ""


def _area_number(name: str) -> int:
    """In a case's `area` column."""
    return -1 if _kind(name) == "zone" else _number(name)
