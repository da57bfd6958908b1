"""The arithmetic that case files use, worked out as it is read. No other function is ever called."""

import math
import re
from array import array
from collections import Counter

import numpy as np

from gridseam.grids.matpower.scanner import BadLine, Scanner
from gridseam.grids.matpower.values import (
    FUNCTION_NAMES,
    WRITE_OUT,
    Calculator,
    Index,
    Matrix,
    Value,
    matrix,
    scalar,
)

_LEVELS = (("||",), ("&&",), ("|",), ("&",), ("==", "~=", "<", "<=", ">", ">="), (":",), ("+", "-"))
_RANK = {operator: rank for rank, level in enumerate(_LEVELS, start=1) for operator in level}
_RANK |= dict.fromkeys(("*", "/", ".*", "./"), len(_LEVELS) + 1)
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_CONSTANTS |= {"true": True, "false": False}
_MAX_DEPTH = 40

# Nearly every row of a table is plain numbers, or one name. Those are read without tokens.
_PLAIN_ROW = re.compile(
    r"([-+.\deE, \t]*+(?:[Ii]nf[-+.\deE, \t]*+)*+)(?:;|(?:%[^\n]*+)?\n)[ \t\n;]*+", re.ASCII
)
_PLAIN_NAME = re.compile(r"'([^'\n]*+)'[ \t]*+[;\n][ \t\n]*+")
_TIGHT_COMMA = re.compile(r"\d,\d")
_SPACE_ALONE = re.compile(r"\d[ \t]++[-+]?[\d.]")
_EMPTY_CELL = re.compile(r",[ \t]*+,|^,")


class Expressions:
    def __init__(self, scanner: Scanner, variables: dict[str, Value], calculator: Calculator) -> None:
        self.scanner, self.variables, self.calculator = scanner, variables, calculator
        self.row_starts: list[int] = []  # of the table that was last written out in brackets
        self.ragged: dict[int, str] = {}  # faults, by the offset of their row
        self._in_table = False
        self._ends: list[int] = []  # what `end` means in each open index
        self._depth = 0

    def value(self, above: int = 0) -> Value:
        """An expression whose operators all rank above this."""
        left = self._signed(with_powers=True)
        while (rank := self._operator_rank()) > above:
            operator = self.scanner.advance().kind
            right = matrix(self.value(rank))
            if operator != ":":
                left = self.calculator.binary(operator, matrix(left), right)
            elif self.scanner.accept(":"):
                left = self.calculator.span(matrix(left), right, matrix(self.value(rank)))
            else:
                left = self.calculator.span(matrix(left), scalar(1.0), right)
        return left

    def indices(self, table: Matrix) -> list[Index]:
        """What stands between the parentheses after a table."""
        scanner, outside = self.scanner, self._in_table
        found: list[Index] = []
        self._in_table = False
        scanner.expect("(")
        while not found or scanner.accept(","):
            start = scanner.token.start
            self._ends.append(table.shape[1] if found else len(table) if self._more_follow() else table.size)
            scanner.seek(start)
            found.append(None if scanner.accept(":") else matrix(self.value()))
            self._ends.pop()
        scanner.expect(")")
        self._in_table = outside
        return found

    def arguments(self) -> list[Value]:
        outside, self._in_table = self._in_table, False
        self.scanner.expect("(")
        found = [self.value()]
        while self.scanner.accept(","):
            found.append(self.value())
        self.scanner.expect(")")
        self._in_table = outside
        return found

    def _more_follow(self) -> bool:
        """Whether a second index follows this one, which decides what `end` means in it."""
        depth = 0
        while (kind := self.scanner.advance().kind) and (depth or kind not in (",", ")", "\n")):
            depth += (kind in ("(", "[")) - (kind in (")", "]"))
            self.calculator.spend(10)
        return kind == ","

    def _operator_rank(self) -> int:
        token = self.scanner.token
        # In a table `1 -2` is two numbers, while `1 - 2` and `1-2` are one.
        is_sign = token.kind in ("+", "-") and self._in_table and token.spaced
        if is_sign and not self.scanner.text[token.end : token.end + 1].isspace():
            return 0
        return _RANK.get(token.kind, 0)

    def _signed(self, *, with_powers: bool) -> Value:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise BadLine("this expression is nested too deeply: write out its result")
        scanner = self.scanner
        value: Value
        if scanner.token.kind in ("+", "-", "~"):
            sign = scanner.advance().kind
            operand = matrix(self._signed(with_powers=with_powers))
            self.calculator.spend(operand.size)
            value = operand == 0 if sign == "~" else operand * float(f"{sign}1")
        else:
            value = self._operand()
            while with_powers and scanner.token.kind in ("^", ".^", "'"):
                operator = scanner.advance().kind
                if operator != "'":
                    power = matrix(self._signed(with_powers=False))
                    value = self.calculator.binary(operator, matrix(value), power)
                elif not isinstance(value, tuple):
                    value = matrix(value).T
        self._depth -= 1
        return value

    def _operand(self) -> Value:
        scanner, kind = self.scanner, self.scanner.token.kind
        if kind == "number":
            return scalar(float(scanner.advance().text.lower().replace("d", "e")))
        if kind == "string":
            text = scanner.advance().text
            return text[1:-1].replace(text[0] * 2, text[0])
        if kind == "name":
            return self._named()
        if kind in ("[", "{"):
            outside, self._in_table = self._in_table, True
            opened, closing = scanner.advance().start, "]" if kind == "[" else "}"
            while scanner.accept("\n"):
                pass
            of_numbers = kind == "[" and scanner.token.kind != "string"
            value = self._table(opened) if of_numbers else self._cells(opened, closing)
            self._in_table = outside
            return value
        if kind != "(":
            raise scanner.unexpected("a number")
        inner = self.arguments()
        if len(inner) > 1:
            raise BadLine("a comma stands between parentheses: write decimals with a point")
        return inner[0]

    def _named(self) -> Value:
        scanner = self.scanner
        name = scanner.token.text
        if name == "end" and self._ends:
            scanner.advance()
            return scalar(float(self._ends[-1]))
        if name == "struct" and name not in self.variables:
            scanner.advance()
            if scanner.accept("(") and not scanner.accept(")"):
                raise BadLine(
                    "`struct` is read only without arguments: set each field in a statement of its own"
                )
            return {}
        if name not in self.variables and name not in _CONSTANTS and name not in FUNCTION_NAMES:
            if self._in_table:
                raise BadLine(f"`{name[:40]}` is not a number: correct it, or close the table above with ];")
            raise BadLine(
                f"`{name[:40]}` is no variable of this file, and gridseam runs no code: {WRITE_OUT}"
            )
        scanner.advance()
        if name not in self.variables:
            if name in _CONSTANTS:
                return scalar(_CONSTANTS[name])
            return self.calculator.call(name, [matrix(argument) for argument in self.arguments()])
        value = self.variables[name]
        while isinstance(value, dict) and scanner.accept("."):
            field = scanner.token.text
            if field not in value and self._in_table:
                raise BadLine(
                    f"`{name}.{field[:40]}` is not set yet: correct it, or close the table above with ];"
                )
            if field not in value:
                raise BadLine(
                    f"`{name}.{field[:40]}` is used before it is set: correct the name or the order"
                )
            value = value[scanner.advance().text]
        if scanner.token.kind == "(" and not (self._in_table and scanner.token.spaced):
            return self.calculator.select(matrix(value), self.indices(matrix(value)))
        return value

    def _table(self, opened: int) -> Matrix:
        scanner = self.scanner
        numbers = array("d")
        widths: list[int] = []
        starts: list[int] = []
        logical = True
        while self._next_row("]", opened):
            start = scanner.token.start
            while (plain := _PLAIN_ROW.match(scanner.text, start)) and (row := _plain_numbers(plain[1])):
                numbers.extend(row)
                widths.append(len(row))
                starts.append(start)
                start, logical = plain.end(), False
            if start > scanner.token.start:
                scanner.seek(start)
                continue
            block = self.calculator.join([matrix(element) for element in self._row("]")], axis=1)
            if _has_decimal_comma(scanner.text[start : scanner.token.start].partition("%")[0]):
                raise BadLine(
                    "this row parts its numbers by both spaces and commas: write decimals with a point"
                )
            logical &= block.dtype == bool
            self.calculator.spend(10, len(block))
            numbers.frombytes(block.astype(float).tobytes())
            widths += [block.shape[1]] * len(block)
            starts += [start] * len(block)
        self.row_starts = starts
        table = self._rectangle(np.array(numbers), widths, starts)
        return table.astype(bool) if logical and table.size else table

    def _rectangle(self, numbers: Matrix, widths: list[int], starts: list[int]) -> Matrix:
        """A row of another length is a fault. It is cut or filled, so that other faults are still found."""
        counts = Counter(widths)
        usual = max(counts, key=counts.__getitem__, default=0)
        if len(counts) <= 1:
            return numbers.reshape(len(widths), usual)
        self.calculator.spend(len(widths), usual)
        table, first = np.zeros((len(widths), usual)), 0
        for row, width in enumerate(widths):
            table[row, :width] = numbers[first : first + min(width, usual)]
            first += width
            if width != usual:
                self.ragged[starts[row]] = (
                    f"row {row + 1} has {width} numbers where {counts[usual]} other row(s) have {usual}: "
                    "give every row of a table the same length"
                )
        return table

    def _cells(self, opened: int, closing: str) -> tuple[Value, ...]:
        scanner = self.scanner
        cells: list[Value] = []
        while self._next_row(closing, opened):
            start = scanner.token.start
            while plain := _PLAIN_NAME.match(scanner.text, start):
                cells.append(plain[1])
                start = plain.end()
            if start > scanner.token.start:
                scanner.seek(start)
            else:
                cells += self._row(closing)
        return tuple(cells)

    def _next_row(self, closing: str, opened: int) -> bool:
        scanner = self.scanner
        while scanner.token.kind in (";", "\n"):
            scanner.advance()
        if not scanner.token.kind:
            scanner.seek(opened)
            raise BadLine(f"the table that starts here has no `{closing}`: check that the file is whole")
        return not scanner.accept(closing)

    def _row(self, closing: str) -> list[Value]:
        scanner, elements = self.scanner, []
        stops = (";", "\n", closing, "")
        while scanner.token.kind not in stops:
            elements.append(self.value())
            if not (scanner.accept(",") or scanner.token.spaced or scanner.token.kind in stops):
                raise scanner.unexpected("a space or the end of the row")
            if scanner.token.kind == "=":
                raise BadLine(f"a statement starts inside a table: close the table above with {closing};")
        return elements


def _plain_numbers(row: str) -> list[float] | None:
    """None for a row that needs a closer look, such as `1 - 2`."""
    if "," in row:
        if _has_decimal_comma(row) or _EMPTY_CELL.search(row):
            return None
        row = row.replace(",", " ")
    try:
        return list(map(float, row.split()))
    except ValueError:
        return None


def _has_decimal_comma(row: str) -> bool:
    """MATLAB would read `1 0,5` as three numbers. Whoever writes that means two."""
    return "(" not in row and bool(_TIGHT_COMMA.search(row) and _SPACE_ALONE.search(row))
