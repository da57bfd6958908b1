"""Real-time rounds on actual values, laid over a window's schedule as they are in operation."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from gridseam.core.setpoint import Setpoint
from gridseam.core.timeline import Span, Timeline
from gridseam.projection.effort import Effort
from gridseam.round.handover import handed_over
from gridseam.round.plan import DayPlan
from gridseam.scenario import Study
from gridseam.study.compare import conclude
from gridseam.study.costs import grid_costs
from gridseam.study.in_process import Earlier, play_in_process
from gridseam.study.joining import joined
from gridseam.study.outcome import Outcome
from gridseam.study.result import StudyResult
from gridseam.study.windows import WindowPosition, decided, part_of, starting_from

_ORIGIN = datetime(2000, 1, 1, tzinfo=UTC)  # only differences of time count here
_MOST_SEEN = 12


def follow(
    seen: Study, schedule: Outcome, keep: int, position: WindowPosition, effort: Effort
) -> tuple[StudyResult, WindowPosition]:
    """One round for each real-time period of the first `keep` periods. It settles its difference.

    A round sees one period of the schedule ahead, and decides its own first period.
    """
    actual, terms = seen.actual, seen.network
    assert actual
    day, steps = Span(_ORIGIN, terms.periods, terms.period_minutes), actual.network.periods // terms.periods
    setpoints, plans = dict(schedule.clearing.setpoints) | schedule.passed_down, {}
    for name, dispatch in schedule.dispatches.items():
        plan = DayPlan.of(seen.models[name], day, setpoints.get(name, Setpoint(exports_mw={})), dispatch)
        plans[name] = Timeline[DayPlan]().laid(day, plan)
    flows = {f.name: setpoints[f.name].exports_mw[f.parent.bus] for f in terms.feeders}
    flows |= schedule.clearing.flows_mw
    # What was held ready is released now.
    own = {key: getattr(actual.network, key) for key in ("periods", "period_minutes", "ties", "feeders")}
    own["make_whole"] = False  # the schedule has done so
    actual = replace(actual, network=terms.trading(()).model_copy(update=own), consents=seen.consents)
    actual = replace(actual, baseline_mw={name: np.repeat(mw, steps) for name, mw in flows.items()})
    fine, results = Span(_ORIGIN, actual.network.periods, actual.network.period_minutes), []
    earlier = Earlier()
    for step in range(keep * steps):
        count = min(max(steps, 2), _MOST_SEEN, fine.periods - step)
        span, now = Span(fine.start_of(step), count, fine.period_minutes), part_of(actual, step, count)
        now = starting_from(now, position)
        now = replace(now, models={n: handed_over(model, span, plans[n]) for n, model in now.models.items()})
        rounds = play_in_process(now, effort, earlier=earlier)
        if not (rounds.best and rounds.best.cleared):
            failed = conclude(now, rounds)
            message = f"the real-time round {step + 1} does not clear: {failed.message}"
            return failed.model_copy(update={"message": message, "shortfalls": ()}), position
        position, kept = WindowPosition.after(rounds.best, 0), part_of(now, 0, 1)
        results.append(
            conclude(kept, replace(rounds, best=decided(now, kept, _as_spent(now, rounds.best))), alone={})
        )
    return joined(results), position


def _as_spent(study: Study, outcome: Outcome) -> Outcome:
    """Without the price that steers a store back to its plan, which nobody pays."""
    dispatches = dict(outcome.dispatches)
    for name, dispatch in dispatches.items():
        if dispatch.storage_mw and (own := study.models[name].grid_model()):
            cost = float(grid_costs(own.horizon(study.boundaries[name]), dispatch).sum())
            dispatches[name] = dispatch.model_copy(update={"cost": cost})
    return replace(outcome, dispatches=dispatches)
