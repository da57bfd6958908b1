"""pandapower's JSON, read as plain data.

`pandapower.from_json` imports the modules that a file names, builds the objects it describes and opens
the paths it gives. None of that happens here: only tables and a few scalars are taken from the file.
"""

import json
from pathlib import Path
from typing import Any

from gridseam.errors import InputError
from gridseam.grids.ecosystems.libraries import guarded, require
from gridseam.grids.ecosystems.pandapower_net.grid import from_pandapower
from gridseam.grids.grid import Grid
from gridseam.text import read_text

_SCALARS = ("f_hz", "sn_mva", "version", "format_version")
_REMEDY = "save the net again with pandapower.to_json"


def read_pandapower(path: Path) -> Grid:
    content = _content(path)
    pandapower = require("pandapower", str(path))
    with guarded("pandapower", str(path), _REMEDY):
        net = pandapower.create_empty_network()
        # Older files state no format version, and must not pass for the current one.
        del net["format_version"]
        net.update({key: _unwrapped(content[key]) for key in _SCALARS if key in content})
        tables = {
            key: _table(entry)
            for key, entry in content.items()
            if isinstance(entry, dict)
            and entry.get("_class") == "DataFrame"
            and (key in net or entry.get("orient") == "split")
            and not key.startswith(("_", "res_"))
            and not key.endswith("geodata")
        }
        # The upgrade would call the objects in these, which are inert here.
        inert = {key: tables.pop(key) for key in list(tables) if "object" in tables[key]}
        net.update(tables)
        pandapower.convert_format(net)
        net.update(inert | {"name": str(path), "profiles": content.get("profiles")})
    return from_pandapower(net)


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
    if not isinstance(bus, dict) or bus.get("_class") != "DataFrame" or "version" not in content:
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
