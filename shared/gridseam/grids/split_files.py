"""A split grid on disk: one case for each area, and the scenario that joins them."""

import contextlib
import csv
import io
import os
import re
from collections.abc import Iterable
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import tomli_w

from gridseam.core.errors import InputError
from gridseam.core.network import MAX_PERIODS
from gridseam.core.text import listed
from gridseam.grids.grid import DcLine, Grid, ReserveOffer
from gridseam.grids.matpower.write import case_text
from gridseam.grids.series import by_period
from gridseam.grids.split import Split
from gridseam.grids.split_tables import series_tables
from gridseam.grids.tables.commitment import commitment_text

SCENARIO = "scenario.toml"
_WINDOW = 24
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # no file on Windows has these names


def write_split(
    split: Split,
    folder: Path,
    *,
    overwrite: bool = False,
    inputs: Iterable[Path] = (),
    timed: Split | None = None,
) -> dict[str, Path]:
    """Write the files, and return each area's. A file with other content is replaced only on request.

    The `inputs` are never replaced. `timed` is the same split over several periods, for the side tables.
    """
    whole = split.whole
    if len(whole.live_stores()) or not np.isnan(whole.units.initial_mw[~whole.units.committable]).all():
        cause = f"{whole.name} has stores or initial outputs, which a MATPOWER file cannot hold"
        raise InputError(f"{cause}: give `gridseam run` the case and --by, or remove them")
    plain = (DcLine(*astuple(line)[:8]) for line in whole.dc_lines)
    if whole.budgets or tuple(plain) != whole.dc_lines:
        cause = (
            f"{whole.name} has energy limits, or links with ramps or more ports, which a MATPOWER file lacks"
        )
        raise InputError(f"{cause}: give `gridseam run` the case and --by, or remove them")
    if os.path.isfile(folder):
        raise InputError(f"{folder} is a file: name a folder to write to")
    cases = {name: folder / f"{stem}.m" for name, stem in _stems(split.grids).items()}
    texts = {path: case_text(split.grids[name], path.stem) for name, path in cases.items()}
    keys: dict[str, dict[str, object]] = {name: {"name": name, "case": cases[name].name} for name in cases}
    for name, grid in split.grids.items():
        if grid.units.committable.any():
            keys[name]["commitment"] = table = f"{cases[name].stem}-commitment.csv"
            texts[folder / table] = commitment_text(grid.units)
        tables = _reserve_tables(timed.grids[name] if timed else replace(grid, series=None))
        for key, text in (tables | (series_tables(timed.grids[name], grid) if timed else {})).items():
            keys[name][key] = table = f"{cases[name].stem}-{key.replace('_', '-')}.csv"
            texts[folder / table] = text
    texts[folder / SCENARIO] = (_terms_text(timed.whole) if timed else "") + _scenario_text(
        timed or split, keys.values()
    )
    try:
        changes = {path: text.encode() for path, text in texts.items() if not _holds(path, text.encode())}
        _check_free([path for path in changes if os.path.lexists(path)], overwrite, list(inputs))
        folder.mkdir(parents=True, exist_ok=True)
        _write_together(changes)
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}): choose another folder") from None
    return cases


def _stems(names: Iterable[str]) -> dict[str, str]:
    """File names that are distinct on every system, and that MATLAB can call."""
    stems: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        base = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:50]
        if not base[:1].isalpha() or _DEVICES.fullmatch(base):
            base = f"area_{base}".rstrip("_")
        stem, count = base, 1
        while stem.lower() in taken:
            count += 1
            stem = f"{base}_{count}"
        taken.add(stem.lower())
        stems[name] = stem
    return stems


def _terms_text(grid: Grid) -> str:
    periods = grid.series.periods if grid.series else 1
    terms: dict[str, object] = {"periods": periods, "period_minutes": grid.series and grid.series.minutes}
    terms["window"] = _WINDOW if periods > MAX_PERIODS else None
    return _pairs({key: value for key, value in terms.items() if value})


def _scenario_text(split: Split, areas: Iterable[dict[str, object]]) -> str:
    parts = [_pairs({"coupling": split.network.coupling})]
    if any(tie.limit_mw is None for tie in split.ties):
        parts[0] += (
            "# Above any flow that these grids can drive. Raise it if you add units, stores or feeders.\n"
        )
        parts[0] += _pairs({"unrated_limit_mw": split.network.unrated_limit_mw})
    parts += ["[[area]]\n" + _pairs(keys) for keys in areas]
    parts += ["[[tie]]\n" + _pairs(tie.model_dump(mode="json", exclude_defaults=True)) for tie in split.ties]
    parts += ["[[equipment]]\n" + _pairs(each.model_dump()) for each in split.network.equipment]
    for key, entries in (("group", split.network.groups), ("reserve", split.network.reserve)):
        parts += [f"[[{key}]]\n" + _pairs(each.model_dump(exclude_none=True)) for each in entries]
    return "\n".join(parts)


def _reserve_tables(grid: Grid) -> dict[str, str]:
    """By the key of a model. The needs of a part of a split stand at all its buses, or name their own."""
    needs, mw = grid.needs, by_period(grid, "needs", "mw").tolist()
    tables: dict[str, list[dict[str, object]]] = {
        "reserves": [
            {"product": product, "need_mw": own}
            | ({"period": t + 1} if len(mw) > 1 else {})
            | ({"area": area} if area else {})
            for t, row in enumerate(mw)
            for product, area, own in zip(needs.product, needs.area, row, strict=True)
        ],
        "reserve_offers": [
            {"unit": unit, "product": product, **(own or {}).get(product, ReserveOffer())._asdict()}
            for product in sorted({name for own in grid.units.reserve_offers for name in own or ()})
            for unit, own in enumerate(grid.units.reserve_offers, start=1)
        ],
    }
    texts = {key: io.StringIO() for key, rows in tables.items() if rows}
    for key, text in texts.items():
        csv.writer(text, lineterminator="\n").writerows([tables[key][0], *map(dict.values, tables[key])])
    return {key: text.getvalue() for key, text in texts.items()}


def _pairs(table: dict[str, object]) -> str:
    """One key to a line, with a tie's ends inline."""
    return "".join(
        f"{key} = {{ {', '.join(_pairs(value).splitlines())} }}\n"
        if isinstance(value, dict)
        else tomli_w.dumps({key: value})
        for key, value in table.items()
    )


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _check_free(existing: list[Path], overwrite: bool, inputs: list[Path]) -> None:
    for path in existing:
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file should go: write to another folder")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, and would be replaced: write to another folder")
    if existing and not overwrite:
        raise InputError(
            f"{existing[0].parent} already has {listed([path.name for path in existing])}, with other "
            "content: write to another folder, or replace them with --force"
        )


def _write_together(contents: dict[Path, bytes]) -> None:
    """Nothing is replaced until everything is written, so a full disk leaves the old files whole."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in contents}
    try:
        for path, draft in drafts.items():
            draft.write_bytes(contents[path])
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
