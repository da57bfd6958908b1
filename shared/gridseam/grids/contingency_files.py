"""Lists of outages from a table, and from the files in which other tools keep them."""

import json
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gridseam.core.contingencies import MAX_ELEMENTS, Entry, NamedOutage
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.text import read_bytes, read_text
from gridseam.grids.contingencies import Element, Lists, public_name
from gridseam.grids.ecosystems.powsybl_network.cgmes import refuse_doctype
from gridseam.grids.grid import Grid
from gridseam.grids.sheets import read_sheet
from gridseam.grids.tables.table import Layout, Table, as_text

_KINDS = {"element": "", "branch": "branch ", "unit": "unit ", "dc_line": "dcline "}
_LAYOUT = Layout(
    {
        "outage": ("contingency", "set", "group", "label", "name"),
        "element": ("elements", "equipment", "tie"),
        "branch": ("line",),
        "unit": ("gen", "generator"),
        "dc_line": ("link", "hvdc"),
        "use": ("list", "action"),
    },
    needs=[[*_KINDS, "outage"]],
)
_USES = {
    "": "outages",
    "outage": "outages",
    "exclude": "outages",
    "monitor": "monitored",
    "makeup": "make_up",
}
_USES |= {"outages": "outages", "monitored": "monitored"}
_CHANGE = re.compile(r"(\d+)[\s,]+\S+[\s,]+(\w+)[\s,]+(\d+)[\s,]+(\w+)[\s,]+(\w+)[\s,]+([-+.\deE]+)")
_SWITCHED_OFF = {("CT_TBRCH", "BR_STATUS"): "branches", ("CT_TGEN", "GEN_STATUS"): "units"}
_SWITCHED_OFF |= {("3", "11"): "branches", ("2", "8"): "units"}

_Sets = Iterator[tuple[str, str]]  # a set's name, and one of its elements


def with_outage_list(grid: Grid, path: str | Path) -> Grid:
    """The grid with the file's lists. Its suffix says whose format it has."""
    read = _READERS.get(Path(path).suffix.lower())
    lists = {"outages": _grouped(read(Path(path), grid), path)} if read else _table(path)
    if not any(lists.values()):
        raise InputError(f"{path} lists no outage: check it is the right file")
    found = Lists(grid)
    try:
        found.outages(lists.get("outages", ()))
        found.monitored(lists.get("monitored"))
        found.shares_mw(lists.get("make_up"))
    except InputError as error:
        raise error.within(str(path)) from None
    return replace(grid, lists={key: tuple(entries) for key, entries in lists.items() if entries})


def _grouped(pairs: _Sets, path: str | Path) -> list[Entry]:
    sets = defaultdict(list)
    for name, element in pairs:
        sets[public_name(name)].append(public_name(element))
    large = [name for name, elements in sets.items() if len(elements) > MAX_ELEMENTS]
    raise_faults(
        (Fault(f"{name} has over {MAX_ELEMENTS} elements", "list fewer") for name in large), str(path)
    )
    return [
        NamedOutage(name=name, elements=tuple(own)) if len(own) > 1 else own[0] for name, own in sets.items()
    ]


def _table(path: str | Path) -> dict[str, list[Entry]]:
    """Rows with one name under `outage` are a set. With no header, each row is an outage."""
    sheet = read_sheet(path, _LAYOUT.fit)
    header = _LAYOUT.header(sheet.rows) or next(
        (row for row in sheet.rows[:3] if len(row.filled()) == 1 and _LAYOUT.meaning(row.filled()[0])), None
    )
    if header is None:
        # With no header, nothing has shown which delimiter the file has.
        lines = (re.sub(r"^[;\t]+|[;\t]+$", "", ";".join(map(as_text, row.filled()))) for row in sheet.rows)
        return {"outages": [re.sub(r"[;\t]+", " + ", line) for line in lines if line[:1] not in "#"]}
    table, lists, pairs = Table(sheet, header, _LAYOUT), defaultdict[str, list[Entry]](list), []
    columns = zip(*map(table.texts, ("outage", "use", *_KINDS)), strict=True)
    spelt: dict[str, str] = {}  # a slip in case or spacing must not take an element out of its set
    for index, (name, use, *cells) in enumerate(columns):
        elements = [kind + text for kind, text in zip(_KINDS.values(), cells, strict=True) if text]
        if (use := re.sub(r"[\W_]", "", use.lower())) not in _USES:
            table.fault(index, f"use {use!r} is not known: write outage, exclude, monitor or make up")
        elif not (name or elements):
            table.fault(index, "names no element: fill it in, or remove the row")
        elif name and elements and use in ("", "outage", "outages"):
            name = spelt.setdefault("".join(public_name(_spaced(name)).casefold().split()), _spaced(name))
            pairs += [(name, part) for element in elements for part in element.split(" + ")]
        else:
            lists[_USES[use]].append("not " * (use == "exclude") + (" + ".join(elements) or name))
    table.check()
    lists["outages"] += _grouped(iter(pairs), path)
    return lists


def _spaced(text: str) -> str:
    return " ".join(text.split())


def _change_table(path: Path, grid: Grid) -> _Sets:
    """MATPOWER's `chgtab`: label, probability, table, row, column, kind of change and value."""
    text = re.sub(r"%.*", "", read_text(path))
    if not (body := re.search(r"chgtab\s*=\s*\[(.*?)\]", text, re.DOTALL)):
        raise InputError(f"{path} holds no `chgtab = [...]`: name a change table of MATPOWER")
    for line in filter(None, map(str.strip, re.split(r"[;\n]", body[1]))):
        change = _CHANGE.fullmatch(line)
        table = change and _SWITCHED_OFF.get((change[2], change[4]))
        if not (
            change and table and int(change[3]) and change[5] in ("CT_REP", "1") and not change[6].strip("0.")
        ):
            cause = f"the change {' '.join(line.split())[:80]!r} does not switch off one branch or unit"
            raise InputError(Fault(cause, "remove that contingency", source=str(path)))
        yield f"contingency {change[1]}", Element(table, int(change[3]) - 1).by_row


def _powsybl(path: Path, grid: Grid) -> _Sets:
    try:
        content = json.loads(read_text(path))
        for each in content["contingencies"] if isinstance(content, dict) else content:
            yield from ((str(each["id"]), str(element["id"])) for element in each["elements"])
    except (ValueError, KeyError, TypeError, RecursionError):
        remedy = "give a list of PowSyBl in which each of `contingencies` has an `id` and `elements`"
        raise InputError(Fault("it is no list of contingencies", remedy, source=str(path))) from None


def _cgmes(path: Path, grid: Grid) -> _Sets:
    """The contingency profile. pypowsybl's identifiers lack the leading underscore."""
    refuse_doctype(data := read_bytes(path), str(path))
    try:
        root = ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML ({error}): save it again") from None

    def key(node: ElementTree.Element) -> str:
        found = (
            value for name, value in node.attrib.items() if name.endswith(("}ID", "}about", "}resource"))
        )
        return re.sub(r"^(#|urn:uuid:)?_?", "", next(found, ""))

    names = {key(node): node.findtext("{*}IdentifiedObject.name") for node in root}
    for node in root.findall("{*}ContingencyEquipment"):
        owner, equipment = (
            node.find(f"{{*}}Contingency{tag}") for tag in ("Element.Contingency", "Equipment.Equipment")
        )
        status = node.find("{*}ContingencyEquipment.contingentStatus")
        if (
            owner is None
            or equipment is None
            or (status is not None and not key(status).endswith("outOfService"))
        ):
            cause = f"ContingencyEquipment {key(node)} does not take equipment out of service"
            raise InputError(Fault(cause, "remove that contingency", source=str(path)))
        name = names.get(key(owner))
        yield name if name and list(names.values()).count(name) == 1 else key(owner), key(equipment)


def _psse(path: Path, grid: Grid) -> _Sets:
    """A `.con` file: blocks from CONTINGENCY to END, whose lines open branches or remove machines."""
    name, faults = "", []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        try:
            words = shlex.split(re.sub(r"(^|\s)/.*", "", line).replace(",", " "))
        except ValueError:
            words = line.split()
        first = words[0].upper() if words else "COM"
        if first in ("CONTINGENCY", "END"):
            name = " ".join(words[1:]) if first == "CONTINGENCY" else ""
        elif first not in ("COM", "ECHO", "BUSNUMBERS"):
            found = _psse_elements(grid, " ".join(words).upper()) if name else None
            yield from ((name, element.by_row) for element in found or ())
            if not found:
                cause = "it is not read" if found is None else f"{grid.name} has no such element"
                remedy = "open a branch or remove a machine by bus number, within CONTINGENCY and END"
                faults.append(Fault(f"{line.strip()[:80]!r}: {cause}", remedy, source=f"line {number}"))
    raise_faults(faults, str(path))


def _psse_elements(grid: Grid, text: str) -> list[Element] | None:
    """Outside a RAW file, a circuit or a machine is the one of that rank at its buses."""
    verb, buses = (
        r"(?:OPEN|TRIP|DISCONNECT|REMOVE)",
        [int(each) for each in re.findall(r"BUS (\d{1,15})", text)],
    )
    ends = np.stack([grid.branches.from_bus, grid.branches.to_bus])
    if said := re.fullmatch(rf"{verb} (?:MACHINE|UNIT|GENERATOR) (\S+) (?:FROM|AT) BUS \d+", text):
        table, rows, names = "units", np.flatnonzero(grid.units.bus == buses[0]), [f"B{buses[0]}-G{said[1]}"]
    elif said := re.fullmatch(
        rf"{verb} (?:\w+ )?(?:FROM|AT) BUS \d+(?: TO BUS \d+){{1,2}}(?: (?:CKT|CIRCUIT) (\S+))?", text
    ):
        table, rows = "branches", np.flatnonzero(np.equal(np.sort(ends.T), sorted(buses)[:2]).all(axis=1))
        orders = ("-".join(map(str, order)) for order in permutations(buses))
        names = [
            f"{kind}-{order}-{said[1] or 1}{leg}"
            for order in orders
            for kind in "LT"
            for leg in ("", " winding 1")
        ]
    else:
        return None
    known, rank = grid.names(table), said[1] or "1"
    if named := [row for name in names for row in known.find(name)]:
        return [Element(table, named[0])]
    from_raw = any(re.match(r"[LT]-\d+-|B\d+-G", known.shown[row]) for row in rows)
    if not rank.isdecimal() or len(buses) >= 3 or from_raw:
        return []
    return [Element(table, int(row)) for row in rows[int(rank) - 1 : int(rank)]]


_READERS: dict[str, Callable[[Path, Grid], _Sets]] = {
    ".m": _change_table,
    ".con": _psse,
    ".json": _powsybl,
    ".xml": _cgmes,
}
