"""A `period` column of time stamps, as steps on the clock."""

from collections import Counter
from datetime import UTC, datetime, tzinfo

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.grids.stamps import ANY_DAY, StampError, in_zone, is_time_of_day, read_stamps, shown
from gridseam.grids.tables.table import Table
from gridseam.grids.times import Axis

# With its time, these tell one entry of a table from another.
_KEYS = ("bus", "unit", "branch", "name", "area", "output_mw")
_HOUR_S = 3600.0


def stamped_steps(table: Table, zone: tzinfo) -> tuple[Ints, Axis]:
    """The step of each row, and the steps. A stamp is the start of its step, and steps are even."""
    texts = table.texts("period")
    try:
        stamps = read_stamps(texts)
    except StampError as error:
        table.fault(texts.index(error.text), f"period {error}")
        table.check()
    daily = is_time_of_day(texts[0])
    if odd := [text for text, at in stamps.items() if is_time_of_day(text) != daily or (daily and at.tzinfo)]:
        remedy = "give every period its date, or give only times of day, and their zone as `time_zone`"
        table.fault(texts.index(odd[0]), f"period {odd[0]!r}: {remedy}")
        table.check()
    if daily:
        of_row = np.array([(stamps[text] - ANY_DAY).total_seconds() for text in texts])
    else:
        of_row = np.array(_seconds(table, texts, stamps, zone))
    starts_s, steps = np.unique(of_row, return_inverse=True)
    gaps_s = np.diff(starts_s)
    step_s = float(gaps_s.min()) if len(gaps_s) else _HOUR_S
    if 23 * _HOUR_S <= step_s <= 25 * _HOUR_S:  # days are as long as the local clock makes them
        step_s, uneven = 24 * _HOUR_S, gaps_s > 25 * _HOUR_S
    else:
        uneven = gaps_s > step_s + 0.5
    for gap in np.flatnonzero(uneven)[:5].tolist():
        missing = shown(datetime.fromtimestamp(starts_s[gap] + step_s, UTC), UTC if daily else zone)
        change = ", or name the `time_zone` if its clocks change then" if zone is UTC and not daily else ""
        table.fault(
            int(np.argmax(steps == gap + 1)),
            f"its steps are {step_s / 60:g} minutes, and {missing[11:] if daily else missing} is missing: "
            f"add it{change}",
        )
    table.check()
    return steps.astype(np.int64), Axis(len(starts_s), np.append(starts_s, starts_s[-1] + step_s), daily)


def _seconds(table: Table, texts: list[str], stamps: dict[str, datetime], zone: tzinfo) -> list[float]:
    """When the clocks go back, an entry's second row for a time is the later of the two."""
    both = {
        text: [in_zone(stamp, zone, repeated=again).timestamp() for again in (False, True)]
        for text, stamp in stamps.items()
    }
    keys, seen = [table.texts(key) for key in _KEYS if key in table], Counter[tuple[str, ...]]()
    found = []
    for index, text in enumerate(texts):
        first, second = both[text]
        if second > first:
            seen[entry := (text, *(column[index] for column in keys))] += 1
            first = second if seen[entry] > 1 else first
        found.append(first)
    return found
