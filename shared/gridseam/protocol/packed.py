"""Arrays on the wire, exact to the last bit."""

import binascii
from typing import Annotated, Any, Self, final

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, GetPydanticSchema
from pydantic_core import core_schema
from scipy import sparse

from gridseam.core.arrays import Floats
from gridseam.core.network import Record

_STRETCH = 2**20


def from_text(text: str | bytes | memoryview) -> Floats:
    try:
        numbers = _decoded(text).reshape(-1).view("<f8")
    except ValueError:
        raise ValueError("this is not base64 of 64-bit floats: encode the numbers so") from None
    if np.isnan(numbers.max(initial=0.0)):
        raise ValueError("a number is NaN: send real numbers, and infinity for no limit")
    return numbers


def _decoded(text: str | bytes | memoryview) -> NDArray[np.uint8]:
    """[number, byte]. A long text is read in stretches, which spares a second copy of its bytes."""

    def stretch(at: int) -> NDArray[np.uint8]:
        return np.frombuffer(binascii.a2b_base64(text[at : at + _STRETCH], strict_mode=True), np.uint8)

    if len(text) <= _STRETCH:
        return np.ascontiguousarray(stretch(0).reshape(8, -1).T)
    starts = range(0, len(text), _STRETCH)
    count, rest = divmod(starts[-1] // 4 * 3 + len(stretch(starts[-1])), 8)
    table, done = np.empty((count, 8), np.uint8), 0
    for at in starts:
        part = stretch(at)
        if rest or done != at // 4 * 3:
            raise ValueError
        while len(part):
            plane, first = divmod(done, count)
            own, part = part[: count - first], part[count - first :]
            table[first : first + len(own), plane] = own
            done += len(own)
    return table


def to_text(numbers: Floats) -> bytes:
    """Like bytes stand together, so the exponents and the zeros of rounded numbers compress."""
    planes = np.asarray(numbers, dtype="<f8").view(np.uint8).reshape(-1, 8).T
    return binascii.b2a_base64(planes.tobytes(), newline=False)


def _packed(numbers: Floats) -> str:
    return to_text(np.ravel(numbers) + 0.0).decode()


def _schema(_source: Any, _handler: Any) -> core_schema.CoreSchema:
    text = core_schema.str_schema()
    as_text = core_schema.plain_serializer_function_ser_schema(_packed, return_schema=text)
    return core_schema.no_info_after_validator_function(from_text, text, serialization=as_text)


Packed = Annotated[Floats, GetPydanticSchema(_schema)]
"""Base64 of little-endian 64-bit floats, row by row: the first byte of each, then the second, and so on."""


def shaped(key: str, numbers: Floats, *shape: int) -> Floats:
    if numbers.size != np.prod(shape):
        raise ValueError(f"`{key}` has {numbers.size} numbers: give {' by '.join(map(str, shape))}")
    return numbers.reshape(shape)


def check_size(key: str, numbers: Floats, largest: float) -> None:
    if not -largest <= numbers.min(initial=0.0) <= numbers.max(initial=0.0) <= largest:
        raise ValueError(f"every number in `{key}` must be finite and within ±{largest:g}")


def counts(key: str, numbers: Floats, most: float) -> Floats:
    """The same numbers. No check copies a whole table, which may take half of what a refusal may cost."""
    for part in (numbers[at : at + _STRETCH // 8] for at in range(0, len(numbers), _STRETCH // 8)):
        if not ((part >= 0) & (part <= most) & (part == np.floor(part))).all():
            raise ValueError(f"`{key}` needs whole numbers from 0 to {most:,.0f}")
    return numbers


@final
class PackedMatrix(Record):
    """A sparse matrix, read row after row as one line."""

    runs: Packed = Field(description="In turn: how many zeros to skip, and how many of `values` follow.")
    values: Packed

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Self:
        rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))
        cells = rows * matrix.shape[1] + matrix.indices
        zeros = np.diff(cells, prepend=-1) - 1
        starts = np.flatnonzero((zeros > 0) | (np.arange(len(cells)) == 0))
        runs = np.column_stack([zeros[starts], np.diff(starts, append=len(cells))])
        return cls.model_construct(runs=runs.ravel().astype(float), values=matrix.data)

    def check(self, rows: int, columns: int) -> None:
        runs = counts("runs", self.runs, rows * columns)
        if len(runs) % 2 or self.runs[1::2].sum() != len(self.values) or self.runs.sum() > rows * columns:
            raise ValueError(f"`runs` must be pairs that place all `values` in {rows} rows by {columns}")

    def matrix(self, rows: int, columns: int) -> sparse.csr_array:
        zeros, lengths = self.runs.astype(np.int64).reshape(-1, 2).T
        cells = np.repeat(np.cumsum(zeros), lengths)
        cells += np.arange(len(cells))
        starts = np.searchsorted(cells, np.arange(rows + 1, dtype=np.int64) * columns)
        cells %= max(columns, 1)
        return sparse.csr_array(
            (self.values, cells.astype(np.int32), starts.astype(np.int32)), (rows, columns)
        )
