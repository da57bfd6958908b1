"""The records of a PSS/E RAW file, checked, and the text that pypowsybl gets of it.

pypowsybl reads a file that is cut short, and passes over a record with an unknown bus, a repeated
identifier or a minus sign on a bus. It does not know version 34, which it gets as 33.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Self

from gridseam.core.errors import InputError, raise_faults
from gridseam.grids.ecosystems.draft import repeated

_VERSIONS = (32, 33, 34, 35)
_SECTIONS = (
    *("system-wide", "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer"),
    *("area", "two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line"),
    *("zone", "transfer", "owner", "FACTS", "switched shunt", "GNE", "induction machine"),
    "substation",
)
_SINCE_34 = ("system-wide", "switching device", "substation")
_DC_LINES = ("two-terminal DC", "VSC DC")  # three lines to a record, which starts with a name
# How many bus numbers each kind of record starts with. An identifier follows them.
_ENDS = {"load": 1, "fixed shunt": 1, "generator": 1, "branch": 2, "switching device": 2, "transformer": 3}
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^,\s/]*)\s*,?""")
_NUMBER = re.compile(r"[-+.\deE]+")
_MINUS_ON_SECOND_BUS = re.compile(r"^(\s*\d+[\s,]+)-")
# The fields of version 34 that version 33 has, for each line of a record.
_WINDING_33 = (slice(6), slice(15, 26))
_AS_33: dict[str, list[tuple[slice, ...]]] = {
    "load": [(slice(14),)],
    "generator": [(slice(28),)],
    "branch": [(slice(6), slice(7, 10), slice(19, None))],
    "transformer": [(slice(21),), (slice(None),), _WINDING_33, _WINDING_33, _WINDING_33],
    "two-terminal DC": [(slice(None),), (slice(17),), (slice(17),)],
    "VSC DC": [(slice(None),), (slice(15),), (slice(15),)],
    "FACTS": [(slice(21),)],
    "switched shunt": [(slice(26),)],
}


@dataclass(frozen=True)
class RawRecord:
    line: int  # from 1
    fields: list[str]
    rest: list["RawRecord"] = field(default_factory=list)  # its further lines

    def number(self, position: int, default: float) -> float:
        given = self.fields[position] if position < len(self.fields) else ""
        try:
            return float(given) if given else default
        except ValueError:
            raise InputError(f"line {self.line}: {given[:40]!r} is not a number: correct it") from None

    def whole(self, position: int, default: int = 0) -> int:
        return int(self.number(position, default))


@dataclass(frozen=True)
class RawFile:
    text: str  # for pypowsybl
    with_substations: str | None  # the same with its node-breaker data, if it has any
    layout: int  # the version whose fields its records have
    base_mva: float
    sections: dict[str, list[RawRecord]]

    @classmethod
    def of(cls, text: str, source: str) -> Self:
        lines = text.split("\n")
        records = [
            RawRecord(i, _fields(line)) for i, line in enumerate(lines, 1) if not line.startswith("@!")
        ]
        head, body = (*records, RawRecord(1, []))[0], [each for each in records[3:] if any(each.fields)]
        try:
            layout = _layout(head, body)
            base_mva, (sections, ends) = head.number(1, 100.0), _split(body, layout)
            faults = _faults(sections)
        except InputError as error:
            raise error.within(source) from None
        if layout == 34 and sections["substation"]:
            faults.append("its substation data is read only in version 35: save the case in that, or without")
        raise_faults(faults, source)
        for record in sections["branch"]:  # the minus only marks the metered end
            lines[record.line - 1] = _MINUS_ON_SECOND_BUS.sub(r"\1", lines[record.line - 1])
        skipped = {r.line for name in ("switching device", "impedance correction") for r in sections[name]}
        if head.whole(2) == 34:
            tokens = _tokens(lines[head.line - 1])
            lines[head.line - 1] = ",".join([*tokens[:2], "33", *tokens[3:]])
        if layout == 34:
            _rewrite_as_33(lines, sections)
            skipped |= {ends.get(name, 0) for name in _SINCE_34} | {r.line for r in sections["system-wide"]}
            skipped |= {i for i, line in enumerate(lines, 1) if line.startswith("@!")}
        kept = [(i, line) for i, line in enumerate(lines, 1) if i not in skipped]
        whole = "\n".join(line for _, line in kept)
        if not sections["substation"]:
            return cls(whole, None, layout, base_mva, sections)
        # The bus-branch data is complete by itself, and has the bus numbers that users know.
        before = [line for i, line in kept if i < sections["substation"][0].line]
        return cls("\n".join([*before, "0", "Q", ""]), whole, layout, base_mva, sections)


def _tokens(line: str) -> list[str]:
    tokens, at = [], 0
    while (found := _FIELD.match(line, at)) and found.end() > at:
        tokens.append(found[1])
        at = found.end()
    return tokens


def _fields(line: str) -> list[str]:
    return [token.strip("'\" ") for token in _tokens(line)]


def _ends_section(record: RawRecord) -> bool:
    return [each for each in record.fields if each] == ["0"]


def _is_system_wide(record: RawRecord) -> bool:
    return _ends_section(record) or not record.fields[0].isdecimal()


def _layout(head: RawRecord, body: list[RawRecord]) -> int:
    version = head.fields[2].partition(".")[0] if len(head.fields) > 2 else ""
    if version not in map(str, _VERSIONS):
        found = f"is version {version}" if version.isdigit() else "states no PSS/E version"
        raise InputError(f"its first line {found}: save the case as RAW version 32 to 35")
    if head.whole(0):
        raise InputError("it holds changes to another case (IC is 1): save the whole case")
    if version != "34" or not body or _is_system_wide(body[0]):
        return int(version)
    # Some programs put 34 over the records of 33, in which a branch has a rating where 34 has its name.
    ends = [i for i, record in enumerate(body) if _ends_section(record)]
    branches = body[ends[3] + 1 : ends[4]] if len(ends) > 4 else []
    narrow = all(len(each.fields) <= 24 and _NUMBER.fullmatch("".join(each.fields[6:7])) for each in branches)
    return 33 if branches and narrow else 34


def _split(body: list[RawRecord], layout: int) -> tuple[dict[str, list[RawRecord]], dict[str, int]]:
    """The records of each section, and the line that ends it."""
    names = [name for name in _SECTIONS if layout >= 34 or name not in _SINCE_34]
    if layout == 34 and body and not _is_system_wide(body[0]):
        names.pop(0)
    sections: dict[str, list[RawRecord]] = defaultdict(list)
    ends: dict[str, int] = {}
    continuing = 0
    for record in body:
        if continuing:
            continuing -= 1
            sections[names[0]][-1].rest.append(record)
        elif record.fields[0].upper() == "Q" or not names:
            return sections, ends
        elif _ends_section(record):
            ends[names.pop(0)] = record.line
        else:
            sections[names[0]].append(record)
            if names[0] == "transformer":
                continuing = 4 if record.whole(2) else 3
            elif names[0] in _DC_LINES:
                continuing = 2
            elif names[0] == "substation":
                break
    if "switched shunt" in names:
        cause = f"it stops in the {names[0]} data with no closing Q"
        raise InputError(f"{cause}: it is cut short, so copy it again")
    return sections, ends


def _rewrite_as_33(lines: list[str], sections: dict[str, list[RawRecord]]) -> None:
    for name, layouts in _AS_33.items():
        for record in sections[name]:
            for part, kept in zip((record, *record.rest), layouts, strict=False):
                tokens = _tokens(lines[part.line - 1])
                lines[part.line - 1] = ",".join(token for run in kept for token in tokens[run])


def _faults(sections: dict[str, list[RawRecord]]) -> list[str]:
    faults = []
    buses: set[int] = set()
    for record in sections["bus"]:
        if record.whole(0) in buses or record.whole(0) < 1:
            faults.append(f"line {record.line}: bus {record.whole(0)} is repeated or below 1: renumber it")
        buses.add(record.whole(0))
    for name, count in _ENDS.items():
        seen = set()
        for record in sections[name]:
            ends = [record.whole(i) for i in range(count) if i < 2 or record.whole(i)]
            ends = [abs(end) if name == "branch" and i else end for i, end in enumerate(ends)]
            faults += [
                f"line {record.line}: the {name} is at bus {end}, which is not in the bus data: correct it"
                for end in ends
                if end not in buses
            ]
            identity = (*sorted(ends), *record.fields[count : count + 1])
            if identity in seen:
                faults.append(
                    f"line {record.line}: an earlier {name} there has the same identifier: change one"
                )
            seen.add(identity)
    for name in _DC_LINES:
        faults += [
            f"two {name} lines are named {label!r}: rename one"
            for label in repeated(record.fields[0] for record in sections[name])
        ]
    for name in ("multi-terminal DC", "GNE", "induction machine"):
        faults += [
            f"line {record.line}: {name} data is not modelled: replace it with loads and generators"
            for record in sections[name][:1]
        ]
    faults += [
        f"line {record.line}: series FACTS devices are not modelled: replace it with a branch"
        for record in sections["FACTS"]
        if record.whole(2) and record.whole(3, 1)
    ]
    return faults
