"""An OpenDSS model as the tables of a grid."""

from collections.abc import Sequence

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.grids.costs import Polynomial
from gridseam.grids.ecosystems.numbering import derived_number, numbers_of
from gridseam.grids.grid import Branches, Buses, Stores, Units
from gridseam.grids.opendss.ders import Der
from gridseam.grids.opendss.model import Ratings
from gridseam.grids.opendss.records import DssElement
from gridseam.grids.opendss.wiring import TRANSFORMERS, Wiring, joined_nodes

VOLTAGE_LIMITS_PU = (0.95, 1.05)


def bus_table(wiring: Wiring, ders: Sequence[Der], load_bus: Ints, load_mva: Floats) -> Buses:
    """`load_mva` is [MW or Mvar, load]."""
    own, names = len(wiring.buses), [der.name for der in ders]
    count, rows = own + len(ders), np.arange(own + len(ders))
    base_kv = np.zeros(count)
    base_kv[wiring.bus[1:]] = np.sqrt(3) * wiring.base_volts[1:] / 1e3
    base_kv[own:] = base_kv[[wiring.bus[der.element.nodes[0]] for der in ders]]
    loaded = np.isin(rows, load_bus)
    return Buses(
        number=np.array([*numbers_of(wiring.buses), *map(derived_number, names)]),
        on=np.isin(rows, wiring.bus[wiring.live]) | (rows >= own),
        reference=np.isin(rows, [wiring.bus[each.nodes[0]] for each in wiring.sources]),
        load_mw=np.bincount(load_bus, load_mva[0], count).astype(float),
        load_mvar=np.bincount(load_bus, load_mva[1], count).astype(float),
        shunt_mw=np.zeros(count),
        shunt_mvar=np.zeros(count),
        min_voltage_pu=np.where(loaded, VOLTAGE_LIMITS_PU[0], 0.0),
        max_voltage_pu=np.where(loaded, VOLTAGE_LIMITS_PU[1], np.inf),
        base_kv=base_kv,
        area=np.ones(count, dtype=np.int64),
        zone=np.ones(count, dtype=np.int64),
        name=(*wiring.buses, *names),
        inner=rows >= own,
    )


def unit_table(wiring: Wiring, ders: Sequence[Der], unfed: Sequence[DssElement], numbers: Ints) -> Units:
    """The sources, and then the DERs. Sunshine is free, and other costs are the user's to give.

    Last come the DERs with no supply. They are off, and a table may still name them.
    """
    sources = wiring.sources
    names = [*(each.name for each in sources), *(der.name for der in ders), *(each.name for each in unfed)]
    limits = [(-np.inf, np.inf, -np.inf, np.inf, np.inf)] * len(sources)
    limits += [*((*d.kw, *d.kvar, d.kva) for d in ders), *[(0.0, 0.0, 0.0, 0.0, 0.0)] * len(unfed)]
    low, high, low_mvar, high_mvar, mva = np.transpose(limits) / 1e3
    heads, dead = (numbers[[wiring.buses.index(each.buses[0]) for each in own]] for own in (sources, unfed))
    free = Polynomial((0.0,))
    return Units(
        bus=np.r_[heads, numbers[len(wiring.buses) :], dead],
        on=np.arange(len(names)) < len(sources) + len(ders),
        min_mw=low,
        max_mw=high,
        min_mvar=low_mvar,
        max_mvar=high_mvar,
        voltage_pu=np.array([*(each.number("pu") for each in sources), *[1.0] * (len(ders) + len(unfed))]),
        ramp_mw_per_hour=np.full(len(names), np.inf),
        cost=tuple(
            free if name.startswith(("vsource", "pvsystem")) or not mva[i] else None
            for i, name in enumerate(names)
        ),
        name=tuple(names),
        given_name=_short(names),
        max_mva=np.where(mva > 0, mva, np.inf),
        infeed=np.arange(len(names)) < len(sources),
    )


def store_table(ders: Sequence[Der], numbers: Ints) -> Stores:
    """Each is a unit too, which holds its cost and its reactive power. `numbers` are the DERs' buses."""
    rows = [i for i, der in enumerate(ders) if der.element.kind == "storage"]
    own = [ders[i].element for i in rows]

    def column(key: str, scale: float) -> Floats:
        return np.array([each.number(key) / scale for each in own])

    power, most = np.array([ders[i].kw[1] for i in rows]) / 1e3, column("kwhrated", 1e3)
    initial = column("kwhstored", 1e3).clip(0, most)
    return Stores(
        bus=numbers[rows],
        name=tuple(each.name for each in own),
        given_name=_short([each.name for each in own]),
        max_charge_mw=power,
        max_discharge_mw=power,
        min_mwh=np.minimum(most * column("%reserve", 100), initial),
        max_mwh=most,
        initial_mwh=initial,
        refills=np.ones(len(own), dtype=bool),
        charge_efficiency=column("%effcharge", 100),
        discharge_efficiency=column("%effdischarge", 100),
    )


def branch_table(wiring: Wiring, ders: Sequence[Der], numbers: Ints) -> tuple[Branches, Ratings]:
    """Lines, transformers and series elements. Then third windings, and the links to the DERs' buses."""
    row = {name: i for i, name in enumerate(wiring.buses)}
    own = [each for each in wiring.elements if each.kind == "line" or len(set(each.buses)) > 1]
    ends = [(row[each.buses[0]], row[each.buses[1]]) for each in own]
    on = [joined_nodes(each).size > 0 for each in own]
    for each in own:
        ends += [(row[each.buses[0]], row[bus]) for bus in sorted(set(each.buses[2:]) - set(each.buses[:2]))]
    ends += [(row[der.element.buses[0]], len(row) + i) for i, der in enumerate(ders)]
    count, rest = len(ends), len(ends) - len(own)

    def column(values: Sequence[float], fill: float) -> Floats:
        return np.array([*values, *[fill] * rest], dtype=float)

    # A rating in MVA stands for the current at the base voltage, or at 1 kV where there is none.
    per_amp = column([each.phases * (wiring.base_volts[each.nodes[0]] or 1e3) / 1e6 for each in own], 1.0)
    rated = column([each.amps if each.amps > 0 else np.inf for each in own], np.inf) * per_amp
    is_line, is_transformer = (
        column([each.kind in kinds for each in own], 0) > 0 for kinds in (("line",), TRANSFORMERS)
    )
    names, closed, zero = [*(each.name for each in own), *[""] * rest], column(on, 1) > 0, np.zeros(count)
    from_bus, to_bus = numbers[np.array(ends, dtype=np.int64).reshape(-1, 2).T]
    table = Branches(
        *(from_bus, to_bus, closed, zero, zero, zero, np.where(is_line, rated, np.inf), zero + 1, zero),
        *(zero - np.inf, zero + np.inf),
        name=tuple(names),
        given_name=_short(names),
    )
    return table, Ratings(*_conductors(wiring, own), per_amp, np.where(is_transformer, rated, np.inf), closed)


def _conductors(wiring: Wiring, branches: Sequence[DssElement]) -> tuple[Ints, Bools, Bools]:
    row, found = {each.name: i for i, each in enumerate(branches)}, []
    for each in wiring.elements:
        branch, first = row.get(each.name, -1), len(each.nodes) // len(each.terminals)
        most = len(each.nodes) if each.kind == "line" else each.phases
        found += [(branch, i < first, i < most) for i in range(len(each.nodes))]
    branch_rows, entry, limited = np.array(found, dtype=np.int64).reshape(-1, 3).T
    return branch_rows, (entry > 0) & (branch_rows >= 0), (limited > 0) & (branch_rows >= 0)


def _short(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(name.partition(".")[2] for name in names)
