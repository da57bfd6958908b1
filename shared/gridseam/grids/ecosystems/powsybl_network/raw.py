"""Checks of a PSS/E RAW file, and the facts in it that pypowsybl does not keep.

pypowsybl reads a file that is cut short, and passes over a record with an unknown bus, a repeated
identifier or a minus sign on a bus. It also ignores whole sections, isolated buses, and areas by bus.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Self

from gridseam.errors import InputError, raise_faults
from gridseam.grids.ecosystems.draft import Branch, Draft, repeated
from gridseam.grids.ecosystems.powsybl_network.tables import BASE_MVA

_VERSIONS = (32, 33, 35)
_SECTIONS = (
    *("system-wide", "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer"),
    *("area", "two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line"),
    *("zone", "transfer", "owner", "FACTS", "switched shunt", "GNE", "induction machine"),
    "substation",
)
_ONLY_IN_35 = ("system-wide", "switching device", "substation")
_DC_LINES = ("two-terminal DC", "VSC DC")  # three lines to a record, which starts with a name
# How many bus numbers each kind of record starts with. An identifier follows them.
_ENDS = {"load": 1, "fixed shunt": 1, "generator": 1, "branch": 2, "switching device": 2, "transformer": 3}
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^,\s/]*)\s*,?""")
_MINUS_ON_SECOND_BUS = re.compile(r"^(\s*\d+[\s,]+)-")
_ISOLATED, _SWING = 4, 3


@dataclass(frozen=True)
class Record:
    line: int  # from 1
    fields: list[str]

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
    base_mva: float
    sections: dict[str, list[Record]]

    @classmethod
    def of(cls, text: str, source: str) -> Self:
        try:
            lines = text.split("\n")
            base_mva, sections = _split(lines)
            faults = _faults(sections)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        raise_faults([f"{source}: {fault}" for fault in faults])
        for record in sections["branch"]:  # the minus only marks the metered end
            lines[record.line - 1] = _MINUS_ON_SECOND_BUS.sub(r"\1", lines[record.line - 1])
        skipped = {record.line for record in sections["switching device"]}
        kept = [(i, line) for i, line in enumerate(lines, 1) if i not in skipped]
        whole = "\n".join(line for _, line in kept)
        if not sections["substation"]:
            return cls(whole, None, base_mva, sections)
        # The bus-branch data is complete by itself, and has the bus numbers that users know.
        before = [line for i, line in kept if i < sections["substation"][0].line]
        return cls("\n".join([*before, "0", "Q", ""]), whole, base_mva, sections)

    def complete(self, draft: Draft) -> None:
        for record in self.sections["bus"]:
            bus = draft.buses[record.whole(0)]
            bus.reference = record.whole(3, 1) == _SWING
            bus.area, bus.zone = record.whole(4, 1), record.whole(5, 1)
            bus.max_voltage_pu, bus.min_voltage_pu = record.number(9, 1.1), record.number(10, 0.9)
            if record.whole(3, 1) == _ISOLATED:
                draft.cut_off([bus], "it is marked as isolated")
        listed = {record.whole(0) for record in self.sections["bus"]}
        for branch in reversed(draft.branches):  # a star belongs with its first winding
            if branch.to_bus not in listed:
                star, beside = draft.buses[branch.to_bus], draft.buses[branch.from_bus]
                star.area, star.zone = beside.area, beside.zone
        for record in self.sections["switching device"]:
            ends = record.whole(0), record.whole(1)
            branch = Branch(f"switch {'-'.join(record.fields[:3])}", *ends, record.whole(16, 1) != 0)
            branch.reactance_pu = record.number(3, 1e-4) * BASE_MVA / self.base_mva
            branch.rating_mva = record.number(4, 0.0) or branch.rating_mva
            draft.branches.append(branch)
        if self.sections["impedance correction"]:
            draft.note("impedance correction tables are not applied, as in pypowsybl")
        draft.note_each(
            "the load's distributed generation is left out, as in pypowsybl",
            (
                f"line {r.line}"
                for r in self.sections["load"]
                if r.number(14, 0) and r.whole(16) and r.whole(2, 1)
            ),
        )
        draft.note_each(
            "the FACTS device is left out, with its reactive power",
            (f"line {record.line}" for record in self.sections["FACTS"] if record.whole(3, 1)),
        )


def _fields(line: str) -> list[str]:
    fields, at = [], 0
    while (found := _FIELD.match(line, at)) and found.end() > at:
        fields.append(found[1].strip("'\" "))
        at = found.end()
    return fields


def _split(lines: list[str]) -> tuple[float, dict[str, list[Record]]]:
    numbered = [(i, line) for i, line in enumerate(lines, 1) if not line.startswith("@!")]
    head = Record(numbered[0][0], _fields(numbered[0][1])) if numbered else Record(1, [])
    version = head.fields[2].partition(".")[0] if len(head.fields) > 2 else ""
    if version not in map(str, _VERSIONS):
        found = f"is version {version}" if version.isdigit() else "states no PSS/E version"
        raise InputError(f"its first line {found}: save the case as RAW version 32, 33 or 35")
    if head.whole(0):
        raise InputError("it holds changes to another case (IC is 1): save the whole case")
    names = [name for name in _SECTIONS if version == "35" or name not in _ONLY_IN_35]
    sections: dict[str, list[Record]] = defaultdict(list)
    continuing = 0
    for number, line in numbered[3:]:
        record = Record(number, _fields(line))
        if not any(record.fields):
            continue
        if continuing:
            continuing -= 1
        elif record.fields[0].upper() == "Q" or not names:
            return head.number(1, 100.0), sections
        elif [field for field in record.fields if field] == ["0"]:
            names.pop(0)
        else:
            sections[names[0]].append(record)
            if names[0] == "transformer":
                continuing = 4 if record.whole(2) else 3
            elif names[0] in _DC_LINES:
                continuing = 2
            elif names[0] == "substation":
                break
    if "switched shunt" in names:
        raise InputError(
            f"it stops in the {names[0]} data with no closing Q: it is cut short, so copy it again"
        )
    return head.number(1, 100.0), sections


def _faults(sections: dict[str, list[Record]]) -> list[str]:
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
