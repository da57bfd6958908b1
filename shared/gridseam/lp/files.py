"""Users' own linear programs, from MPS and LP files."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gridseam.core.errors import InputError
from gridseam.core.text import listed, read_text
from gridseam.core.toml import raise_faults
from gridseam.lp.misreads import OPEN_BOX, formula_faults, mps_faults, spelling_faults, with_joined_names
from gridseam.lp.program import Label, LabelRuns, LinearProgram

SUFFIXES = (".mps", ".lp")

_WHY_LINEAR = (
    "a projection is a convex polytope, so the coordinator could pick an exchange between two feasible ones"
    " that this model cannot deliver"
)
# Any other warning means that HiGHS dropped a part of the model.
_HARMLESS = re.compile("coefficients are summed|at/below tolerance|inconsistent bounds")
# After it has named the first of each kind, HiGHS counts them.
_TALLY = re.compile(r"section: ignored \d")
# Gurobi writes `p[1,2]` in LP files, where HiGHS keeps square brackets for quadratic terms.
_INDICES = re.compile(r"(?<=\w)(\[[\w,.]+\])+")
_HIDE_BRACKETS = str.maketrans("[]", "\u27e6\u27e7")
_AS_WRITTEN = str.maketrans(f"\u27e6\u27e7{OPEN_BOX}", "[] ")


@dataclass(frozen=True, eq=False)
class NamedProgram:
    """A program as its file names it. It always minimises: a profit to maximise becomes a negative cost."""

    source: str
    program: LinearProgram
    variables: tuple[str, ...]
    constraints: tuple[str, ...]


def read_lp(path: str | Path) -> NamedProgram:
    """Read an MPS file (free or fixed) or a CPLEX LP file. Anything but a linear program is refused."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: a linear program must be a .mps or .lp file: unpack, rename or export it")
    # To HiGHS, a non-breaking or invisible space is a letter of the name beside it.
    text = re.sub(r"[^\S\n\t ]", " ", re.sub("[\u200b-\u200f\u2060\ufeff]", "", read_text(path)))
    if suffix == ".mps":
        text = with_joined_names(text)
        raise_faults(
            [f"{path}, line {line}: {fault.translate(_AS_WRITTEN)}" for line, fault in mps_faults(text)]
        )
    else:
        text = _INDICES.sub(lambda found: found[0].translate(_HIDE_BRACKETS), text)
    model = _parse(text, path)
    lp = model.lp_
    variables = tuple(name.translate(_AS_WRITTEN) for name in lp.col_names_)
    _check_linear(model, variables, path)
    # Some writers state the sense in forms that HiGHS passes over, and it would then minimise.
    says_max = suffix == ".mps" and re.search(r"^(\*\s*SENSE:|OBJSENSE\s)\s*MAX", text, re.MULTILINE | re.I)
    sign = -1.0 if says_max or lp.sense_ == highspy.ObjSense.kMaximize else 1.0
    entries = lp.a_matrix_
    matrix = sparse.csc_array(
        (np.array(entries.value_, dtype=float), np.array(entries.index_, dtype=np.int32), entries.start_),
        shape=(lp.num_row_, lp.num_col_),
    )
    names = list(lp.row_names_) or [""] * lp.num_row_
    constraints = tuple(name.translate(_AS_WRITTEN) or f"number {row}" for row, name in enumerate(names, 1))
    program = LinearProgram(
        sign * np.array(lp.col_cost_, dtype=float),
        np.array(lp.col_lower_, dtype=float),
        np.array(lp.col_upper_, dtype=float),
        matrix.tocsr(),
        np.array(lp.row_lower_, dtype=float),
        np.array(lp.row_upper_, dtype=float),
        sign * lp.offset_,
        LabelRuns("variable", [(0, Label("variable {}", variables), "")]),
        LabelRuns("row", [(0, Label("constraint {}", constraints), "")]),
    )
    try:
        program.validate()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    faults = [
        f"variable {variables[i]} has its lower bound {program.lower[i]:g} above its upper bound "
        f"{program.upper[i]:g}: correct one (a lower bound that the file does not give is 0)"
        for i in np.flatnonzero(program.lower > program.upper)
    ]
    faults += formula_faults(variables) if suffix == ".lp" else ()
    faults += spelling_faults(program, variables)
    raise_faults([f"{path}: {fault}" for fault in faults])
    return NamedProgram(str(path), program, variables, constraints)


def _parse(text: str, path: Path) -> Any:
    highs = highspy.Highs()
    log: list[str] = []
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.cbLogging.subscribe(lambda event: log.append(event.message.strip()))
    # HiGHS reads only from disk, and only UTF-8. The folder is for this user's eyes alone.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model{path.suffix.lower()}")
        copy.write_text(text + "\n", encoding="utf-8", newline="\n")
        failed = highs.readModel(str(copy)) == highspy.HighsStatus.kError
    complaints = [
        line
        for line in log
        if line.startswith(("ERROR", "WARNING")) and "Parser error" not in line and not _HARMLESS.search(line)
    ]
    complaints = [line for line in complaints if not _TALLY.search(line)] or complaints
    if failed and not complaints:
        complaints = ["it is not valid in this format"]
    raise_faults([_fault(complaint, path) for complaint in complaints])
    return highs.getModel()


def _fault(complaint: str, path: Path) -> str:
    """One line out of a message of HiGHS, which may quote the source over several."""
    what = re.sub(r"^(ERROR|WARNING):\s*|:? (is )?ignored$| by HiGHS", "", complaint.splitlines()[0])
    line = re.search(r"--> .*:(\d+):\d+$", complaint, re.MULTILINE)
    advice = re.search(r"= help: (.*)", complaint)
    remedy = advice[1] if advice else "correct it"
    what = " ".join(what.translate(_AS_WRITTEN).split())
    if re.search(r"found `,\d|\(-?\d+,\d+\)", what):
        remedy = "write numbers with a decimal point and no thousands separator"
    elif re.search("found `[;#/]", what):
        remedy = "end the line there, or start a comment with a backslash"
    elif "must start with a section keyword" in remedy:
        remedy = "use the CPLEX LP format, which starts with a line `minimize`, or export it as MPS"
    elif "not supported" in what:
        remedy = f"write it with linear constraints, because {_WHY_LINEAR}"
    elif "with spaces" in what:
        what, remedy = "a line has a word too many or too few", "check each line, and put no space in a name"
    elif "same name" in what:
        remedy = "give each its own name, and keep each variable's lines together"
    return f"{path}{f', line {line[1]}' if line else ''}: {what}: {remedy}"


def _check_linear(model: Any, variables: tuple[str, ...], path: Path) -> None:
    if not variables:
        raise InputError(f"{path} has no named variables: check it is the right file")
    kinds = model.lp_.integrality_
    whole = [variables[i] for i, kind in enumerate(kinds) if kind != highspy.HighsVarType.kContinuous]
    faults = []
    if whole:
        faults.append(
            f"{path}: integer, binary and semi-continuous variables ({listed(whole)}) are refused, because "
            f"{_WHY_LINEAR}: fix them at chosen values and declare them continuous"
        )
    if any(model.hessian_.value_):
        faults.append(
            f"{path}: the objective has quadratic terms, and a projection has flat sides only: "
            "replace each by a convex piecewise-linear cost"
        )
    raise_faults(faults)
