"""Tables of limits on sums: budgets over a round, and groups of branches. A row is one term of a sum."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.grids.grid import BranchGroup, Budget, Grid
from gridseam.grids.tables.limits import branches_named
from gridseam.grids.tables.table import Layout, Table, read_table
from gridseam.grids.tables.units import UNIT_COLUMNS, units_named

_BUDGETS = Layout(
    {
        "budget": ("cap",),
        **UNIT_COLUMNS,
        "rate": ("per_mwh", "weight"),
        "least": ("min",),
        "most": ("max", "limit"),
    },
    needs=[["budget"], ["unit", "name", "bus"]],
)
_GROUPS = Layout(
    {
        "group": ("interface",),
        "branch": ("line",),
        "name": (),
        "weight": ("direction",),
        "min_mw": (),
        "max_mw": (),
    },
    needs=[["group"], ["branch", "name"], ["min_mw", "max_mw"]],
)


def with_budgets(grid: Grid, path: str | Path) -> Grid:
    """One with no limit of its own counts towards the round's cap of its name. It replaces the case's."""
    table = read_table(path, _BUDGETS)
    found = {
        name: Budget(name, least, most, units, rates[None])
        for name, units, rates, least, most in _sums(
            table, units_named(table, grid), "budget", "rate", "least", "most"
        )
    }
    return replace(
        grid, budgets=(*(each for each in grid.budgets if each.name not in found), *found.values())
    )


def with_branch_groups(grid: Grid, path: str | Path) -> Grid:
    table = read_table(path, _GROUPS)
    sums = _sums(table, branches_named(table, grid), "group", "weight", "min_mw", "max_mw", limited=True)
    return replace(grid, groups=(*grid.groups, *(BranchGroup(*each) for each in sums)))


def _sums(
    table: Table, members: Ints, kind: str, weight: str, least: str, most: str, *, limited: bool = False
) -> Iterator[tuple[str, Ints, Floats, float, float]]:
    """Its limits may stand in one of a sum's rows, or in each. A blank weight is 1."""
    names, weights = np.array(table.texts(kind), dtype=object), np.nan_to_num(table.numbers(weight), nan=1.0)
    sides, found = {key: table.numbers(key) for key in (least, most)}, []
    for name in dict.fromkeys(names.tolist()):
        rows = np.flatnonzero(names == name)
        rows, ends = rows[np.argsort(members[rows], kind="stable")], []
        table.check_letters(int(rows[0]), name)
        if not (name and name.isprintable() and len(name) <= 120):
            table.fault(rows[0], f"{kind} is blank, too long or unprintable: give it a short name")
        for index in rows[1:][(np.diff(members[rows]) == 0) & (members[rows[1:]] >= 0)]:
            table.fault(index, f"{kind} {name!r} lists this one twice: keep one")
        for (key, values), absent in zip(sides.items(), (-np.inf, np.inf), strict=True):
            given = rows[~np.isnan(values[rows])]
            for index in given[values[given] != values[given[:1]]]:
                table.fault(index, f"{kind} {name!r} has another `{key}` in another row: make them agree")
            ends.append(float(values[given[0]]) if len(given) else absent)
        if ends[0] > ends[1]:
            table.fault(rows[0], f"{kind} {name!r} has `{least}` above `{most}`: correct them")
        elif limited and np.isinf(ends).all():
            table.fault(rows[0], f"{kind} {name!r} limits nothing: fill in `{least}` or `{most}`")
        found.append((name, members[rows], weights[rows], ends[0], ends[1]))
    table.check()
    return iter(found)
