"""The tables of reserves: each area's need, and what units offer."""

from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from gridseam.core.network import MAX_POWER_MW
from gridseam.grids.grid import Grid, Needs, ReserveOffer
from gridseam.grids.needs import aliases
from gridseam.grids.series import holding, with_series
from gridseam.grids.tables.periods import PERIOD_SPELLINGS, Entries, Periods, SideTable
from gridseam.grids.tables.table import Layout, read_table
from gridseam.grids.tables.units import UNIT_COLUMNS, units_named
from gridseam.grids.times import RoundTimes

_COLUMNS = {"up_mw": "up", "down_mw": "down", "need_mw": ""}
_NEEDS = Layout(
    {
        "period": PERIOD_SPELLINGS,
        "area": ("participant", "region"),
        "zone": (),  # only to be refused: a case's zones are not its areas
        "up_mw": ("reserve_up_mw", "upward_mw"),
        "down_mw": ("reserve_down_mw", "downward_mw"),
        "product": ("reserve",),
        "need_mw": ("reserve_mw",),
    },
    needs=[list(_COLUMNS)],
)
_OFFERS = Layout(
    {
        **UNIT_COLUMNS,
        "product": ("reserve",),
        "cost_per_mwh": ("price", "price_per_mwh", "cost"),
        "max_mw": (),
    },
    needs=[["unit", "name", "bus"], ["product"]],
)


def need_table(grid: Grid, path: str | Path, zone: tzinfo = UTC) -> SideTable:
    """They replace the case's own. A period of several steps takes their mean."""
    table = read_table(path, _NEEDS)
    if ("product" in table) != ("need_mw" in table):
        table.fault(None, "`product` and `need_mw` go together: add the other, or use `up_mw` and `down_mw`")
        table.check()
    if "zone" in table:
        table.fault(None, "needs go by area: name the column `area`, and for a case's zones add --by zone")
        table.check()
    columns, areas = [key for key in _COLUMNS if key in table], table.texts("area")
    mw = np.concatenate([table.numbers(key, required=True) for key in columns])
    for index, (area, product) in enumerate(zip(areas, table.texts("product"), strict=True)):
        table.check_letters(index, area + product)
        for key, text in (("area", area), ("product", product)):
            if key in table and not text:
                table.fault(index, f"{key} is blank: fill it in, or remove the row")
    pairs = [
        (_COLUMNS[key] or own, area)
        for key in columns
        for own, area in zip(table.texts("product"), areas, strict=True)
    ]
    row_of = {pair: row for row, pair in enumerate(dict.fromkeys(pairs))}
    products, places = zip(*row_of, strict=True)
    for one, other in aliases(places):
        table.fault(areas.index(other), f"{other!r} and {one!r} are the same area: use one name for it")
    names = tuple(f"{product!r} of area {area}" if area else repr(product) for product, area in row_of)
    count = len(names)
    needs = Needs(np.zeros(count), products, places, names, source=(table.source,) * count)

    once = Periods.of(table, zone)
    periods = replace(once, of_entry=np.tile(once.of_entry, len(columns)))
    entries = Entries(periods, np.array([row_of[pair] for pair in pairs]), [mw])
    entries.fault((mw < 0) | (mw > MAX_POWER_MW), lambda i: f"a need of {mw[i]:g} MW cannot be: use 0 to 1e7")
    entries.check(replace(grid, needs=needs), "needs", "amount")

    def apply(grid: Grid, times: RoundTimes | None) -> Grid:
        if series := grid.series:
            series = replace(series, columns={k: v for k, v in series.columns.items() if k[0] != "needs"})
        grid, taken = holding(replace(grid, needs=needs), series), entries.sampled(times)
        column = taken.written(taken.periods.column(grid, "needs", "mw"), taken.values[0])
        return with_series(grid, needs={"mw": column})

    return SideTable(periods.axis, apply)


def with_reserve_offers(grid: Grid, path: str | Path) -> Grid:
    """Of a product that the table names, only the units that it lists hold any."""
    table = read_table(path, _OFFERS)
    units, products = units_named(table, grid), table.texts("product")
    prices, most = np.nan_to_num(table.numbers("cost_per_mwh")), table.numbers("max_mw")
    listed: dict[tuple[int, str], ReserveOffer] = {}
    for index, key in enumerate(zip(units.tolist(), products, strict=True)):
        table.check_letters(index, key[1])
        if not key[1]:
            table.fault(index, "product is blank: fill in `up`, `down` or the name of another reserve")
        elif key in listed and key[0] >= 0:
            table.fault(index, f"unit {grid.label('units', key[0])} offers {key[1]!r} twice: keep one")
        if prices[index] < 0 or most[index] < 0:
            table.fault(index, "a price or `max_mw` is negative: use 0 or more")
        listed[key] = ReserveOffer(
            float(prices[index]), np.inf if np.isnan(most[index]) else float(most[index])
        )
    table.check()
    before = grid.units.reserve_offers or ({},) * len(grid.units.on)
    offers = tuple(
        {
            **(own or {}),
            **{name: listed.get((unit, name), ReserveOffer(max_mw=0.0)) for name in set(products)},
        }
        for unit, own in enumerate(before)
    )
    return replace(grid, units=replace(grid.units, reserve_offers=offers))
