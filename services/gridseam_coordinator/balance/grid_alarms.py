"""What is wrong with the grid as a whole."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial

import numpy as np

from gridseam.protocol.alarms import Alarm
from gridseam.protocol.exchange import DISPATCHED
from gridseam_coordinator.balance.situation import NEAR, Situation
from gridseam_coordinator.rounds import calendar, fallbacks
from gridseam_coordinator.rounds.fallbacks import TOLERANCE_MW
from gridseam_coordinator.rounds.ledger import Revision, as_of

_NAMED = 5

_critical, _warning = partial(Alarm, severity="critical"), partial(Alarm, severity="warning")


def find(now: Situation) -> Iterator[Alarm]:
    for check in (
        _imbalance,
        _overloads,
        _coming_overloads,
        _fallback_overloads,
        _no_setpoints,
        _fallbacks,
        _unknown,
        _closed_early,
        _insecure,
        _shed,
    ):
        yield from check(now)


def _imbalance(now: Situation) -> Iterator[Alarm]:
    if abs(now.imbalance_mw) <= TOLERANCE_MW:
        return
    off = dict(list(now.deviations_mw.items())[:_NAMED])
    starts = [now.since(partial(now.is_off, name), name) for name in off]
    who = ", ".join(f"{name!r} by {mw:+.6g} MW" for name, mw in off.items())
    more = ", and more" * (len(now.deviations_mw) > _NAMED)
    yield _critical(
        kind="imbalance",
        since=min(starts, default=now.since(lambda moment: not now.ledger.planned(moment))),
        mw=now.imbalance_mw,
        round=now.plan and now.plan.round.id,
        message=f"The exports in force sum to {now.imbalance_mw:+.6g} MW. "
        + (f"Off the plan: {who}{more}." if off else "All are at their fallback."),
        remedy="Cover the difference from reserves, and call the control rooms of those named."
        if off
        else "Cover the difference from reserves, and open a round.",
    )


def _overloads(now: Situation) -> Iterator[Alarm]:
    """In the plan, and in any setpoint that an end of the tie still follows."""
    ties = {tie.name: tie for tie in now.network.connections()}
    gone = {
        name for each in (now.plan, *now.followed.values()) if each for name in each.result.flows_mw
    } - ties.keys()
    for name in (*ties, *sorted(gone)):
        tie = ties.get(name)
        low, high = sorted(tie.flow_range_mw(float("inf"))) if tie and tie.limit_mw != 0 else (0.0, 0.0)
        ends = (tie.from_.area, tie.to.area) if tie else now.followed
        for revision in filter(None, (now.plan, *map(now.followed.get, ends))):
            flows = revision.result.flows_mw.get(name)
            flow = flows[revision.span.period_at(now.at)] if flows else low
            if flows and (excess := max(flow - high, low - flow)) > TOLERANCE_MW:
                yield _critical(
                    kind="overload",
                    since=max(_start(revision), now.derated_at.get(name, now.state.network_set_at)),
                    mw=excess,
                    subject=name,
                    round=revision.round.id,
                    message=f"{name!r} carries {flow:.6g} MW, {excess:.6g} MW beyond its limit."
                    if high > low
                    else f"{name!r} is out of service, and {flow:.6g} MW are scheduled on it.",
                    remedy="If no new revision takes over, have both ends reduce the flow, and open a round.",
                )
                break


def _coming_overloads(now: Situation) -> Iterator[Alarm]:
    """An outage to come that a round could not be cleared for."""
    coming = [each for each in now.outages if each.starts_at > now.at]
    timeline = now.ledger.timeline(as_of(now.at)) if coming else None
    for outage in coming if timeline and timeline.layers else ():
        assert timeline is not None
        end = outage.ends_at or max(layer.span.ends_at for layer in timeline.layers)
        for starts_at, _, layer, period in timeline.stretches(outage.starts_at, end):
            plan = layer.value if layer else None
            flows = plan.result.flows_mw.get(outage.tie) if plan and plan.round.status in DISPATCHED else None
            if plan and flows and (excess := abs(flows[period]) - (outage.limit_mw or 0.0)) > TOLERANCE_MW:
                yield (_critical if starts_at < now.at + NEAR else _warning)(
                    kind="outage-ahead",
                    since=plan.issued_at,
                    mw=excess,
                    subject=outage.tie,
                    round=plan.round.id,
                    message=f"From {starts_at:%Y-%m-%d %H:%M} UTC, {outage.tie!r} is scheduled "
                    f"{excess:.6g} MW beyond what its outage leaves. {plan.round.message}".strip(),
                    remedy="Move the outage, or remove the cause and open a round for that time.",
                )
                break


def _fallback_overloads(now: Situation) -> Iterator[Alarm]:
    """A derating changes the fallbacks only of rounds that can still be cleared."""
    exchanging = {
        name: mw for name, mw in now.fallbacks_mw.items() if any(mw.values()) and not now.followed[name]
    }
    if not (exchanging and now.derated_at):
        return
    allowed = fallbacks.fallbacks_mw(now.network, now.network.boundaries())
    for tie in (tie for tie in now.network.connections() if tie.name in now.derated_at):
        excesses = [
            (abs(mw) - abs(allowed[end.area].get(end.bus, 0.0)), end.area)
            for end in (tie.from_, tie.to)
            if end.area in allowed
            for bus, mw in exchanging.get(end.area, {}).items()
            if int(bus) == end.bus
        ]
        excess, name = max(excesses, default=(0.0, ""))
        if excess > TOLERANCE_MW:
            yield _critical(
                kind="overload",
                since=max(now.derated_at[tie.name], now.last_end),
                mw=excess,
                subject=tie.name,
                message=f"{name!r} is at a fallback {excess:.6g} MW beyond what {tie.name!r} may carry now.",
                remedy="Open a round, which tells both ends of the derating.",
            )


def _no_setpoints(now: Situation) -> Iterator[Alarm]:
    """A round that gave none, unless later ones cover its time, or one has since covered its start.

    If it had setpoints before, the alarm lasts while any of its time is left to the fallbacks.
    """
    for place, (last, *earlier) in enumerate(now.ledger.rounds):
        if not last.withdraws or last.result.status == "cancelled":
            continue
        begins, above = max(now.at, last.round.starts_at), [each[0] for each in now.ledger.rounds[:place]]
        rest = now.ledger.timeline(as_of(now.at)).stretches(begins, last.round.ends_at)
        if all(each.layer and each.layer.value in above for each in rest):
            continue
        cover, lost_at = now.ledger.planned(begins), None
        if any(not each.withdraws for each in earlier):
            lost_at = next((each.starts_at for each in rest if not each.layer), None)
        if cover and cover.issued_at > last.issued_at and not lost_at:
            continue
        shortfalls = last.result.shortfalls
        by_period = np.bincount([each.period for each in shortfalls], [abs(each.mw) for each in shortfalls])
        short_mw = float(by_period.max(initial=0.0))
        urgent_at = lost_at or (begins if short_mw and not cover else None)
        what = f"is {last.result.status}"
        if lost_at:
            since = f" from {lost_at:%Y-%m-%d %H:%M} UTC" if lost_at > now.at else ""
            what += f" and has lost its setpoints, so the fallbacks hold{since}"
        yield (_critical if urgent_at and urgent_at < now.at + NEAR else _warning)(
            kind="no-setpoints",
            since=last.issued_at,
            mw=short_mw,
            round=last.round.id,
            message=f"Round {last.round.id} {what}. {last.result.message}",
            remedy="Remove the cause, and open another round.",
        )


def _fallbacks(now: Situation) -> Iterator[Alarm]:
    for mw, fault in fallbacks.unbalanced(now.network):
        yield _warning(
            kind="unbalanced-fallbacks",
            since=max([now.state.network_set_at, *now.derated_at.values()]),
            mw=mw,
            message=f"{fault}.",
            remedy="Set a network in which each `fallback_mw` has its opposite, within any deratings.",
        )


def _unknown(now: Situation) -> Iterator[Alarm]:
    if plan := now.plan:
        for name in plan.result.unknown_flows:
            yield _critical(
                kind="unknown-flow",
                since=_start(plan),
                mw=plan.result.flows_mw[name][plan.span.period_at(now.at)],
                subject=name,
                round=plan.round.id,
                message=f"The flow on {name!r} is unknown, and may be over its limit: "
                "no offer says how a held area conducts.",
                remedy="Watch the tie's meter until that area has made an offer.",
            )


def _closed_early(now: Situation) -> Iterator[Alarm]:
    """An AC tie conducts, and the setpoints in force count on its being open."""
    if not (now.plan and now.cleared_on):
        return
    period = now.plan.span.period_at(now.at)
    planned = {tie.name for tie in now.cleared_on.ties if not tie.is_out(period)}
    opened = {each.tie for each in calendar.in_force(now.outages, now.at).values() if each.limit_mw is None}
    areas = {area.name for area in now.cleared_on.areas}
    for tie in now.network.ties:
        if (
            not tie.controllable
            and tie.name not in planned | opened
            and {tie.from_.area, tie.to.area} <= areas
        ):
            yield _critical(
                kind="unknown-flow",
                since=max(_start(now.plan), now.plan.span.start_of(period)),
                mw=0.0,
                subject=tie.name,
                round=now.plan.round.id,
                message=f"{tie.name!r} is in service, and this period was cleared without it. "
                "The real flows on the AC ties differ from those published.",
                remedy="Watch the ties' meters. Let an outage start and end where a period does.",
            )


def _insecure(now: Situation) -> Iterator[Alarm]:
    plan = now.plan
    report = plan.result.security if plan else None
    if plan and report and (report.overloads or round(report.overload_cost, 2)):
        worst = max(report.overloads, key=lambda each: each.mw, default=None)
        where = (
            f"{len(report.overloads)} case(s). The worst: {worst}"
            if worst
            else "an area that does not say which"
        )
        yield _warning(
            kind="insecure",
            since=_start(plan),
            mw=worst.mw if worst else 0.0,
            round=plan.round.id,
            message=f"One outage would leave an overload, in {where}.",
            remedy="Have the branch's operator prepare a remedy, or raise `overload_cost`.",
        )


def _shed(now: Situation) -> Iterator[Alarm]:
    """In a resident area. An agent tells of its own."""
    plan = now.plan
    for name, dispatch in plan.result.dispatches.items() if plan else ():
        assert plan is not None
        shed = np.array(dispatch.get("shed_mw") or [[]], dtype=float).sum(axis=1)
        if (mw := float(shed[plan.span.period_at(now.at) :].max(initial=0.0))) > TOLERANCE_MW:
            yield _critical(
                kind="shortage",
                since=plan.issued_at,
                mw=mw,
                subject=name,
                round=plan.round.id,
                message=f"{name!r} sheds up to {mw:.6g} MW of load under the setpoints in force.",
                remedy="Find it power, and open a round. The round's result has the buses and periods.",
            )


def _start(revision: Revision) -> datetime:
    start: datetime = max(revision.issued_at, revision.round.starts_at)
    return start
