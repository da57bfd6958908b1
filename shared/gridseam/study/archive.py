"""A rolling study's folder: its tables as Parquet, window by window, and what it needs to go on."""

import gzip
import hashlib
import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from gridseam.core.errors import Fault, InputError
from gridseam.study.result import StudyResult
from gridseam.study.sheets import parts_of, tables_of, type_of

_MARK, _RECORDS = "study.json", "resume"


class Archive:
    """Each file appears whole or not at all, and a window's record comes after its tables."""

    def __init__(self, folder: Path, inputs: object) -> None:
        """The folder must be new or empty, or hold windows of these very `inputs`."""
        try:
            import pyarrow.parquet  # noqa: F401
        except ImportError:
            remedy = "add the `parquet` extra with: pip install 'gridseam[parquet]'"
            raise InputError(Fault("writing Parquet needs pyarrow", remedy)) from None
        self._folder, digest = folder, hashlib.sha256()
        for part in _parts(inputs):
            digest.update(part + b"\0")
        mark = json.dumps({"gridseam": version("gridseam"), "inputs": digest.hexdigest()}).encode()
        if folder.is_file() or not folder.parent.is_dir():
            raise InputError(f"{folder} cannot be a new folder: name one, in a folder that exists")
        if (folder / _MARK).is_file():
            if (folder / _MARK).read_bytes() != mark:
                cause = "it holds a study of other inputs or options, or by another version of gridseam"
                raise InputError(Fault(cause, "name another folder, or remove this one", source=str(folder)))
        elif any(not path.name.startswith(".") for path in folder.glob("*")):
            raise InputError(Fault("it holds other files", "name a new or empty folder", source=str(folder)))
        else:
            with self._writing(folder / _MARK) as draft:
                draft.write_bytes(mark)

    def read(self, start: int) -> bytes | None:
        """The record of the window that starts there. None if it is absent or damaged."""
        with suppress(OSError, EOFError, zlib.error):
            return gzip.decompress(self._record(start).read_bytes())
        return None

    def write(self, start: int, result: StudyResult, record: bytes) -> None:
        for prefix, part in parts_of(result).items():
            self._write_tables(prefix, start * part.terms.periods // result.terms.periods, part)
        with self._writing(self._record(start)) as draft:
            draft.write_bytes(gzip.compress(record, compresslevel=3, mtime=0))

    def _write_tables(self, prefix: str, start: int, result: StudyResult) -> None:
        import pyarrow
        from pyarrow import parquet

        kinds = {str: pyarrow.string(), int: pyarrow.int64(), float: pyarrow.float64(), bool: pyarrow.bool_()}
        for name, header, rows in tables_of(result):
            columns = dict(zip(header, list(zip(*rows, strict=True)) or [()] * len(header), strict=True))
            if "period" in columns:
                columns["period"] = tuple(period + start for period in columns["period"])
            else:  # a table of totals has rows for each window
                columns["period"] = (start + 1,) * len(columns[header[0]])
            arrays = {
                key: pyarrow.array(
                    [v if v is None else type_of(name, key)(v) for v in values], kinds[type_of(name, key)]
                )
                for key, values in columns.items()
            }
            with self._writing(self._folder / (prefix + name) / f"{start + 1:07}.parquet") as draft:
                parquet.write_table(pyarrow.table(arrays), draft, compression="zstd")

    def _record(self, start: int) -> Path:
        return self._folder / _RECORDS / f"{start + 1:07}.json.gz"

    @contextmanager
    def _writing(self, path: Path) -> Iterator[Path]:
        draft = path.with_name(f".{path.name}.{os.getpid()}")  # Parquet's readers pass over such a name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            draft.replace(path)
        except OSError as error:
            remedy = "make room or grant the right, and run the same command again"
            raise InputError(Fault(f"cannot be written ({error})", remedy, source=str(path))) from None
        finally:
            with suppress(OSError):
                draft.unlink()


def _parts(value: Any) -> Iterator[bytes]:
    """All that a study is made of, the same in every process."""
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value) if each.init}
    if isinstance(value, BaseModel):
        yield value.model_dump_json().encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (repr(value.shape).encode(), value.tobytes())
    elif hasattr(value, "tocoo"):
        entries = value.tocoo()
        yield from _parts([entries.data, *entries.coords])
    elif isinstance(value, Mapping):
        yield from _parts(list(value.items()))
    elif isinstance(value, np.ndarray | Sequence) and not isinstance(value, str | bytes):
        for each in value:
            yield from _parts(each)
    else:
        yield repr(value).encode()
