"""The results of consecutive windows as one: lists follow each other, and totals add up."""

from collections.abc import Callable, Sequence
from itertools import accumulate, chain
from typing import Any

import numpy as np
from pydantic import BaseModel

from gridseam.core.tolerances import SAME_MW
from gridseam.study.result import Benefit, GridTables, StudyResult

# What neither runs over periods nor adds up.
_RULES: dict[str, Callable[[list[Any]], Any]] = {
    **dict.fromkeys(("terms", "parent", "from_", "to", "bus_numbers"), lambda values: values[0]),
    **{key: lambda values: values[0] for key in GridTables.model_fields if key.endswith("_names")},
    **dict.fromkeys(("limit_mw", "vertices", "steps", "blurred"), max),
    **dict.fromkeys(("lower_bound", "gap", "gap_to_curves", "opendss_script"), lambda values: None),
    "exact": all,
    "real_time": lambda values: joined(values),
    "focus": lambda values: values[-1],
    "notes": lambda values: tuple(dict.fromkeys(chain(*values))),
    "unit_losses": lambda values: np.sum(values, axis=0).tolist(),
}
# These mean nothing unless every window has them. Any other figure that is absent is 0.
_ALL_OR_NONE = ("stand_alone_cost", "saving", "joint_cost", "security_cost")


def joined(results: Sequence[StudyResult]) -> StudyResult:
    lengths = [result.terms.periods for result in results]
    whole: StudyResult = _join("", list(results), lengths)
    for name, entry in whole.participants.items():
        starts = zip(accumulate(lengths, initial=0), results, strict=False)
        if failed := [at for at, each in starts if each.participants[name].cannot_stand_alone]:
            first = whole.period_labels[failed[0]] if whole.period_labels else f"period {failed[0] + 1}"
            how = _missed((whole.benefits or {}).get(name)) or "cannot keep its schedule"
            why = f"it {how} in {len(failed):,} of {len(results):,} windows, first in the one from {first}"
            whole.participants[name] = entry.model_copy(update={"cannot_stand_alone": why})
    return whole.model_copy(update={"terms": whole.terms.model_copy(update={"periods": sum(lengths)})})


def _missed(own: Benefit | None) -> str:
    amounts = (own.short_alone_mwh, own.surplus_alone_mwh) if own else (0.0, 0.0)
    return " and ".join(
        words.format(f"{mwh:,.0f}" if mwh >= 100 else f"{mwh:.3g}")
        for words, mwh in zip(("lacks {} MWh", "has {} MWh too much"), amounts, strict=True)
        if mwh > SAME_MW
    )


def _join(key: str, values: list[Any], lengths: list[int]) -> Any:
    known = [value for value in values if value is not None]
    if not known or (key in _ALL_OR_NONE and len(known) < len(values)):
        return None
    first = next((value for value in known if value), known[0])
    if key in _RULES:
        return _RULES[key](known)
    if isinstance(first, BaseModel):
        fields = {name: _join(name, [v and getattr(v, name) for v in values], lengths) for name, _ in first}
        return first.model_copy(update=fields)
    if isinstance(first, dict):
        names = dict.fromkeys(chain(*known))
        return {name: _join(f"{key}[]", [(v or {}).get(name) for v in values], lengths) for name in names}
    if isinstance(first, list | tuple):
        return _in_turn(key, first, values, lengths)
    return first if isinstance(first, str) else sum(known)


def _in_turn(key: str, first: Sequence[Any], values: list[Any], lengths: list[int]) -> Any:
    kind: Any = type(first)
    if first and isinstance(first[0], BaseModel):
        starts = accumulate(lengths, initial=0)
        entries = [
            _later(each, start) for part, start in zip(values, starts, strict=False) for each in part or ()
        ]
        return kind(dict.fromkeys(entries))
    if None in values and not key.removesuffix("[]").endswith("_mw"):
        return None
    zeros = np.zeros_like(first[:1]).tolist() if None in values else []
    return kind(
        chain(*(zeros * count if part is None else part for part, count in zip(values, lengths, strict=True)))
    )


def _later(entry: BaseModel, periods: int) -> BaseModel:
    period = getattr(entry, "period", None)
    return entry if period is None else entry.model_copy(update={"period": period + periods})
