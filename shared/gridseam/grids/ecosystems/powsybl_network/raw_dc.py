"""The DC lines of a RAW file, held at their setpoints. Voltages are in kV, and currents in kA."""

import math
from collections.abc import Iterator

from gridseam.grids.ecosystems.draft import Draft
from gridseam.grids.ecosystems.powsybl_network.raw import RawFile, RawRecord
from gridseam.grids.grid import DcLine

_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2
_BY_CURRENT = 2


def dc_lines(draft: Draft, raw: RawFile) -> Iterator[DcLine]:
    for section, read in (("two-terminal DC", _two_terminal), ("VSC DC", _vsc)):
        for record in raw.sections[section]:
            name, buses = record.fields[0], [converter.whole(0) for converter in record.rest]
            if not set(buses) <= draft.buses.keys():
                draft.refuse("a converter's bus is not in the bus data: correct it", name)
                continue
            on = _is_on(section, record)
            try:
                taken_mw = read(record) if on else (0.0, 0.0)
            except (ValueError, ZeroDivisionError):
                cause = "its control modes, setpoints and resistance give no operating point: correct them"
                draft.refuse(cause, name)
                continue
            start, sent_mw = int(taken_mw[1] > taken_mw[0]), max(taken_mw)
            yield DcLine(buses[start], buses[1 - start], sent_mw, sent_mw, on, sum(taken_mw), name=name)


def _is_on(section: str, record: RawRecord) -> bool:
    if section == "VSC DC":
        return bool(record.whole(1, 1)) and all(converter.whole(1) for converter in record.rest)
    return bool(record.whole(1))


def _two_terminal(record: RawRecord) -> tuple[float, float]:
    """What the rectifier and the inverter take from the grid. A negative setpoint is the inverter's."""
    resistance, setpoint, scheduled, compounding = (record.number(i, 0.0) for i in (2, 3, 4, 6))
    if record.whole(1) == _BY_CURRENT:
        current = abs(setpoint) / 1000
    else:
        current = _current(abs(setpoint), scheduled, (resistance if setpoint > 0 else 0.0) - compounding)
    inverter = scheduled - compounding * current
    return (inverter + resistance * current) * current, -inverter * current


def _vsc(record: RawRecord) -> tuple[float, float]:
    """What each converter takes from the grid. One holds the voltage, and one feeds in its setpoint."""
    kinds = [converter.whole(1) for converter in record.rest]
    if kinds == [_HOLDS_POWER] * 2:  # as pypowsybl saves a link
        return -record.rest[0].number(3, 0.0), -record.rest[1].number(3, 0.0)
    by_voltage, by_power = (record.rest[kinds.index(kind)] for kind in (_HOLDS_VOLTAGE, _HOLDS_POWER))
    voltage, fed_mw, resistance = by_voltage.number(3, 0.0), by_power.number(3, 0.0), record.number(2, 0.0)
    current = 0.0  # towards the converter that holds the power
    for _ in range(20):
        current = _current(fed_mw + _loss_mw(by_power, current), voltage, -resistance)
    taken_mw = voltage * current + _loss_mw(by_voltage, current)
    return (taken_mw, -fed_mw) if kinds[0] == _HOLDS_VOLTAGE else (-fed_mw, taken_mw)


def _loss_mw(converter: RawRecord, current: float) -> float:
    fixed_kw, kw_per_ampere, least_kw = (converter.number(i, 0.0) for i in (5, 6, 7))
    return max(fixed_kw + kw_per_ampere * 1000 * abs(current), least_kw) / 1000


def _current(power_mw: float, voltage: float, resistance: float) -> float:
    """The root of power = (voltage + resistance * current) * current that is nearer to 0."""
    return 2 * power_mw / (voltage + math.sqrt(voltage**2 + 4 * resistance * power_mw))
