"""A study's result, as `gridseam run` and `gridseam demo` print it."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridseam.core.outages import SecurityReport
from gridseam.core.setpoint import Setpoint
from gridseam.study.result import ParticipantResult, StudyResult, Window
from gridseam.study.summary import COARSE_CHORDS
from gridseam_cli.terminal import out
from gridseam_cli.views.figures import amount, show_facts, show_notes, show_table, span
from gridseam_pages.formats import size

_MOST_LISTED = 8


def show_result(result: StudyResult) -> None:
    if result.status == "cleared":
        _show_cleared(result)
    else:
        _show_failed(result)
    if result.notes:
        out.print()
        show_notes(result.notes)


def _show_cleared(result: StudyResult) -> None:
    rows = [row for name, entry in result.participants.items() for row in _rows(result, name, entry)]
    headers = ("Participant", "Bus", "Export\n(MW)", "Price\n(/MWh)", "Cost", "Standing\nalone", "Sent")
    if len(result.participants) > 1:
        has_alone = any(any(row[5:6]) for row in rows)
        header, *lines = (row if has_alone else row[:5] + row[6:] for row in (headers, *rows))
        show_table(header, lines)
    if result.ties:
        ties = []
        for name, tie in result.ties.items():
            limit = "none" if tie.limit_mw is None else amount(tie.limit_mw).removesuffix(".00")
            hours = (
                f" {tie.is_full().sum() * result.terms.period_hours:,g} h" if result.terms.periods > 1 else ""
            )
            ends = (f"{end.area} {_bus(result, end.area, end.bus)}" for end in (tie.from_, tie.to))
            rent = amount(tie.congestion_rent)
            ties.append(
                (
                    name,
                    *ends,
                    span(tie.flow_mw),
                    f"{limit} (full{hours})" if tie.is_full().any() else limit,
                    rent,
                )
            )
        show_table(("Tie", "From", "To", "Flow (MW)", "Limit (MW)", "Rent"), ties, names=3)
    if rows := list(_products(result)):
        show_table(("Participant", "Product", "Need", "Holds or uses", "Price"), rows, names=2)
    if result.benefits:
        keys = ("cost_alone", "cost", "payments", "gain")
        rows = [(name, *(amount(getattr(own, key)) for key in keys)) for name, own in result.benefits.items()]
        show_table(("Participant", "Cost alone", "Cost joined", "Receives", "Gain"), rows)
    if result.security and result.security.overloads:
        rows = [
            (
                str(each.branch),
                str(each.outage),
                str(each.period + 1),
                amount(each.mw, 3),
                amount(each.limit_mw),
            )
            for each in result.security.overloads
        ]
        show_table(("Overloaded", "After the loss of", "Period", "By (MW)", "Limit (MW)"), rows, names=2)
    if result.limits and result.security and not result.windows:
        dearest = sorted(result.limits, key=lambda each: -each.shadow_price)[:_MOST_LISTED]
        rows = [
            (str(e.branch), str(e.outage or ""), str(e.period + 1), amount(e.flow_mw), amount(e.shadow_price))
            for e in dearest
        ]
        show_table(
            ("Binding limit", "After the loss of", "Period", "Flow (MW)", "Shadow price"), rows, names=2
        )
    show_facts([*_costs(result), *_commitment(result), *_savings(result), *_facts(result)])


def _products(result: StudyResult) -> Iterator[tuple[str, ...]]:
    for name, entry in result.participants.items():
        for product, needs in (entry.reserve_needs_mw or {}).items():
            prices = (entry.reserve_prices or {}).get(product)
            yield name, product, span(needs), span(entry.held_mw(product)), span(prices)
        for trade in Setpoint(exports_mw={}, awards=entry.awards or {}).trades():
            if trade.product not in (entry.reserve_needs_mw or {}):
                yield name, trade.product, "", span(trade.amounts), span(trade.prices)


def _bus(result: StudyResult, participant: str, bus: int) -> str:
    return result.bus_name(participant, bus) or str(bus)


def _rows(result: StudyResult, name: str, entry: ParticipantResult) -> Iterator[tuple[str, ...]]:
    alone = (
        ("cannot" if entry.cannot_stand_alone else "")
        if entry.stand_alone_cost is None
        else amount(entry.stand_alone_cost)
    )
    totals = (amount(entry.cost), alone, size(entry.upload_bytes) if entry.uploads else "resident")
    exports, prices = entry.exports_mw or {}, entry.prices or {}
    if len(exports) > 3:
        net = [sum(values) for values in zip(*exports.values(), strict=True)]
        every_price = [price for series in prices.values() for price in series]
        lines = [(f"all {len(exports)}", span(net), span(every_price))]
    else:
        lines = [(_bus(result, name, bus), span(mw), span(prices.get(bus))) for bus, mw in exports.items()]
    for position, line in enumerate(lines or [("", "", "")]):
        yield ("", *line) if position else (name, *line, *totals)


def _costs(result: StudyResult) -> Iterator[tuple[str, str]]:
    periods = f" over {result.terms.periods} periods" if result.terms.periods > 1 else ""
    yield "Total cost", amount(result.total_cost) + periods
    cost, chords = result.total_cost or 0.0, result.chord_error or 0.0
    if result.tariff_cost:
        yield "Tariffs", f"{amount(result.tariff_cost)} of that"
    if result.shortage_cost is not None:
        shed = sum(sum(map(sum, each.shed_mw or ())) for each in result.participants.values())
        mwh = f", for {amount(shed * result.terms.period_hours)} MWh of load that is shed" if shed else ""
        yield "Shortage cost", f"{amount(result.shortage_cost)} more{mwh}" if result.shortage_cost else "none"
    if result.windows:
        yield from _windows(result.windows)
        if real := result.real_time:
            short = f", and {amount(real.shortage_cost)} for shortage" if real.shortage_cost else ""
            yield "In real time", f"{amount(real.total_cost)}{short}, in {real.rounds:,} rounds"
    elif result.gap is None:
        yield "Gap", "unknown: some participant's costs have no proved lower bound"
    else:
        label = "Gap on the chords" if chords > COARSE_CHORDS * abs(cost) else "Certified gap"
        which = "dispatch this secure" if result.security else "dispatch"
        yield label, f"{result.gap:.1e}: no {which} costs less than {amount(result.lower_bound)}"
    if chords >= 0.005:
        yield "Chords", f"add at most {amount(chords)} to the optimum on the true cost curves"
    if result.security:
        yield from _security(result.security)
    if result.joint_cost is not None:
        joint = result.joint_cost + (result.joint_overload_cost or 0.0) + (result.joint_shortage_cost or 0.0)
        excess = (cost + (result.overload_cost or 0.0) + (result.shortage_cost or 0.0) - joint) / (
            abs(joint) or 1
        )
        both = (
            " with overloads" if result.security else " with shortage" if result.joint_shortage_cost else ""
        )
        label = "Joint optimum" if result.joint_lower_bound is None else "Joint solve"
        yield label, f"{amount(joint)}{both}, a relative difference of {abs(excess):.1e}"
        if result.joint_lower_bound is not None:
            yield "", f"it proves a lower bound of {amount(result.joint_lower_bound)}"
    if check := result.outage_check:
        verdict = f"{len(check.differences):,} differences" if check.differences else "the same overloads"
        yield "Outage check", f"a power flow of the whole grid after each outage finds {verdict}"


def _windows(windows: Sequence[Window]) -> Iterator[tuple[str, str]]:
    gaps = [each.gap for each in windows if each.gap is not None]
    proved = f", each with a certified gap of at most {max(gaps):.1e}" if len(gaps) == len(windows) else ""
    yield "Windows", f"{len(windows):,}{proved}"
    if off := [abs(w.objective / w.joint_objective - 1) for w in windows if w.joint_objective]:
        yield "Joint solves", f"a relative difference of at most {max(off):.1e} in any window"


def _commitment(result: StudyResult) -> Iterator[tuple[str, str]]:
    tables = [entry.committed for entry in result.participants.values() if entry.committed]
    if tables:
        on = np.hstack(tables)
        starts, counts = int((np.diff(on, axis=0) > 0).sum()), on.sum(axis=1).tolist()
        later = f", with {starts:,} start{'s' * (starts != 1)} after the first period" if len(on) > 1 else ""
        yield "Units on", f"{span(counts, 0)} of {on.shape[1]:,}{later}"
    entries = result.participants.items()
    if losses := [f"{name} {amount(each.loss_at_prices)}" for name, each in entries if each.loss_at_prices]:
        yield "Units lose", f"at these prices: {_some(losses)}"
    if result.broken_rules is not None:
        yield "Rule check", _some(result.broken_rules) or "no unit breaks a limit, a ramp or a least time"


def _savings(result: StudyResult) -> Iterator[tuple[str, str]]:
    entries = result.participants
    if result.saving is not None and result.stand_alone_cost and len(entries) > 1:
        share = result.saving / abs(result.stand_alone_cost)
        yield "Saving", f"{amount(result.saving)} ({share:.2%}) on standing alone"
    if result.benefits and result.saving is not None:
        gains = sum(each.gain for each in result.benefits.values())
        yield "", f"{amount(gains)} in gains, and {amount(result.saving - gains)} in congestion rent"
    reasons = [
        f"{name}: {each.cannot_stand_alone}" for name, each in entries.items() if each.cannot_stand_alone
    ]
    if reasons:
        priced = (
            "That is priced as shortage"
            if result.benefits
            else "--benefits prices that, and gives the saving"
        )
        yield "Not alone", f"{_some(reasons)}. {priced}"


def _security(report: SecurityReport) -> Iterator[tuple[str, str]]:
    count = len({each.branch for each in report.overloads})
    overloads = f"{amount(report.overload_cost)} more, on {count:,} branch{'es' * (count > 1)}"
    yield "Overload cost", overloads if count else "none: no outage that is covered overloads a branch"
    if report.security_cost is not None:
        yield "Cost of security", f"{amount(report.security_cost)} of the total cost"
    splitting = [str(each.branch) for each in report.uncovered if each.reason == "splits"]
    others = [str(each) for each in report.uncovered if each.reason != "splits"]
    if splitting:
        yield "Not covered", f"outages that would split the grid: {_some(splitting)}"
    if others:
        yield "" if splitting else "Not covered", _some(others)


def _facts(result: StudyResult) -> Iterator[tuple[str, str]]:
    uploads = sum(entry.uploads for entry in result.participants.values())
    if result.curtailed_mwh:
        yield "Curtailed", f"{amount(result.curtailed_mwh)} MWh"
    if losses := [mw for entry in result.participants.values() for mw in entry.losses_mw or ()]:
        yield "AC losses", f"{sum(losses) * result.terms.period_hours:.4f} MWh"
    if losses := [mw for tie in result.ties.values() for mw in tie.losses_mw or ()]:
        yield "Tie losses", f"{amount(sum(losses) * result.terms.period_hours)} MWh"
    if result.bus_prices:
        yield "Bus prices", span([price for prices in result.bus_prices for price in prices]) + " per MWh"
    if len(result.participants) == 1:
        reached = [
            limit
            for entry in result.participants.values()
            for limits in entry.binding or ()
            for limit in limits
        ]
        yield "Limits reached", _some(list(dict.fromkeys(reached))) or "none in the network"
    if uploads:
        sent = size(sum(entry.upload_bytes for entry in result.participants.values()))
        rounds = "1 round" if result.rounds == 1 else f"{result.rounds} rounds"
        yield "Uploads", f"{uploads:,} in {rounds}, {sent} in all"
    checks = [entry.ac_check for entry in result.participants.values() if entry.ac_check]
    if checks:
        error = max((pu for check in checks for pu in check.voltage_error_pu if pu is not None), default=0.0)
        lost_mwh = sum(mw or 0.0 for check in checks for mw in check.losses_mw) * result.terms.period_hours
        broken = sum(len(check.violations) for check in checks)
        yield (
            "AC check",
            f"losses {lost_mwh:.3f} MWh, voltages off by up to {error:.4f} p.u., {broken} limits broken",
        )
    seconds = result.seconds
    parts = f"slowest projection {seconds.projection_max:.3f}, coordination {seconds.coordination:.3f}"
    yield "Seconds", f"{parts}, wall {seconds.wall:.1f}" if uploads else f"{seconds.coordination:.3f}"
    if seconds.joint is not None:
        yield "", f"joint solve {seconds.joint:.3f}"
    if len(result.participants) == 1:
        yield "Dispatch", "--json or --csv DIR gives each unit's output"


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return "; ".join(names[:_MOST_LISTED]) + (f"; and {more:,} more" if more > 0 else "")


def _show_failed(result: StudyResult) -> None:
    out.print(f"{result.status.capitalize()}:", style="bold red", end=" ")
    out.print(result.message, soft_wrap=True)
    if result.shortfalls:
        out.print()
        rows = [
            (s.participant, _bus(result, s.participant, s.bus), str(s.period + 1), amount(s.mw, 3))
            for s in result.shortfalls
        ]
        show_table(("Participant", "Bus", "Period", "Short (MW)"), rows)
    facts = [("Ties at their limit", _some(result.limiting_ties))] if result.limiting_ties else []
    if result.joint_status:
        facts.append(("Joint solve", amount(result.joint_cost) or result.joint_status))
    show_facts(facts)
