"""What a RAW file says of a DC dispatch and pypowsybl does not keep, or reads otherwise than PSS/E."""

import math
from collections.abc import Iterator

import numpy as np

from gridseam.grids.ecosystems.draft import Draft, DraftBranch
from gridseam.grids.ecosystems.powsybl_network.raw import RawFile, RawRecord
from gridseam.grids.ecosystems.powsybl_network.raw_dc import dc_lines
from gridseam.grids.ecosystems.powsybl_network.tables import BASE_MVA

_ISOLATED, _SWING = 4, 3
_MOVES_ANGLE = (3, 5)  # a winding's control modes

Correction = list[tuple[float, complex]]


def complete(draft: Draft, raw: RawFile) -> None:
    by_name = {branch.name.replace(" ", ""): branch for branch in draft.branches}
    _complete_buses(draft, raw)
    _complete_lines(draft, raw, by_name)
    _complete_transformers(draft, raw, by_name)
    _add_switching_devices(draft, raw)
    draft.dc_lines = list(dc_lines(draft, raw))
    draft.note_each(
        "the FACTS device is left out, with its reactive power",
        (f"line {record.line}" for record in raw.sections["FACTS"] if record.whole(3, 1)),
    )


def _complete_buses(draft: Draft, raw: RawFile) -> None:
    for record in raw.sections["bus"]:
        bus = draft.buses[record.whole(0)]
        bus.reference = record.whole(3, 1) == _SWING
        bus.area, bus.zone = record.whole(4, 1), record.whole(5, 1)
        bus.max_voltage_pu, bus.min_voltage_pu = record.number(9, 1.1), record.number(10, 0.9)
        bus.load_mw = bus.shunt_mw = 0.0
        if record.whole(3, 1) == _ISOLATED:
            draft.cut_off([bus], "it is marked as isolated")
    for record in (each for each in raw.sections["load"] if each.whole(2, 1)):
        bus = draft.buses[record.whole(0)]
        # At constant power, current and admittance: the last two are given at 1 p.u.
        bus.load_mw += sum(record.number(position, 0.0) for position in (5, 7, 9))
        if raw.layout >= 34 and record.whole(16):  # its distributed generation runs
            bus.load_mw -= record.number(14, 0.0)
            bus.load_mvar -= record.number(15, 0.0)
    for record in (each for each in raw.sections["fixed shunt"] if each.whole(2, 1)):
        draft.buses[record.whole(0)].shunt_mw += record.number(3, 0.0)
    listed = {record.whole(0) for record in raw.sections["bus"]}
    for branch in reversed(draft.branches):  # a star belongs with its first winding
        if branch.to_bus not in listed:
            star, beside = draft.buses[branch.to_bus], draft.buses[branch.from_bus]
            star.area, star.zone = beside.area, beside.zone


def _complete_lines(draft: Draft, raw: RawFile, by_name: dict[str, DraftBranch]) -> None:
    third_rating, shunts = (9, 19) if raw.layout >= 34 else (8, 9)
    for record in raw.sections["branch"]:
        if branch := by_name.get(_name("L", record, 2)):
            branch.emergency_mva = record.number(third_rating, 0.0) or math.nan
        for end in (0, 1) if record.whole(shunts + 4, 1) else ():
            bus = draft.buses[abs(record.whole(end))]
            bus.shunt_mw += record.number(shunts + 2 * end, 0.0) * raw.base_mva


def _complete_transformers(draft: Draft, raw: RawFile, by_name: dict[str, DraftBranch]) -> None:
    tables = dict(_corrections(raw))
    mode, table = {34: (15, 22), 35: (15, 23)}.get(raw.layout, (6, 13))
    for record in raw.sections["transformer"]:
        name, three = _name("T", record, 3), bool(record.whole(2))
        for side, winding in enumerate(record.rest[1:] if three else record.rest[1:2]):
            branch, number = by_name.get(f"{name}winding{side + 1}" if three else name), winding.whole(table)
            if branch:
                branch.emergency_mva = winding.number(5, 0.0) or math.nan
            if not number or (branch and not branch.on):
                continue
            if not branch or not tables.get(number):
                cause = f"its impedance correction table {number} is missing: add it"
                draft.refuse(cause, f"line {winding.line}")
            elif three and raw.layout >= 34 and record.whole(21):
                cause = "a correction of the impedances between buses is not modelled: set ZCOD to 0"
                draft.refuse(cause, f"line {record.line}")
            else:
                points, factors = zip(*tables[number], strict=True)
                by_angle = abs(winding.whole(mode)) in _MOVES_ANGLE or points[0] < 0.5 or points[-1] > 1.5
                base_kv = draft.buses[record.whole(side)].base_kv
                at = winding.number(2, 0.0) if by_angle else _ratio(winding, record.whole(4, 1), base_kv)
                impedance = complex(branch.resistance_pu, branch.reactance_pu) * np.interp(
                    at, points, factors
                )
                branch.resistance_pu, branch.reactance_pu = float(impedance.real), float(impedance.imag)


def _ratio(winding: RawRecord, unit: int, base_kv: float) -> float:
    """Per unit of the bus's voltage. `unit` is 1 for that, 2 for kV, and 3 for the winding's own."""
    if unit == 2:
        return winding.number(0, base_kv) / base_kv
    return winding.number(0, 1.0) * ((winding.number(1, 0.0) or base_kv) / base_kv if unit == 3 else 1.0)


def _corrections(raw: RawFile) -> Iterator[tuple[int, Correction]]:
    """From version 34 on a factor is complex, and a table goes on over lines of six points."""
    width, records = 3 if raw.layout >= 34 else 2, iter(raw.sections["impedance correction"])
    for first in records:
        points: Correction = []
        record: RawRecord | None = first
        while record:
            starts = range(int(record is first), len(record.fields) - 1, width)
            found = [
                (record.number(i, 0.0), complex(*(record.number(i + k, 0.0) for k in range(1, width))))
                for i in starts
            ]
            points += [point for point in found if point[1]]
            goes_on = width == 3 and len(found) >= 6 and found[-1][1]
            record = next(records, None) if goes_on else None
        yield first.whole(0), sorted(points, key=lambda point: point[0])


def _add_switching_devices(draft: Draft, raw: RawFile) -> None:
    for record in raw.sections["switching device"]:
        ends = record.whole(0), record.whole(1)
        branch = DraftBranch(f"switch {'-'.join(record.fields[:3])}", *ends, record.whole(16, 1) != 0)
        branch.reactance_pu = record.number(3, 1e-4) * BASE_MVA / raw.base_mva
        branch.rating_mva = record.number(4, 0.0) or branch.rating_mva
        branch.emergency_mva = record.number(6, 0.0) or math.nan
        draft.branches.append(branch)


def _name(kind: str, record: RawRecord, ends: int) -> str:
    """As pypowsybl calls it, without spaces."""
    buses = [str(abs(record.whole(i))) for i in range(ends) if record.whole(i)]
    return "-".join([kind, *buses, "".join(record.fields[ends : ends + 1]) or "1"]).replace(" ", "")
