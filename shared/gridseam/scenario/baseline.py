"""The fixed schedules that participants keep to on their own: a table by tie and period."""

from contextlib import suppress
from datetime import tzinfo
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InputError
from gridseam.grids.names import Names
from gridseam.grids.tables.periods import PERIOD_SPELLINGS, Periods
from gridseam.grids.tables.table import SPREAD, Layout, read_table
from gridseam.grids.times import Axis, RoundTimes
from gridseam.scenario.study import Study

_LAYOUT = Layout(
    {
        "period": PERIOD_SPELLINGS,
        "name": ("tie", "feeder"),
        "flow_mw": ("mw", "schedule_mw", "export_mw"),
        # A result's ties.csv has these too, and can serve as a baseline.
        **dict.fromkeys(("from", "to", "limit_mw", "rent"), ()),
    },
    needs=[["name", "period"], ["flow_mw"]],
    numbered="flow_mw",
)


def read_baseline(path: Path, study: Study, first: int, zone: tzinfo) -> dict[str, Floats]:
    """By tie or feeder that the table names. A longer numbered table is entered at `first`, from 0."""
    ties = {tie.name: tie for tie in study.network.connections()}
    table = read_table(path, _LAYOUT.headed_by(Names(range(1, len(ties) + 1), tuple(ties), ())))
    when, spread, count = Periods.of(table, zone), table.spread_columns, len(table)
    if ("name" in table) == bool(spread):
        table.fault(None, "give a column `tie` and a column `flow_mw`, or a column for each tie")
        table.check()
    names = [key.removeprefix(SPREAD) for key in spread for _ in range(count)] or table.texts("name")
    values = np.concatenate([table.numbers(key, required=True) for key in spread or ["flow_mw"]])
    flows: dict[str, Floats] = {}
    for entry, (name, mw) in enumerate(zip(names, values.tolist(), strict=True)):
        row, is_new = entry % count, name not in flows
        own = flows.setdefault(name, np.full(when.count or 1, np.nan))
        if name not in ties and is_new:
            close = get_close_matches(name, list(ties), n=1) or list(ties)[:3]
            table.fault(row, f"{name!r} is no tie of the network: use one such as {', '.join(close)}")
        if not np.isnan(own[when.of_entry[row]]):
            table.fault(row, f"{name!r} has a second flow in that period: keep one")
        own[when.of_entry[row]] = mw
    table.check()
    for name, own in flows.items():
        low, high = ties[name].flow_range_mw(np.inf)
        if np.isnan(own).any():
            table.fault(
                None, f"{name!r} has no flow in period {when.name(int(np.isnan(own).argmax()))}: add it"
            )
        elif own.min() < low - 1e-4 or own.max() > high + 1e-4:
            table.fault(None, f"{name!r} carries {low:g} to {high:g} MW: keep its schedule within that")
    table.check()
    sampled = _sampled(np.transpose(list(flows.values())), when.axis, study, first, zone, table.source)
    # Where the schedule ends before the look-ahead does, its last period goes on.
    rows = np.arange(study.network.periods).clip(max=len(sampled) - 1)
    return dict(zip(flows, sampled[rows].T, strict=True))


def _sampled(
    values: Floats, axis: Axis | None, study: Study, first: int, zone: tzinfo, source: str
) -> Floats:
    terms, needed = study.network, study.network.periods - study.beyond
    if axis is None:
        return values
    if axis.edges_s is None:
        if axis.count < needed:
            cause = f"it covers {axis.count} period(s), but the study has {needed}"
            raise InputError(Fault(cause, "make them agree", source=source))
        return values[first if axis.count >= first + needed else 0 :]
    grids = (own.grid for model in study.models.values() if (own := model.grid_model()))
    start = next((grid.series.start for grid in grids if grid.series and grid.series.start), None)
    with suppress(InputError):
        return RoundTimes(terms.periods, terms.period_minutes, start, zone=zone).shares(axis).mean(values)
    return RoundTimes(needed, terms.period_minutes, start, zone=zone).shares(axis, source).mean(values)
