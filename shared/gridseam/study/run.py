"""A whole study in one call, for programs and notebooks."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

from gridseam.core.consent import FormChoice
from gridseam.core.errors import Fault, InputError
from gridseam.grids.ecosystems import from_pandapower, from_powsybl, from_pypsa
from gridseam.grids.grid import Grid
from gridseam.projection.effort import Effort
from gridseam.study.compare import conclude
from gridseam.study.in_process import play_in_process
from gridseam.study.previous import read_focus
from gridseam.study.request import requested_study, unfocused_bundles
from gridseam.study.result import StudyResult

_File = str | Path | None
_READERS: dict[str, Callable[[Any], Grid]] = {
    "pypsa": from_pypsa,
    "pandapower": from_pandapower,
    "pypowsybl": from_powsybl,
}


def run(
    source: Any,
    by: Any = None,
    *,
    periods: int | None = None,
    period_minutes: float | None = None,
    first_period: int | str | None = None,
    load_scale: float | Sequence[float] | None = None,
    loads: _File = None,
    unit_limits: _File = None,
    ratings: _File = None,
    unit_costs: _File = None,
    ders: _File = None,
    susceptance: Literal["matpower", "powermodels"] | None = None,
    cost_segments: int | None = None,
    power_flow: Literal["linear", "ac"] | None = None,
    form: FormChoice | None = None,
    tolerance: float | None = None,
    price_blur: float | None = None,
    bundle: int | None = None,
    previous: StudyResult | _File = None,
    refine_gap: float | None = None,
    max_uploads: int | None = None,
    n_1: bool = False,
    overload_cost: float | None = None,
    outages: Sequence[str] | None = None,
    monitored: Sequence[str] | None = None,
    verify: bool = False,
    ac_check: bool = False,
) -> StudyResult:
    """Play a round in this process, as `gridseam run --in-process` does. The keywords are its flags.

    `source` is a scenario, a case, a `Grid`, or a network of PyPSA, pandapower or pypowsybl. `by` is "area",
    "zone", "none", a table's path, a column of the network's buses, or each bus's area as a dict or Series.
    Without `periods`, the round has all that the source has. A round that does not clear is a `status`.
    """
    asked = {key: value for key, value in locals().items() if value is not None}
    if by is not None:
        asked["by"] = _partition(source, by)
    if hasattr(load_scale, "tolist"):
        asked["load_scale"] = asked["load_scale"].tolist()
    study = requested_study(_case(source), asked, whole_series=True)
    focus, notes = ({}, unfocused_bundles(study)) if previous is None else read_focus(previous, study.network)
    rounds = play_in_process(study, Effort(tolerance=tolerance), focus)
    result = conclude(study, rounds, verify=verify, ac_check=ac_check)
    return result.model_copy(update={"notes": (*notes, *result.notes)})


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
