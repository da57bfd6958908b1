"""Lists for a whole case, shared out between the ties and the areas of its split."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Bools
from gridseam.core.contingencies import Entry, NamedOutage
from gridseam.grids.contingencies import Element, Lists, Loss, public_name
from gridseam.grids.split import Split

Listed = tuple[Entry, ...] | None


class AreaLists(NamedTuple):
    outages: Listed
    monitored: Listed
    make_up: Listed


def split_lists(
    split: Split,
    outages: Sequence[Entry] | None,
    monitored: Sequence[Entry] | None,
    make_up: Sequence[Entry] | None = None,
) -> tuple[Listed, Listed, dict[str, AreaLists]]:
    """The ties' outages and monitored ones, and each area's lists. They study what the whole's would."""
    if outages is None and monitored is None and make_up is None:
        return None, None, dict.fromkeys(split.grids, AreaLists(None, None, None))
    places = _Places(split)
    found, lost = Lists(split.whole, list(places.ties)), defaultdict[str | None, list[Entry]](list)
    alone, losses = found.outages(outages)
    if outages is not None:
        lost |= places.dealt("branches", alone)
        for loss in losses:
            for owner, entry in places.parts(
                loss, found, {each.name for each in lost[None] if isinstance(each, NamedOutage)}
            ):
                lost[owner].append(entry)
    held = places.dealt("branches", found.monitored(monitored))
    # Every area takes part, or a lost unit would be made up otherwise than in the whole.
    needed = make_up is not None or any(table != "branches" for loss in losses for table, _ in loss.elements)
    making = places.dealt("units", found.shares_mw(make_up) > 0) if needed else {}

    def own(owner: str | None) -> AreaLists:
        given = (outages is not None, lost), (monitored is not None, held), (needed, making)
        return AreaLists(*(tuple(by_owner.get(owner, ())) if wanted else None for wanted, by_owner in given))

    return own(None).outages, own(None).monitored, {name: own(name) for name in split.grids}


class _Places:
    """Where each element of the whole has gone. One that no tie can stand for is in an area too."""

    def __init__(self, split: Split) -> None:
        self.split = split
        self.ties = {Element("branches", row): name for name, row in split.tie_rows.items()}
        self.ties |= {Element("dc_lines", r): n for n, r in (split.dc_tie_rows | split.port_tie_rows).items()}
        tables = {"branches": split.branch_rows, "units": split.unit_rows, "dc_lines": split.dc_line_rows}
        self.inside = {
            Element(table, row): (area, Element(table, own).by_row)
            for table, by_area in tables.items()
            for area, rows in by_area.items()
            for own, row in enumerate(rows.tolist())
        }

    def of(self, element: Element) -> list[tuple[str | None, str]]:
        """Each owner, with its name for the element. The ties' owner is None."""
        tie: list[tuple[str | None, str]] = [(None, self.ties[element])] if element in self.ties else []
        return tie + ([self.inside[element]] if element in self.inside else [])

    def dealt(self, table: str, chosen: Bools) -> dict[str | None, list[Entry]]:
        by_owner: dict[str | None, list[Entry]] = defaultdict(list)
        for row in np.flatnonzero(chosen).tolist():
            for owner, name in self.of(Element(table, row)):
                by_owner[owner].append(name)
        return by_owner

    def parts(self, loss: Loss, found: Lists, taken: set[str]) -> list[tuple[str | None, Entry]]:
        """An outage as one entry for each owner, and one for the ties that joins them."""
        by_owner: dict[str | None, list[str]] = defaultdict(list)
        for element in loss.elements:
            for owner, name in self.of(element)[-1 if element.table == "branches" else 0 :]:
                by_owner[owner].append(name)
        if len(loss.elements) == 1 and loss.elements[0].table == "branches" and not loss.whole:
            return [(owner, names[0]) for owner, names in by_owner.items()]
        areas, name, idle = tuple(filter(None, by_owner)), loss.name, found.idle(loss)
        if len(by_owner) == 1 and areas:
            return [(areas[0], NamedOutage(name=name, elements=tuple(by_owner[areas[0]]), idle=idle))]
        if by_owner == {None: [name]} and not loss.whole:
            return [(None, name)]
        if set(found.equipment.get(name, ())) >= set(loss.elements) and name in self.split.network.parts():
            return [(None, name)]
        taken = taken | {*self.ties.values(), *found.equipment}
        name = next(n for i in range(len(taken) + 1) if (n := public_name("set of " * i + name)) not in taken)
        joined = NamedOutage(name=name, elements=tuple(by_owner.get(None, ())), areas=areas, idle=idle)
        return [
            (None, joined),
            *((area, NamedOutage(name=name, elements=tuple(by_owner[area]))) for area in areas),
        ]
