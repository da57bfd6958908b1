"""The tables of a CSV folder, however a spreadsheet has saved them, in the form that PyPSA reads.

PyPSA takes its default for every column that it fails to find, and any text for true. Left to itself,
it would read a table with semicolons as elements of no size.
"""

from collections.abc import Mapping
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path

from gridseam.core.errors import InputError, raise_faults
from gridseam.grids.ecosystems.draft import repeated
from gridseam.grids.notation import Notation
from gridseam.grids.sheets import Row, Sheet, read_sheet

Lines = list[list[str]]
_WEIGHTS = ("objective", "stores", "generators", "weightings")
_SNAPSHOTS = dict.fromkeys(("snapshot", "period", "timestep"), "string") | dict.fromkeys(_WEIGHTS, "float")
_PERIODS = {"period": "string", "objective": "float", "years": "float"}
_BOOLEANS = {"true": "True", "1": "True", "1.0": "True", "false": "False", "0": "False", "0.0": "False"}
_NOT_FINITE = ("", "nan", "inf", "+inf", "-inf")


def clean_tables(files: Mapping[str, Path], types: Mapping[str, Mapping[str, str]]) -> dict[str, Lines]:
    """By file stem. `types` has PyPSA's type for each attribute of each table."""
    faults: list[str] = []
    known = {"snapshots": _SNAPSHOTS, "investment_periods": _PERIODS, **types}
    tables = {stem: _static(files[stem], known[stem], faults) for stem in known if stem in files}
    raise_faults(faults)
    snapshots = len(tables["snapshots"]) - 1 if "snapshots" in tables else 1
    for stem, file in files.items():
        table, _, key = stem.partition("-")
        if table in types and key and (key in types[table] or key.startswith("efficiency")):
            names = {line[0] for line in tables.get(table, [])[1:]}
            tables[stem] = _series(file, names, faults)
            if len(tables[stem]) - 1 != snapshots:
                faults.append(
                    f"{file} has {len(tables[stem]) - 1} rows for {snapshots} snapshots: give one each"
                )
    raise_faults(faults)
    return tables


def written_by(file: Path) -> str | None:
    """The version of PyPSA that `network.csv` states."""

    def fit(row: Row) -> bool:
        return "pypsa_version" in map(_key, row.cells)

    rows = read_sheet(file, lambda rows: sum(map(fit, rows))).rows
    for header, values in pairwise(rows):
        if fit(header):
            return dict(zip(map(_key, header.cells), map(str, values.cells), strict=False)).get(
                "pypsa_version"
            )
    return None


def _static(file: Path, types: Mapping[str, str], faults: list[str]) -> Lines:
    def fit(row: Row) -> int:
        return sum(_key(cell) in types for cell in row.cells)

    sheet = read_sheet(file, lambda rows: max(map(fit, rows), default=0))
    header = next((row for row in sheet.rows if fit(row)), None)
    if header is None:
        raise InputError(f"{file} has no row of PyPSA's column names: add one, starting with `name`")
    # A global constraint names a carrier's own attribute as it is spelt.
    own = "co2_emissions" in types
    keys = [str(cell) if own and _key(cell) not in types else _key(cell) for cell in header.cells]
    if "name" in keys[1:] and "name" in types:
        faults.append(f"{file}: PyPSA takes names from the first column: move `name` there")
    faults += [f"{file}: there are two columns {key}: keep one" for key in repeated(filter(None, keys))]
    for key in set(keys[1:]) - set(types):
        close = get_close_matches(key, list(set(types) - set(keys)), n=1, cutoff=0.9)
        if close and not key[-1].isdigit():  # a link's further ports are numbered
            faults.append(f"{file}: PyPSA would ignore the column {key}: rename it, perhaps to {close[0]}")
    kinds = (types.get(key, types.get(key.rstrip("0123456789"), "string")) for key in keys[1:])
    lines = _body(sheet, header, ["string", *kinds], faults)
    if "name" in types:
        faults += [f"{file}: {name!r} is named twice: rename one" for name in repeated(n for n, *_ in lines)]
    kept = [i for i, key in enumerate(keys) if key or i == 0]
    return [[line[i] for i in kept] for line in (keys, *lines)]


def _series(file: Path, names: set[str], faults: list[str]) -> Lines:
    def fit(row: Row) -> int:
        return sum(cell in names for cell in row.cells[1:])

    sheet = read_sheet(file, lambda rows: max(map(fit, rows), default=0))
    header = next((row for row in sheet.rows if fit(row)), None)
    if header is None:
        raise InputError(f"{file} has no row that names the elements: add one, or remove the file")
    keys = [str(cell) for cell in header.cells]
    if keys[0] in names:
        faults.append(f"{file}: PyPSA takes the first column, {keys[0]}, for snapshots: put one before it")
    faults += [
        f"{file}: there is no element {key!r}: correct it" for key in keys[1:] if key and key not in names
    ]
    faults += [f"{file}: there are two columns {key}: keep one" for key in repeated(filter(None, keys[1:]))]
    lines = _body(sheet, header, ["string", *("float" for _ in keys[1:])], faults)
    kept = [i for i, key in enumerate(keys) if key or i == 0]
    return [[line[i] for i in kept] for line in (keys, *lines)]


def _body(sheet: Sheet, header: Row, types: list[str], faults: list[str]) -> Lines:
    rows = [row for row in sheet.rows if row.number > header.number]
    numeric = [i for i, kind in enumerate(types) if kind not in ("string", "boolean", "geometry")]
    notation = Notation.of(
        (str(row.cells[i]) for row in rows for i in numeric if i < len(row.cells)), sheet.delimiter
    )
    lines = []
    for row in rows:
        line = [str(cell) for cell in row.cells] + [""] * (len(types) - len(row.cells))
        if any(line[len(types) :]):
            faults.append(
                f"{sheet.source}, row {row.number}: it has more cells than the header: check its commas"
            )
        for i, kind in enumerate(types):
            try:
                if kind == "boolean" and line[i]:
                    line[i] = _boolean(line[i])
                elif i in numeric and line[i].lower() not in _NOT_FINITE:
                    line[i] = repr(notation.read(line[i]))
            except ValueError as error:
                faults.append(f"{sheet.source}, row {row.number}, {header.cells[i]}: {error}")
        lines.append(line[: len(types)])
    return lines


def _boolean(text: str) -> str:
    if text.lower() not in _BOOLEANS:
        raise ValueError(f"{text[:40]!r} is not a switch: write True or False")
    return _BOOLEANS[text.lower()]


def _key(cell: str | float) -> str:
    return "_".join(str(cell).lower().replace("-", " ").split())
