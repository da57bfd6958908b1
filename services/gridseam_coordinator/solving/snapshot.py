"""The files of the resident models as one archive, so that a round still replays after they change."""

import io
import json
import tempfile
import zipfile
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from gridseam.core.errors import InputError
from gridseam.grids.catalogue import is_named
from gridseam.grids.tables.sheets import split_sheet_name
from gridseam.models.base import Model
from gridseam.scenario import ModelSpec

_INDEX = "models.json"
_TABLES = ("unit_costs", "ders", "loads")


def take(specs: Mapping[str, ModelSpec], folder: Path) -> bytes:
    """The same files give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        index = {name: _pack(archive, f"{at}", spec, folder) for at, (name, spec) in enumerate(specs.items())}
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index))
    return buffer.getvalue()


def _pack(archive: zipfile.ZipFile, place: str, spec: ModelSpec, folder: Path) -> dict[str, Any]:
    """Add the spec's files, and return its keys with their new paths."""
    paths = enumerate(spec.files(folder))  # the case, the tables, then the linear programs

    def add_next() -> str:
        number, path = next(paths)
        target = f"{place}.{number}/{path.name}"
        try:
            for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
                name = (Path(target) / file.relative_to(path)).as_posix()
                archive.writestr(zipfile.ZipInfo(name), file.read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}): restore it") from None
        return target

    keys = spec.model_dump(mode="json", exclude_defaults=True)
    if spec.case and not is_named(spec.case):
        keys["case"] = add_next()
    for key in filter(keys.__contains__, _TABLES):
        sheet = split_sheet_name(keys[key])[1]
        keys[key] = add_next() + (f"#{sheet}" if sheet else "")
    if spec.lp:
        keys["lp"] = add_next() if isinstance(spec.lp, str) else [add_next() for _ in spec.lp]
    return keys


@lru_cache(maxsize=1)
def load(snapshot: bytes, periods: int | None) -> dict[str, Model]:
    models = {}
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(io.BytesIO(snapshot)) as archive:
        archive.extractall(folder)
        for name, keys in json.loads(archive.read(_INDEX)).items():
            try:
                models[name] = ModelSpec.model_validate(keys).load(Path(folder), "area", periods=periods)
            except InputError as error:
                cause = str(error)
                for part in Path(folder).iterdir():
                    cause = cause.replace(f"{part}/", "")
                raise InputError(f"the model of {name!r}: {cause}") from None
    return models
