"""The files of the resident models as one archive, so that a round still replays after they change."""

import io
import json
import tempfile
import zipfile
from collections.abc import Mapping
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any

from gridseam.core.errors import InputError
from gridseam.grids.times import RoundTimes
from gridseam.models.base import Model
from gridseam.scenario import ModelSpec

_INDEX = "models.json"


def take(specs: Mapping[str, ModelSpec], folder: Path) -> bytes:
    """The same files give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        index = {name: _pack(archive, f"{at}", spec, folder) for at, (name, spec) in enumerate(specs.items())}
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index))
    return buffer.getvalue()


def _pack(archive: zipfile.ZipFile, place: str, spec: ModelSpec, folder: Path) -> dict[str, Any]:
    """Add the spec's files, and return its keys with their new paths."""
    numbers = count()

    def add(path: Path) -> str:
        target = f"{place}.{next(numbers)}/{path.name}"
        try:
            for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
                name = (Path(target) / file.relative_to(path)).as_posix()
                archive.writestr(zipfile.ZipInfo(name), file.read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}): restore it") from None
        return target

    return spec.relocated(folder, add).model_dump(mode="json", exclude_defaults=True)


@lru_cache(maxsize=1)
def load(snapshot: bytes, periods: int | None, times: RoundTimes | None = None) -> dict[str, Model]:
    models = {}
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(io.BytesIO(snapshot)) as archive:
        archive.extractall(folder)
        for name, keys in json.loads(archive.read(_INDEX)).items():
            try:
                models[name] = ModelSpec.model_validate(keys).load(
                    Path(folder), "area", periods=periods, times=times
                )
            except InputError as error:
                cause = str(error)
                for part in Path(folder).iterdir():
                    cause = cause.replace(f"{part}/", "")
                raise InputError(f"the model of {name!r}: {cause}") from None
    return models
