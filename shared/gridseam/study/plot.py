"""A result over its periods, as one figure for a notebook."""

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from plotly.colors import qualitative
from plotly.subplots import make_subplots

from gridseam.core.arrays import Floats

if TYPE_CHECKING:
    from gridseam.study.result import ParticipantResult, StudyResult

_COLOURS = qualitative.Safe
_GREY = "#9aa0a6"


def plot(result: "StudyResult") -> Any:
    periods = result.terms.periods
    x: list[Any] = [escape(label, quote=False) for label in result.period_labels or ()]
    x = x or [*range(1, periods + 1)]
    titles: tuple[str, ...] = ("Generation (MW)", "Net export (MW)", "Mean price (per MWh)")
    reserves = result.terms.reserve
    titles += ("Reserves held (MW): up above 0, down below",) * bool(reserves)
    figure = make_subplots(
        len(titles),
        shared_xaxes=True,
        subplot_titles=titles,
        row_heights=[2, 1, 1, 1][: len(titles)],
        vertical_spacing=0.08,
    )
    line = {"mode": "lines" if periods > 1 else "markers", "line_shape": "hvh", "showlegend": False, "col": 1}
    for (name, entries), colour in zip(_groups(result).items(), _COLOURS, strict=False):
        style = {"x": x, "name": escape(name, quote=False), "legendgroup": name, "marker_color": colour}
        figure.add_bar(y=_total(entries, "generation_mw", periods), row=1, col=1, **style)
        exports = [mw for entry in entries for mw in (entry.exports_mw or {}).values()]
        figure.add_scatter(y=np.reshape(exports, (-1, periods)).sum(axis=0), row=2, **style, **line)
        for key, sign in (("reserve_up_mw", 1), ("reserve_down_mw", -1)) if reserves else ():
            figure.add_bar(y=sign * _total(entries, key, periods), row=4, col=1, showlegend=False, **style)
        if prices := [price for entry in entries for price in _prices(entry)]:
            figure.add_scatter(y=np.mean(prices, axis=0), row=3, **style, **line)
    everyone = list(result.participants.values())
    for name, key, pattern in (("Stores", "storage_mw", ""), ("Curtailed", "curtailment_mw", "/")):
        if (mw := _total(everyone, key, periods)).any():
            marker = {"color": _GREY, "pattern_shape": pattern}
            figure.add_bar(x=x, y=mw, name=name, marker=marker, row=1, col=1)
    return figure.update_layout(barmode="relative", template="plotly_white", height=700, hovermode="x")


def _groups(result: "StudyResult") -> dict[str, list["ParticipantResult"]]:
    """Those that generate most, and all others as one."""
    entries, periods = result.participants, result.terms.periods
    if len(entries) <= len(_COLOURS):
        return {name: [entry] for name, entry in entries.items()}
    ranked = sorted(entries, key=lambda name: -_total([entries[name]], "generation_mw", periods).sum())
    shown, others = ranked[: len(_COLOURS) - 1], ranked[len(_COLOURS) - 1 :]
    return {name: [entries[name]] for name in shown} | {f"{len(others)} others": [entries[n] for n in others]}


def _total(entries: list["ParticipantResult"], key: str, periods: int) -> Floats:
    tables = [table for entry in entries if (table := getattr(entry, key))]
    return np.asarray(np.hstack([np.zeros((periods, 1)), *tables]).sum(axis=1))


def _prices(entry: "ParticipantResult") -> list[list[float]]:
    """At its boundary buses. A grid that has none shows all."""
    return list((entry.prices or {}).values()) or np.transpose(entry.bus_prices or []).tolist()
