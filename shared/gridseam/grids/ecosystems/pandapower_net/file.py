"""pandapower's JSON, read as plain data.

`pandapower.from_json` imports the modules that a file names, builds the objects it describes and opens
the paths it gives. None of that happens here: only tables and a few scalars are taken from the file.
"""

import json
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from gridseam.core.errors import Fault, InputError
from gridseam.core.text import read_text
from gridseam.grids.ecosystems.libraries import guarded, require
from gridseam.grids.ecosystems.pandapower_net.grid import from_pandapower
from gridseam.grids.ecosystems.pandapower_net.tables import empty_net
from gridseam.grids.grid import Grid

_SCALARS = ("f_hz", "sn_mva", "version", "format_version")
_REMEDY = "save the net again with pandapower.to_json"


def read_pandapower(path: Path, start: str | None = None) -> Grid:
    content = _content(path)
    pandapower = require("pandapower", str(path))
    with guarded("pandapower", str(path), _REMEDY):
        net = empty_net()
        # Older files state no format version, and must not pass for the current one.
        del net["format_version"]
        net.update({key: _unwrapped(content[key]) for key in _SCALARS if key in content})
        tables = {
            key: _table(entry)
            for key, entry in content.items()
            if _is_table(entry)
            and (key in net or entry.get("orient") == "split")
            and not key.startswith(("_", "res_"))
            and not key.endswith("geodata")
        }
        # The upgrade would call the objects in these, which are inert here.
        inert = {key: tables.pop(key) for key in list(tables) if "object" in tables[key]}
        net.update(tables)
        pandapower.convert_format(net)
        net.update(inert | {"name": str(path)})
        if "characteristic" in inert:
            net.characteristic["object"] = [_curve(each) for each in net.characteristic["object"]]
        if isinstance(profiles := content.get("profiles"), dict):
            net["profiles"] = {key: _table(entry) for key, entry in profiles.items() if _is_table(entry)}
    return from_pandapower(net, start)


def read_simbench(code: str, start: str | None = None) -> Grid:
    """A grid of the `simbench` package, by its code."""
    source = f"simbench:{code}"
    simbench = require("simbench", source)
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        close = get_close_matches(code, codes, n=3) or ["1-MV-rural--0-sw"]
        raise InputError(Fault(f"SimBench has no grid {code!r}", f"use a code such as {', '.join(close)}"))
    with guarded("simbench", source, "install the package again"):
        net = simbench.get_simbench_net(code)
    net.name = source
    return from_pandapower(net, start)


def _curve(entry: Any) -> Callable[[float], Any]:
    """One of pandapower's own characteristics, from its points. It is worked out only if it is used."""

    def at(position: float) -> Any:
        from scipy.interpolate import PchipInterpolator, interp1d

        kind, data = entry["_class"], json.loads(entry["_object"])
        if kind not in ("Characteristic", "SplineCharacteristic"):
            raise ValueError(f"a transformer's impedance follows a {kind}, which is not read")
        x, y = (
            np.array([_unwrapped(each) for each in _unwrapped(data[key])], float)
            for key in ("x_vals", "y_vals")
        )
        if kind == "Characteristic":
            return np.interp(position, x, y)
        if data.get("interpolator_kind") == "Pchip":
            return PchipInterpolator(x, y)(position)
        options = data | data.get("kwargs", {})
        fill = _unwrapped(options.get("fill_value", "extrapolate"))
        fill = tuple(fill) if isinstance(fill, list) else fill
        return interp1d(x, y, options.get("kind", "quadratic"), bounds_error=False, fill_value=fill)(position)

    return at


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _content(path: Path) -> dict[str, Any]:
    try:
        content = _unwrapped(json.loads(read_text(path)))
        if isinstance(content, str):  # pandapower 2.0 nested the net as text
            content = json.loads(content)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}): {_REMEDY}") from None
    except (RecursionError, ValueError):
        content = None
    bus = content.get("bus") if isinstance(content, dict) else None
    if not _is_table(bus) or "version" not in content:
        raise InputError(f"{path} is not a net from pandapower 2 or later: check the path, or {_REMEDY}")
    return dict(content)


def _unwrapped(entry: Any) -> Any:
    return entry.get("_object", entry) if isinstance(entry, dict) else entry


def _table(entry: dict[str, Any]) -> Any:
    import pandas as pd

    parts = json.loads(entry["_object"])
    table = pd.DataFrame(
        parts["data"], index=parts["index"] or pd.Index([], dtype=int), columns=parts["columns"]
    )
    for column, kind in entry.get("dtype", {}).items():
        if column not in table:
            continue
        if kind.lower().startswith("float"):
            table[column] = table[column].astype(float)
        elif kind == "bool" or (kind.startswith(("int", "uint")) and table.empty):
            table[column] = table[column].astype(bool if kind == "bool" else int)
        elif kind == "Int64":
            table[column] = table[column].astype("Int64")
    if "geo" in table:
        table["geo"] = None
    return table
