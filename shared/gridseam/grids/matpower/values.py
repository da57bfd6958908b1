"""MATLAB's values, and its rules for operators and indices, within a budget of memory and work."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridseam.core.arrays import Ints
from gridseam.grids.matpower.scanner import BadLine

Matrix = NDArray[Any]  # two-dimensional, of floats or of truth values
# A cell array is the tuple of its elements, and a struct is a dict.
Value: TypeAlias = "Matrix | str | tuple[Value, ...] | dict[str, Value]"
Index = Matrix | None  # None is a lone colon

WRITE_OUT = "run the file in MATLAB or Octave and save the result with savecase"

_ELEMENTWISE: dict[str, Callable[..., Matrix]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "==": np.equal, "~=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "isinf": np.isinf, "isnan": np.isnan,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
FUNCTION_NAMES = frozenset([*_FUNCTIONS, "find", "size", "zeros", "ones"])


def scalar(number: float) -> Matrix:
    return np.array([[number]])


def matrix(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise BadLine("text, a cell array or a struct stands where numbers should: write the numbers")
    return value


class Calculator:
    """Every result is paid for before it is made, so a short file cannot take long or fill the memory."""

    def __init__(self, budget: int) -> None:
        self._left = budget

    def spend(self, *shape: float) -> None:
        self._left -= int(min(math.prod(max(side, 1) for side in shape), 1e18))
        if self._left < 0:
            raise BadLine(f"the file computes far more numbers than a case needs: {WRITE_OUT}")

    def copy(self, value: Value, depth: int = 0) -> Value:
        if isinstance(value, dict):
            if depth > 20:
                raise BadLine(f"structs are nested too deeply: {WRITE_OUT}")
            self.spend(100, len(value))
            return {key: self.copy(item, depth + 1) for key, item in value.items()}
        if isinstance(value, np.ndarray):
            self.spend(value.size)
            return value.copy()
        return value

    def binary(self, operator: str, left: Matrix, right: Matrix) -> Matrix:
        self.spend(left.size + right.size)
        left, right = left.astype(float), right.astype(float)
        if operator == "*" and left.size != 1 != right.size and left.shape[1] == len(right):
            self.spend(*left.shape, right.shape[1])
            return left @ right
        on_matrices = {
            "*": left.size != 1 != right.size,
            "/": right.size != 1,
            "^": left.size * right.size != 1,
        }
        if on_matrices.get(operator):
            raise BadLine(
                f"`{operator}` between tables is matrix algebra: for each element, use `.{operator}`"
            )
        try:
            self.spend(*np.broadcast_shapes(left.shape, right.shape))
        except ValueError:
            raise BadLine(f"`{operator}` joins {_shape(left)} and {_shape(right)}: make them agree") from None
        result = _ELEMENTWISE[operator.removeprefix(".")](left, right)
        return _real(operator, result, left + right) if operator.endswith("^") else result

    def span(self, first: Matrix, step: Matrix, last: Matrix) -> Matrix:
        start, stride, stop = (_whole_number(part) for part in (first, step, last))
        count = max((stop - start) // stride + 1, 0) if stride else 0
        self.spend(count)
        return start + stride * np.arange(count, dtype=float)[None]

    def call(self, name: str, arguments: Sequence[Matrix]) -> Matrix:
        if name in ("zeros", "ones"):
            sides = [scalar(side) for argument in arguments for side in argument.flat[:3]]
            if len(sides) not in (1, 2):
                raise BadLine(f"`{name}` is read with a number of rows and of columns: give those two")
            shape = max(_whole_number(sides[0]), 0), max(_whole_number(sides[-1]), 0)
            self.spend(*shape)
            return np.full(shape, float(name == "ones"))
        if name == "size" and len(arguments) == 2 and _whole_number(arguments[1]) in (1, 2):
            return scalar(float(arguments[0].shape[_whole_number(arguments[1]) - 1]))
        if len(arguments) != 1:
            raise BadLine(f"`{name}` is not read with these arguments: {WRITE_OUT}")
        (argument,) = arguments
        self.spend(argument.size)
        if name == "size":
            return np.array([argument.shape], dtype=float)
        if name == "find":
            found = np.flatnonzero(argument.T) + 1.0
            return found[None] if len(argument) == 1 else found[:, None]
        return _real(name, _FUNCTIONS[name](argument.astype(float)), argument)

    def join(self, parts: Sequence[Matrix], axis: int) -> Matrix:
        parts = [part for part in parts if part.size]
        if len({part.shape[1 - axis] for part in parts}) > 1:
            shapes = " and ".join(list(dict.fromkeys(map(_shape, parts)))[:2])
            raise BadLine(f"the brackets join {shapes}: make them agree")
        self.spend(sum(part.size for part in parts))
        return np.concatenate(parts, axis) if parts else np.empty((0, 0))

    def select(self, table: Matrix, indices: Sequence[Index]) -> Matrix:
        if len(indices) != 1:
            return table[np.ix_(*self._cells(table.shape, indices, grow=False))]
        (index,) = indices
        found = table.T.flat[self._positions(index, table.size, grow=False)]
        if index is None:
            return found[:, None]
        shape = index.shape if index.dtype != bool else (1, -1) if len(index) == 1 else (-1, 1)
        if 1 in table.shape and 1 in shape and table.size != 1:
            shape = (1, -1) if len(table) == 1 else (-1, 1)
        return found.reshape(shape[::-1]).T

    def assign(self, table: Matrix, indices: Sequence[Index], value: Matrix) -> Matrix:
        """Changes the table in place, unless it has to grow."""
        table = table.astype(np.result_type(table, value), copy=False)
        if len(indices) == 1:
            places = self._positions(indices[0], table.size, grow=False)
            if value.size not in (1, len(places)):
                raise BadLine(f"{value.size} numbers are put in {len(places)} places: make them agree")
            table.T.flat[places] = value.T.ravel()
            return table
        rows, columns = self._cells(table.shape if table.shape != (0, 0) else value.shape, indices, grow=True)
        shape = (len(rows), len(columns))
        if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise BadLine(f"{_shape(value)} are put in {shape[0]} by {shape[1]} places: make them agree")
        if not (len(rows) and len(columns)):
            return table
        more = max(int(rows.max()) + 1 - len(table), 0), max(int(columns.max()) + 1 - table.shape[1], 0)
        if any(more):
            self.spend(len(table) + more[0], table.shape[1] + more[1])
            table = np.pad(table, ((0, more[0]), (0, more[1])))
        table[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        return table

    def delete(self, table: Matrix, indices: Sequence[Index]) -> Matrix:
        places = self._cells(table.shape, indices, grow=False)
        if indices[0] is not None and indices[1] is not None:
            raise BadLine("only whole rows or columns can be deleted: use `:` for the other index")
        axis = 0 if indices[1] is None else 1
        self.spend(table.size)
        return np.delete(table, places[axis], axis)

    def _cells(self, shape: tuple[int, ...], indices: Sequence[Index], *, grow: bool) -> list[Ints]:
        if len(indices) != 2:
            raise BadLine(f"a table has two indices and this has {len(indices)}: give a row and a column")
        places = [self._positions(index, size, grow=grow) for index, size in zip(indices, shape, strict=True)]
        self.spend(*map(len, places))
        return places

    def _positions(self, index: Index, size: int, *, grow: bool) -> Ints:
        self.spend(size if index is None else index.size)
        if index is None:
            return np.arange(size)
        numbers = np.flatnonzero(index.T) + 1 if index.dtype == bool else index.T.ravel()
        wrong = (numbers != np.floor(numbers)) | (numbers < 1) | (numbers > (1e12 if grow else size))
        if wrong.any():
            raise BadLine(
                f"the index {numbers[wrong][0]:g} is not a whole number from 1 to {size}: correct it"
            )
        return numbers.astype(np.int64) - 1


def _whole_number(value: Matrix) -> int:
    if value.size != 1 or not float(value.item()).is_integer() or abs(value.item()) > 1e15:
        raise BadLine("a size or a range is read only with single whole numbers: write the values out")
    return int(value.item())


def _real(name: str, result: Matrix, argument: Matrix) -> Matrix:
    if (np.isnan(result) & ~np.isnan(argument)).any():
        raise BadLine(f"`{name}` gives no real number here: correct its argument")
    return result


def _shape(value: Matrix) -> str:
    return f"{len(value)} by {value.shape[1]} numbers"
