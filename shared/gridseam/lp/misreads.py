"""What HiGHS's readers would take for another model without a word."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

import numpy as np

from gridseam.core.arrays import Bools, Ints
from gridseam.lp.program import LinearProgram

_SECTIONS = {"NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA"}
_DATA_SECTIONS = _SECTIONS - {"NAME", "OBJSENSE", "ENDATA"}
# HiGHS takes a line that starts with one of these for a heading, even in the middle of a section.
_ALWAYS_HEADINGS = {"NAME", "OBJSENSE", "QCMATRIX", "QSECTION", "CSECTION"}
_VALUED_BOUNDS = {"UP", "LO", "FX", "LI", "UI", "SC"}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_MOST_COMPARED = 500
# A line of fixed MPS: a type, two names, a number, a name and a number, each in its own columns.
_FIXED = re.compile(r"( .. )(.{8})(  )(.{8})(  .{12}   )(.{8})(  .{12} *)")
OPEN_BOX = "\u2423"


def with_joined_names(text: str) -> str:
    """Fixed MPS with OPEN_BOX for each space in a name, which makes it free MPS. Other text stays.

    HiGHS's reader of fixed MPS takes `2,5` for 2 and passes over binary variables, so it is never used.
    """
    lines, section = text.split("\n"), ""
    for index, line in enumerate(lines):
        if line[:1].strip():
            section = section if line[0] == "*" else line.split()[0].upper()
        elif line.strip() and section in _DATA_SECTIONS and "'MARKER'" not in line:
            found = _FIXED.fullmatch(line.ljust(61))
            if not found or (section != "ROWS" and not found[4].strip()):
                return text
            lines[index] = "".join(
                field.strip().replace(" ", OPEN_BOX) if position % 2 else field
                for position, field in enumerate(found.groups())
            )
    return "\n".join(lines)


def mps_faults(text: str) -> Iterator[tuple[int, str]]:
    """Line numbers and faults of an MPS file, up to the first section that is not supported."""
    lines = [
        (number, line, words)
        for number, line in enumerate(text.split("\n"), 1)
        if (words := line.split()) and not line.startswith("*")
    ]
    section, objectives = "", list[str]()
    chosen: tuple[int, str] | None = None
    sets: dict[str, str] = {}
    for number, line, words in lines:
        first = words[0].upper()
        if section == "ENDATA":
            yield number, "this stands after ENDATA, where it would not count: move it up, or remove it"
            break
        if first in _SECTIONS and (len(words) == 1 or section not in _DATA_SECTIONS):
            section = first
            if first == "OBJSENSE" and words[1:] and not words[1].upper().startswith(("MAX", "MIN")):
                yield number, "OBJSENSE is neither MAX nor MIN: use one of them"
        elif section not in _DATA_SECTIONS:
            if first == "OBJNAME" or section == "OBJNAME":
                section, chosen = "OBJNAME", (number, words[-1])
            elif section != "OBJSENSE" or not first.startswith(("MAX", "MIN")):
                yield number, f"{words[0][:40]!r} is out of place: correct it, or start a comment with *"
                return
        elif first == "OBJSENSE" and len(words) == 2:
            section = first
        elif not line[0].isspace() and (first in _ALWAYS_HEADINGS or (len(words) == 1 and first.isalpha())):
            yield number, f"the section {first} is not supported: state it as plain linear ROWS, or remove it"
            return
        elif first in _ALWAYS_HEADINGS:
            yield number, f"{words[0]!r} is a keyword of the format: use another name"
        elif section == "ROWS":
            objectives += words[1:2] if first == "N" else []
        elif fault := _entry_fault(section, words, sets, objectives):
            yield number, fault
    if chosen and objectives[:1] != [chosen[1]]:
        yield chosen[0], "OBJNAME is not supported: make the objective the first N row, and remove OBJNAME"


def _entry_fault(section: str, words: list[str], sets: dict[str, str], objectives: list[str]) -> str | None:
    if section == "BOUNDS":
        named = words[1] if len(words) == 3 + (words[0].upper() in _VALUED_BOUNDS) else None
    elif "'MARKER'" in words or section not in ("COLUMNS", "RHS", "RANGES"):
        return None
    elif not _NUMBER.fullmatch(words[-1]):
        return f"the line ends in {words[-1][:40]!r}: end it with a number, written with a decimal point"
    elif section != "COLUMNS" and set(words[len(words) % 2 :: 2]) & set(objectives[1:]):
        return f"{section} is given for a second N row, which is neither objective nor limit: remove it"
    else:
        named = words[0] if section != "COLUMNS" and len(words) % 2 else None
    if named is not None and sets.setdefault(section, named) != named:
        return (
            f"{section} has the sets {sets[section]!r} and {named!r}, and solvers differ on whether the "
            "second counts: give both one name, or remove one"
        )
    return None


def formula_faults(variables: Sequence[str]) -> Iterator[str]:
    """An LP file has no brackets or division, so `2 (x + y)` reads as the variables `(x` and `y)`."""
    for name in variables:
        if name.count("(") != name.count(")") or re.search(r"^[(/,]|/[\d.(][\d.)]*$|[;,]$|[\u2212×·]", name):  # noqa: RUF001
            yield (
                f"{name!r} would be read as the name of a variable: "
                "write each term as a number and a name, with no brackets, division or punctuation"
            )


def stray_columns(program: LinearProgram) -> Ints:
    """Variables in no constraint that have just a cost, or just a bound: each may be a mistyped name."""
    constrained = np.bincount(program.matrix.indices, minlength=len(program.cost)) > 0
    return np.flatnonzero(~constrained & ((program.cost == 0) != _has_no_bound(program)))


def _has_no_bound(program: LinearProgram) -> Bools:
    return np.asarray((program.lower == 0) & (program.upper == np.inf), dtype=np.bool_)


def spelling_faults(program: LinearProgram, variables: Sequence[str]) -> Iterator[str]:
    """A mistyped name in a bound or the objective makes a new variable, and the real one goes without."""
    strays, unbounded = stray_columns(program), _has_no_bound(program)
    # Generated names differ in their digits alone, so only names with the same digits are compared.
    by_digits: dict[str, list[int]] = defaultdict(list)
    for column in np.unique(program.matrix.indices).tolist() if len(strays) else ():
        by_digits[_digits(variables[column])].append(column)
    for stray in strays[:_MOST_COMPARED]:
        name = variables[stray]
        lacks = unbounded if program.cost[stray] == 0 else program.cost == 0
        others = {
            variables[column].lower(): variables[column]
            for column in by_digits[_digits(name)][:_MOST_COMPARED]
            if lacks[column] or variables[column].lower() == name.lower()
        }
        for close in get_close_matches(name.lower(), others, n=1, cutoff=0.85):
            yield (
                f"variable {name!r} stands in no constraint: did you mean {others[close]!r}? "
                "If not, remove it"
            )


def _digits(name: str) -> str:
    return re.sub(r"\D", "", name)
