"""HTML files that stand alone: the report of a study, and the plots of one offer."""

import base64
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from gridseam.ac.chart import PqChart
from gridseam.core.errors import InputError
from gridseam.core.setpoint import Setpoint
from gridseam.models.grid_model import GridModel
from gridseam.offers.offer import AnyOffer
from gridseam.scenario import Study
from gridseam.study.outcome import Outcome
from gridseam.study.projection_input import Subject
from gridseam.study.result import StudyResult
from gridseam_pages.board import Board
from gridseam_pages.diagram.drawing import draw
from gridseam_pages.exchange import Exchange
from gridseam_pages.figures.curves import merit_order, progress_plot
from gridseam_pages.figures.dispatch import dispatch_plots
from gridseam_pages.figures.offers import OfferPlots, Viewpoint, offer_plots
from gridseam_pages.figures.plot import Plot
from gridseam_pages.figures.polytopes import pq_plot
from gridseam_pages.figures.schedules import TimeAxis, setpoint_plots
from gridseam_pages.rendering import EMPTY_STYLE, assets, environment

_MAX_PLOT_BYTES = 8_000_000
_MAX_DRAWN_LINES = 20_000
_SLICING_S = 12.0


@dataclass(frozen=True)
class _Panel:
    """The plots of one participant."""

    name: str
    offer: OfferPlots | None
    plots: list[Plot]
    binding: list[str]


def check_name(path: Path) -> None:
    """A browser goes by the suffix. It also keeps a slip from writing over a case."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} would be an HTML page: end its name with .html")


def write_report(path: Path, title: str, study: Study, best: Outcome | None, result: StudyResult) -> None:
    if result.windows:
        _write(path, "board.html", title=title, board=Board(result))
        return
    # Of a rolling study that fails, this is the report of the window that did.
    network, entries = study.network.model_copy(update={"periods": result.terms.periods}), result.participants
    setpoints = {
        name: Setpoint(exports_mw=entry.exports_mw, prices=entry.prices or {}, awards=entry.awards or {})
        for name, entry in entries.items()
        if entry.exports_mw is not None
    }
    flows = {name: tie.flow_mw for name, tie in result.ties.items() if tie.flow_mw is not None}
    flows |= {
        f.name: setpoints[f.name].exports_mw[f.parent.bus] for f in network.feeders if f.name in setpoints
    }
    marks = {each.participant: "short" if each.mw > 0 else "surplus" for each in result.shortfalls}
    exchange = Exchange(network, setpoints, flows, marks, result.limiting_ties)
    timeline = TimeAxis(network.periods, network.period_minutes)
    busiest = int(np.abs(list(flows.values())).sum(axis=0).argmax()) if flows else 0
    every = flows and network.periods * len(flows) <= _MAX_DRAWN_LINES
    tiers = {name for name, entry in entries.items() if entry.role == "tier"}
    _write(
        path,
        "report.html",
        title=title,
        result=result,
        board=Board(result),
        exchange=exchange,
        rents={name: tie.congestion_rent for name, tie in result.ties.items()},
        timeline=timeline,
        period=busiest,
        drawings={t: draw(exchange, t, tiers) for t in (range(network.periods) if every else [busiest])},
        panels=list(_panels(study, best, setpoints, timeline, busiest)) if best else [],
    )


def write_plot(
    path: Path,
    subject: Subject,
    offer: AnyOffer,
    period: int,
    seconds: float,
    upload_bytes: int,
    pq_chart: PqChart | None = None,
) -> None:
    periods = subject.boundary.periods
    merit = merit_order(subject.model, period, periods) if isinstance(subject.model, GridModel) else None
    _write(
        path,
        "projection.html",
        title=subject.boundary.participant,
        offer=offer_plots(offer, Viewpoint(period, names=subject.variables), merit=merit),
        progress=progress_plot(own) if (own := offer.shown(period).own_set) else None,
        pq_chart=pq_chart and Plot("P-Q chart", pq_plot(np.array(pq_chart.vertices)), pq_chart.note),
        period=period,
        periods=periods,
        seconds=seconds,
        upload_bytes=upload_bytes,
        notes=subject.notes,
    )


def _panels(
    study: Study, best: Outcome, setpoints: dict[str, Setpoint], timeline: TimeAxis, period: int
) -> Iterator[_Panel]:
    """As many as make a file that can still be mailed."""
    view = Viewpoint(period, budget_s=min(2.0, _SLICING_S / len(study.network.areas)))
    tiers = {feeder.parent.area for feeder in study.network.feeders}
    size = 0
    for name in study.network.participants:
        model, dispatch, offer = study.models[name], best.dispatches.get(name), None
        if name in best.offers:
            own = isinstance(model, GridModel) and name not in tiers
            merit = (
                merit_order(model, period, timeline.periods) if own and isinstance(model, GridModel) else None
            )
            offer = offer_plots(
                best.offers[name], view, best.clearing.setpoints.get(name, setpoints.get(name)), merit
            )
        plots = setpoint_plots(timeline, setpoints.get(name))
        plots += dispatch_plots(model, dispatch, timeline, period) if dispatch else []
        size += len(json.dumps([plot.figure for plot in (*plots, *(offer.plots if offer else ()))]))
        if offer or plots:
            yield _Panel(
                name, offer, plots, dispatch.binding[period] if dispatch and dispatch.binding else []
            )
        if size > _MAX_PLOT_BYTES:
            return


def _write(path: Path, template: str, **values: object) -> None:
    style, icon, *scripts = (
        assets()[name].read_text(encoding="utf-8")
        for name in ("pages.css", "icon.svg", "plotly.min.js", "plots.js")
    )
    policy = (
        f"default-src 'none'; script-src {' '.join(map(_hash, scripts))}; "
        f"style-src {_hash(style)} {EMPTY_STYLE}; img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
    if template == "board.html":  # plotly.js styles the image of a heat map by an attribute
        policy += "; style-src-attr 'unsafe-inline'"
    page = environment().get_template(template)
    shell = {"style": style, "scripts": scripts, "policy": policy, "version": version("gridseam")}
    text = page.render(values | shell, icon=base64.b64encode(icon.encode()).decode())
    try:
        path.write_text(text, encoding="utf-8", errors="replace", newline="\n")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}): choose another place") from None


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
