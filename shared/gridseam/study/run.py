"""A whole study in one call, for programs and notebooks."""

import os
from collections.abc import Callable, Mapping
from inspect import signature
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gridseam.core.errors import Fault, InputError
from gridseam.core.setpoint import Focus
from gridseam.grids.ecosystems import from_pandapower, from_powsybl, from_pypsa
from gridseam.grids.grid import Grid
from gridseam.grids.tables.periods import PERIOD_SPELLINGS
from gridseam.projection.effort import Effort
from gridseam.scenario import Study
from gridseam.study.compare import conclude
from gridseam.study.in_process import play_in_process
from gridseam.study.options import options_of
from gridseam.study.outcome import Outcome, Progress, no_progress
from gridseam.study.previous import read_focus
from gridseam.study.request import requested_study, some, unfocused_bundles
from gridseam.study.result import StudyResult
from gridseam.study.rolling import Checks, roll
from gridseam.study.rounds import Rounds

Play = Callable[[Study, Effort, Focus, Progress], Rounds]

_ROW_KEYS = ("period", "bus", "unit", "branch", "name", "tie", "area")
_READERS: dict[str, Callable[[Any], Grid]] = {
    "pypsa": from_pypsa,
    "pandapower": from_pandapower,
    "pypowsybl": from_powsybl,
}


def run(source: Any, by: Any = None, **options: Any) -> StudyResult:
    """Play a round in this process, as `gridseam run --in-process` does. The keywords are its flags.

    `source` is a scenario, a case, a `Grid`, or a network of PyPSA, pandapower or pypowsybl. `by` is "area",
    "zone", "none", a table's path, a column of the network's buses, or each bus's area as a dict or Series.
    A table may be a data frame. Without `periods`, the study has all that the source has. A round that does
    not clear is a `status`.
    """
    signature(run).bind(source, by, **options)  # refuses an unknown keyword
    asked = {key: value for key, value in options.items() if value is not None and value is not False}
    if by is not None:
        asked["by"] = _partition(source, by)
    if hasattr(asked.get("load_scale"), "tolist"):
        asked["load_scale"] = asked["load_scale"].tolist()
    with TemporaryDirectory() as folder:
        asked |= {
            key: _saved(value, Path(folder, key)) for key, value in asked.items() if hasattr(value, "columns")
        }
        study = requested_study(_case(source), asked, whole_series=True)
    return roll_as_asked(study, asked) if study.plan.window else carry_out(study, asked)[0]


_KEYWORDS = [option.parameter() for option in options_of("run") if option.name != "by"]
_SIGNATURE = signature(run).replace(parameters=[*list(signature(run).parameters.values())[:2], *_KEYWORDS])
run.__signature__ = _SIGNATURE  # type: ignore[attr-defined]


def carry_out(
    study: Study, asked: Mapping[str, Any], play: Play = play_in_process, progress: Progress = no_progress
) -> tuple[StudyResult, Outcome | None]:
    """The result that the options ask for, and the round behind it."""
    previous = asked.get("previous")
    focus, notes = ({}, unfocused_bundles(study)) if previous is None else read_focus(previous, study.network)
    rounds = play(study, Effort(tolerance=asked.get("tolerance")), focus, progress)
    result = conclude(study, rounds, progress=progress, **some(asked, "verify", "ac_check"))
    return result.model_copy(
        update={"notes": (*notes, *rounds.missed(study.refine), *result.notes)}
    ), rounds.best


def roll_as_asked(study: Study, asked: Mapping[str, Any], **keywords: Any) -> StudyResult:
    """Takes the keywords of `roll`."""
    checks, folder = Checks(**some(asked, "verify", "ac_check")), asked.get("out")
    return roll(
        study, Effort(tolerance=asked.get("tolerance")), checks, folder=folder and Path(folder), **keywords
    )


def _saved(frame: Any, path: Path) -> str:
    """A data frame as a table. An index counts if it has a name, or if no column says what the rows are."""
    frame, index, path = frame.copy(), frame.index, path.with_suffix(".csv")
    frame.columns = [str(name[-1] if isinstance(name, tuple) else name) for name in frame.columns]
    if not {name.lower() for name in frame.columns} & {*_ROW_KEYS, *PERIOD_SPELLINGS}:
        by_row = path.stem in ("commitment", "unit_costs") and index.dtype.kind != "M"
        index = (
            index.set_names("unit" if by_row else "period")
            if index.nlevels == 1 and not index.name
            else index
        )
    frame.set_axis(index).to_csv(path, index=any(index.names))
    return str(path)


def _case(source: Any) -> str | Grid:
    if isinstance(source, Grid):
        return source
    if isinstance(source, str | os.PathLike):
        return str(os.fspath(source))
    for kind in type(source).__mro__:
        if read := _READERS.get(kind.__module__.partition(".")[0]):
            return read(source)
    remedy = "pass a path, a Grid, or a network of PyPSA, pandapower or pypowsybl"
    raise InputError(Fault(f"a {type(source).__name__} is no grid", remedy))


def _partition(source: Any, by: Any) -> Any:
    """A column of the network's own bus table comes before any other meaning of its name."""
    buses = next(
        (table for key in ("bus", "buses") if hasattr(table := getattr(source, key, None), "columns")), None
    )
    if isinstance(by, str) and buses is not None and by in buses.columns:
        return buses[by]
    if isinstance(by, str | Path) or (hasattr(by, "items") and not hasattr(by, "columns")):
        return by
    raise InputError(
        Fault(f"`by` is a {type(by).__name__}", "pass a dict or Series from each bus to its area")
    )
