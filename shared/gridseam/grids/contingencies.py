"""An area's lists under N-1, found in its grid: what may be lost, what must hold, and who makes up a loss."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.contingencies import Contingency, Entry, Vocabulary
from gridseam.core.errors import Fault, raise_faults
from gridseam.core.graph import piece_labels
from gridseam.core.network import MAX_POWER_MW
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period

_WORDS = {"branches": "branch", "units": "unit", "dc_lines": "dcline"}
_TYPED = re.compile(r"(?i)(branch|unit|dc ?line)\s*(#?)\s*(.+)")
_TABLES = {"b": "branches", "u": "units", "d": "dc_lines"}


class Element(NamedTuple):
    table: str
    row: int

    @property
    def by_row(self) -> str:
        """As a list can name it, whatever names the grid has."""
        return f"{_WORDS[self.table]} #{self.row + 1}"


Loss = Contingency[Element]


def element_name(grid: Grid, element: Element) -> str:
    """One without a name goes by its row, as the ties of a split case do: `branch7`."""
    shown = grid.names(element.table).shown[element.row]
    return f"{_WORDS[element.table]}{shown}" if shown == str(element.row + 1) else shown


def branch_name(grid: Grid, row: int) -> str:
    return element_name(grid, Element("branches", row))


def public_name(text: str) -> str:
    """The text, as a name that a message can hold."""
    return "".join(filter(str.isprintable, text))[:120].strip() or "unnamed"


class Lists:
    """`ties` are the elements that `all ties` means, for a whole case that is split."""

    def __init__(self, grid: Grid, ties: Sequence[Element] = ()) -> None:
        self.grid, self._ties = grid, ties

    def outages(self, entries: Sequence[Entry] | None) -> tuple[Bools, list[Loss]]:
        """By branch row, whether it may be lost whole and alone. Then every other outage, by name.

        Elements that are out of service already are left out.
        """
        table, alone = self.grid.branches, np.zeros(len(self.grid.branches.on), dtype=bool)
        words = self._vocabulary("outages")
        if entries is None:
            joined = table.circuits > 1
            joined[[element.row for rows in self.equipment.values() for element in rows]] = True
            alone[~joined] = True
            entries = [Element("branches", row).by_row for row in np.flatnonzero(joined).tolist()]
        losses = []
        for each in words.contingencies(entries):
            live = tuple(element for element in each.elements if self._live[element.table][element.row])
            if len(live) == 1 and not each.name and live[0].table == "branches":
                alone[live[0].row] |= (plain := each.whole or table.circuits[live[0].row] == 1)
                if plain:
                    continue
            if live or each.name:
                losses.append(replace(each, elements=live, name=each.name or self._name(each)))
        raise_faults(words.faults, self.grid.name)
        return alone, losses

    def monitored(self, entries: Sequence[Entry] | None) -> Bools:
        """By branch row."""
        return self._rows(entries, "monitored", "branches")

    def shares_mw(self, entries: Sequence[Entry] | None) -> Floats:
        """By unit: its weight in making up lost power, which is the capacity that it has in every period."""
        low, high = (by_period(self.grid, "units", key) for key in ("min_mw", "max_mw"))
        able = self._rows(entries, "make_up", "units") & self._live["units"] & (high > low).all(axis=0)
        return np.where(able, high.min(axis=0).clip(0.0, MAX_POWER_MW), 0.0)

    def powered(self, lost: Collection[Element] = ()) -> Bools:
        """By bus row: whether power may enter or leave there, once these elements are gone."""
        grid, (loads, able) = self.grid, self._sources
        units = [row for row in able.tolist() if ("units", row) not in lost]
        lines = [(line, ("dc_lines", row) in lost) for row, line in enumerate(grid.dc_lines) if line.on]
        ends = [bus for line, gone in lines if not gone for bus in (line.from_bus, line.to_bus)]
        ends += [line.to_bus for line, _ in lines if line.loss_mw]
        return loads | np.isin(grid.buses.number, [*grid.units.bus[units], *ends])

    def idle(self, loss: Loss, open_buses: Collection[int] = ()) -> int:
        """How many pieces without any power an outage cuts off, such as a transformer's star point."""
        grid, live = self.grid, self._live["branches"]
        cut = [
            r
            for table, r in loss.elements
            if table == "branches" and (loss.whole or grid.branches.circuits[r] == 1)
        ]
        if not cut:
            return 0
        powered = self.powered(loss.elements) | np.isin(grid.buses.number, list(open_buses))

        def unpowered(kept: Bools) -> int:
            piece = piece_labels(len(powered), self._ends[:, kept])
            return len(np.setdiff1d(piece, piece[powered]))

        return unpowered(live & ~np.isin(np.arange(len(live)), cut)) - unpowered(live)

    @cached_property
    def equipment(self) -> dict[str, list[Element]]:
        """By name: the branches that can only fail together."""
        found = defaultdict(list)
        for row, name in enumerate(self.grid.branches.equipment):
            if name:
                found[public_name(name)].append(Element("branches", row))
        return dict(found)

    @cached_property
    def _live(self) -> dict[str, Bools]:
        grid = self.grid
        isolated = set(grid.buses.number[~grid.buses.on].tolist())
        return {
            "branches": np.isin(np.arange(len(grid.branches.on)), grid.live_branches()),
            "units": np.isin(np.arange(len(grid.units.on)), grid.live_units()),
            "dc_lines": np.array(
                [e.on and not isolated & {e.from_bus, e.to_bus} for e in grid.dc_lines], bool
            ),
        }

    @cached_property
    def _ends(self) -> Ints:
        return self.grid.positions(np.stack([self.grid.branches.from_bus, self.grid.branches.to_bus]))

    @cached_property
    def _sources(self) -> tuple[Bools, Ints]:
        """The buses with a load or a store, and the units that can give or take anything."""
        grid = self.grid
        loads = by_period(grid, "buses", "load_mw").any(axis=0) | (grid.buses.shunt_mw != 0)
        loads |= np.isin(grid.buses.number, grid.stores.bus[grid.live_stores()])
        able = np.any([by_period(grid, "units", key) for key in ("min_mw", "max_mw")], axis=(0, 1))
        return loads & grid.buses.on, np.flatnonzero(able & self._live["units"])

    def _rows(self, entries: Sequence[Entry] | None, key: str, table: str) -> Bools:
        chosen = np.full(len(self._live[table]), entries is None)
        if entries is not None:
            words = self._vocabulary(key, table)
            chosen[[row for kind, row in words.elements(entries) if kind == table]] = True
            raise_faults(words.faults, self.grid.name)
        return chosen

    def _vocabulary(self, key: str, only: str | None = None) -> Vocabulary[Element]:
        def every(table: str) -> list[Element]:
            return [Element(table, row) for row in range(len(self._live[table]))]

        def find(text: str) -> list[Element]:
            return self._find(text, [only] if only else list(_WORDS))

        def unknown(text: str) -> Fault:
            table = only or "branches"
            remedy = f"use its name, or its row as in `{_WORDS[table]}7`" + ("" if only else " or `unit7`")
            if re.search(r"(?i)\.(csv|xlsx|con|json|m|xml)$", text):
                remedy = "give a file under `outage_list`"
            kind = _WORDS[only] if only else "branch, unit or dc line"
            remedy = self.grid.names(table).remedy(text, remedy)
            return Fault(f"{text!r} is not a {kind} of this grid", remedy, field=key)

        groups = {
            "all": lambda: every(only or "branches"),
            "all branches": lambda: every("branches"),
            "all units": lambda: every("units"),
            "all dc lines": lambda: every("dc_lines"),
            "all ties": lambda: self._ties,
        }
        return Vocabulary(find, groups, self._companions, self._has_circuits, unknown)

    def _find(self, text: str, tables: Sequence[str]) -> list[Element]:
        """A name that several rows share means them all. A bare number is a row of the first table."""
        text = text.strip()
        for table in tables:
            if rows := self.grid.names(table).find(text):
                return [Element(table, row) for row in rows]
        if text in self.equipment and "branches" in tables:
            return self.equipment[text]
        typed = _TYPED.fullmatch(text)
        table, by_row, rest = (
            (_TABLES[typed[1][0].lower()], typed[2], typed[3]) if typed else (tables[0], "", text)
        )
        if table not in tables:
            return []
        known = self.grid.names(table)
        spelt_out = typed and not by_row and text[len(typed[1])].isspace()
        if not known.find(rest):
            rest = re.sub(r"^(\d+)[.,]0$", r"\1", rest)  # as pandas writes a column with blanks
        rows = [] if by_row else (spelt_out and known.find(rest)) or known.find(f"{_WORDS[table]}{rest}")
        if not rows and rest.isdecimal() and len(rest) < 10 and 1 <= int(rest) <= len(known.shown):
            # A part of a split case names its branches by the whole's rows, and its own then mean nothing.
            rows = (
                []
                if not by_row and re.fullmatch(r"branch\d+", known.shown[int(rest) - 1])
                else [int(rest) - 1]
            )
        if not rows and table == "branches" and spelt_out:
            return self.equipment.get(rest, [])
        return [Element(table, row) for row in rows]

    def _companions(self, element: Element) -> list[Element]:
        grid = self.grid
        if element.table == "dc_lines":
            link = element.row if (first := grid.dc_lines[element.row].follows) is None else first
            rows = [link, *(row for row, line in enumerate(grid.dc_lines) if line.follows == link)]
            return [Element("dc_lines", row) for row in rows]
        name = (
            element.table == "branches" and grid.branches.equipment and grid.branches.equipment[element.row]
        )
        return self.equipment[public_name(name)] if name else [element]

    def _has_circuits(self, element: Element) -> bool:
        return element.table == "branches" and bool(self.grid.branches.circuits[element.row] > 1)

    def _name(self, loss: Loss) -> str:
        owners = {element: name for name, elements in self.equipment.items() for element in elements}
        names = (owners.get(element) or element_name(self.grid, element) for element in loss.elements)
        one = len(loss.elements) == 1 and self._has_circuits(loss.elements[0]) and not loss.whole
        return public_name("a circuit of " * one + " + ".join(dict.fromkeys(names)))
