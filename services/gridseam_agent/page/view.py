"""One round as the agent's operator sees it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from gridseam.core.errors import GridseamError
from gridseam.protocol.exchange import STAYING
from gridseam_agent.context import AgentContext
from gridseam_agent.offers import sent_offer
from gridseam_agent.records import RoundReport, SentOffer
from gridseam_agent.source import RoundModel
from gridseam_pages.figures.curves import merit_order
from gridseam_pages.figures.dispatch import dispatch_plots, units_of
from gridseam_pages.figures.offers import Viewpoint, offer_plots
from gridseam_pages.figures.schedules import TimeAxis, schedule_plot, setpoint_plots
from gridseam_pages.listing import chosen, listing, whole_number


def round_values(
    context: AgentContext, report: RoundReport, own: RoundModel | None, query: Mapping[str, str]
) -> dict[str, object]:
    """`own` is the model as it is now: an agent keeps no earlier one."""
    boundary, model, dispatch = report.notice.boundary, own.model if own else None, report.dispatch
    applied = report.setpoints[-1] if report.setpoints else None
    setpoint = applied.instruction.setpoint if applied else None
    period = chosen(
        query, "period", boundary.periods, applied.period_at(context.clock.now()) if applied else 0
    )
    timeline = TimeAxis(boundary.periods, boundary.period_minutes, report.starts_at, period)
    sent = next((each for each in reversed(report.offers) if each.digest), None)
    offer, merit = sent_offer(context, sent) if sent else None, None
    # A tier's offer holds its feeders too, which its own merit order does not.
    if model and (grid_model := model.grid_model()) and not context.tier:
        with suppress(GridseamError):
            merit = merit_order(grid_model, period, boundary.periods)
    view = Viewpoint(period, (whole_number(query, "x"), whole_number(query, "y")))
    units = units_of(model, dispatch, period) if dispatch else []
    variables = list(dispatch.variables[period].items()) if dispatch and dispatch.variables else []
    held: str | None = applied.instruction.held if applied else None
    if applied and applied.instruction.cause in STAYING:
        held = applied.instruction.cause
    below = dispatch.setpoints if dispatch else {}
    exports = {name: next(iter(point.exports_mw.values())) for name, point in below.items()}
    return {
        "boundary": boundary,
        "timeline": timeline,
        "period": period,
        "sent": sent,
        "applied": applied,
        "held": held,
        "stays": held in STAYING,
        "setpoint": setpoint,
        "changed": bool(own and sent and sent.basis not in (own.basis, _as_offered(own, sent).basis)),
        "offer": offer_plots(offer, view, setpoint, merit) if offer else None,
        "schedules": setpoint_plots(timeline, setpoint),
        "local": dispatch_plots(model, dispatch, timeline, period) if dispatch else [],
        "passed_down": schedule_plot(timeline, "Feeder exports", "Export (MW)", exports),
        "buses": listing("buses", list(setpoint.exports_mw if setpoint else ()), str, query),
        "units": listing("units", units, lambda u: f"{u.row}\n{u.name}\nbus {u.bus}\n{u.state}", query),
        "variables": listing("variables", variables, lambda pair: pair[0], query),
        "feeders": listing("feeders", list(below.items()), lambda pair: pair[0], query),
    }


def _as_offered(own: RoundModel, sent: SentOffer) -> RoundModel:
    """Time that has passed since the offer is no change of the model."""
    return replace(own, start=replace(own.start, elapsed=sent.elapsed))
