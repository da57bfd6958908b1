"""The statements of a `.m` case file. Those outside a small arithmetic subset are refused, never skipped."""

from itertools import islice

import numpy as np

from gridseam.core.errors import Fault, raise_faults
from gridseam.grids.matpower.case import VERSION_1_FIELDS, Case
from gridseam.grids.matpower.expressions import Expressions
from gridseam.grids.matpower.scanner import BadLine, Scanner
from gridseam.grids.matpower.values import WRITE_OUT, Calculator, Value, matrix, scalar

# The names that MATPOWER's index functions return, in their order, and the value of each.
_INDICES = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        (*range(1, 5), *range(1, 18)),
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        (*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", (1, 2, *range(1, 6))),
}
_TOGGLES = {f"toggle_{key}": key for key in ("dcline", "reserves", "softlims")} | {"toggle_iflims": "if"}
_SEPARATORS = (";", ",", "\n")
_OPENERS = {"if", "for", "parfor", "while", "switch", "try"}
_CLOSERS = {"end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "end_try_catch"}
_BUDGET = 20_000_000  # numbers that any file may compute; a long file gets more


def run_script(text: str, source: str) -> Case:
    """Work out the case that the text defines, or raise InputError with the line that cannot be read."""
    script = _Script(text)
    scanner, refusals = script.scanner, []
    try:
        with np.errstate(all="ignore"):
            script.run()
    except BadLine as refusal:
        refusals.append(f"line {scanner.line_at(scanner.token.start)}: {refusal}")
    ragged = islice(sorted(script.expressions.ragged.items()), 1000)
    faults = {scanner.line_at(start): fault for start, fault in ragged}
    if refusals:
        raise_faults([*(Fault(fault, source=f"line {n}") for n, fault in faults.items()), *refusals], source)
    fields = script.fields()

    def line_of(table: str, row: int) -> int | None:
        known, starts = script.row_starts.get(table, (None, []))
        return scanner.line_at(starts[row]) if known is fields.get(table) and row < len(starts) else None

    return Case(source, fields, line_of, faults)


class _Script:
    def __init__(self, text: str) -> None:
        self.scanner = Scanner(text)
        self.variables: dict[str, Value] = {}
        self.calculator = Calculator(_BUDGET + 4 * len(text))
        self.expressions = Expressions(self.scanner, self.variables, self.calculator)
        self.outputs: list[str] = []
        self._switched_off: set[str] = set()
        self.row_starts: dict[str, tuple[Value, list[int]]] = {}

    def fields(self) -> dict[str, Value]:
        if len(self.outputs) > 1:
            named = zip(VERSION_1_FIELDS, self.outputs, strict=False)
            return {key: self.variables[name] for key, name in named if name in self.variables} | {
                "version": "1"
            }
        case = self.variables.get(self.outputs[0] if self.outputs else "mpc")
        if isinstance(case, dict):
            return {
                key: value
                for key, value in case.items()
                if key.removesuffix("cost") not in self._switched_off
            }
        return {} if self.outputs else {k: v for k, v in self.variables.items() if k in VERSION_1_FIELDS}

    def run(self) -> None:
        scanner, open_ifs = self.scanner, 0
        scanner.start()
        if self._next_word() == "function":
            self._header()
        while (word := self._next_word()) and word != "return":
            if word == "if":
                scanner.advance()
                open_ifs += self._enter_if()
            elif word in ("else", "elseif", "end", "endif") and open_ifs:
                while self._skip_branch() not in _CLOSERS:
                    pass
                open_ifs -= 1
            elif word in ("end", "endfunction"):
                scanner.advance()
                if self._next_word():
                    raise BadLine("this stands after the end of the case's function: remove it")
            else:
                self._statement(word)
                if scanner.token.kind not in (*_SEPARATORS, ""):
                    raise scanner.unexpected("the end of the statement")
        if open_ifs and not word:
            raise scanner.unexpected("the `end` of an `if`")

    def _next_word(self) -> str:
        while self.scanner.token.kind in _SEPARATORS:
            self.scanner.advance()
        return self.scanner.token.text

    def _header(self) -> None:
        scanner = self.scanner
        scanner.advance()
        self.outputs = self._names() if scanner.token.kind == "[" else [scanner.expect("name").text]
        scanner.expect("=")
        # A file's name ends up here, and need not be a valid name.
        while scanner.token.kind not in (";", "\n", ""):
            if scanner.advance().kind == "=":
                raise BadLine("a statement shares the function's first line: give it a line of its own")

    def _names(self) -> list[str]:
        scanner, names = self.scanner, []
        scanner.expect("[")
        while not scanner.accept("]"):
            names.append("~" if scanner.accept("~") else scanner.expect("name").text)
            scanner.accept(",")
        return names

    def _enter_if(self) -> bool:
        """Move into the branch that runs, or past the `end` if none does."""
        while True:
            condition = matrix(self.expressions.value())
            if np.isnan(condition).any():
                raise BadLine("this condition is NaN, neither true nor false: correct it")
            if condition.size and condition.all():
                return True
            if (word := self._skip_branch()) != "elseif":
                return word == "else"

    def _skip_branch(self) -> str:
        """Pass over statements that do not run, and over the word that ends them, which is returned."""
        scanner, blocks, brackets, previous = self.scanner, 0, 0, ""
        while scanner.token.kind:
            token = scanner.advance()
            brackets += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
            if token.kind == "name" and not brackets and previous != ".":
                if not blocks and token.text in (*_CLOSERS, "else", "elseif"):
                    return token.text
                blocks += (token.text in _OPENERS) - (token.text in _CLOSERS)
            previous = token.kind
        raise scanner.unexpected("the `end` of an `if`")

    def _statement(self, word: str) -> None:
        scanner = self.scanner
        if word == "[":
            names = self._names()
            scanner.expect("=")
            self._bind_indices(names)
        elif scanner.token.kind == "number":
            raise BadLine(
                "a number stands outside any table: write decimals with a point, and rows before ];"
            )
        elif scanner.token.kind != "name":
            raise scanner.unexpected("a statement")
        elif word == "define_constants":
            scanner.advance()
            for spelt, numbers in _INDICES.values():
                self._bind(spelt.split(), numbers)
        elif word in ("clear", "clc", "close") and not self.variables:
            scanner.advance()
            while scanner.accept("name"):
                pass
        elif word in ("disp", "fprintf", "warning") and word not in self.variables:
            scanner.advance()
            self.expressions.arguments()
        else:
            self._assignment()

    def _bind_indices(self, names: list[str]) -> None:
        function = self.scanner.token.text
        if function not in _INDICES or len(names) > len(_INDICES[function][1]):
            raise BadLine(f"these names cannot be taken from `{function[:40]}`: {WRITE_OUT}")
        self.scanner.advance()
        if self.scanner.accept("("):
            self.scanner.expect(")")
        self._bind(names, _INDICES[function][1])

    def _bind(self, names: list[str], numbers: tuple[int, ...]) -> None:
        self.variables.update((name, scalar(float(n))) for name, n in zip(names, numbers, strict=False))

    def _toggled(self) -> Value:
        """`toggle_dcline(mpc, 'on')` and its kin. What a case holds counts unless it is switched off."""
        function = self.scanner.advance().text
        arguments, key = self.expressions.arguments(), _TOGGLES[function]
        case, state = arguments if len(arguments) == 2 else (None, None)
        if not isinstance(case, dict) or not isinstance(state, str) or state.lower() not in ("on", "off"):
            raise BadLine(f"`{function}` takes the case, and 'on' or 'off': correct it")
        self._switched_off = self._switched_off - {key} | ({key} if state.lower() == "off" else set())
        reserves = case.get("reserves")
        if (
            key == "reserves"
            and state.lower() == "on"
            and isinstance(reserves, dict)
            and matrix(reserves.get("req", scalar(0.0))).any()
        ):
            raise BadLine("MATPOWER's zonal reserves are not modelled: switch them off, and give --reserves")
        return case

    def _assignment(self) -> None:
        scanner, holder, start = self.scanner, self.variables, self.scanner.token.start
        first = name = scanner.advance().text
        while scanner.accept("."):
            struct = holder.setdefault(name, {})
            if isinstance(struct, np.ndarray) and not struct.size:
                struct = holder[name] = {}
            if not isinstance(struct, dict):
                raise BadLine(f"`{name}` is not a struct, so it has no fields: correct the name")
            holder, name = struct, scanner.expect("name").text
        indices = None
        if scanner.token.kind == "(" and (name in holder or holder is not self.variables):
            indices = self.expressions.indices(matrix(holder.setdefault(name, np.empty((0, 0)))))
        if not scanner.accept("="):
            scanner.seek(start)
            if first in self.variables:
                raise BadLine(f"this statement is not a plain assignment with `=`: {WRITE_OUT}")
            raise BadLine(
                f"`{first[:40]}` could change the data, and gridseam runs no code: {WRITE_OUT}; "
                "if the line is a comment, start it with %"
            )
        if scanner.token.text in _TOGGLES and indices is None and holder is self.variables:
            holder[name] = self._toggled()
            return
        written_out = scanner.token.kind == "["
        value = self.expressions.value()
        if indices is None:
            holder[name] = self.calculator.copy(value)
            self.row_starts[name] = holder[name], self.expressions.row_starts if written_out else []
        elif written_out and matrix(value).shape == (0, 0):
            holder[name] = self.calculator.delete(matrix(holder[name]), indices)
        else:
            holder[name] = self.calculator.assign(matrix(holder[name]), indices, matrix(value).copy())
