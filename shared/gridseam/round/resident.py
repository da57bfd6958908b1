"""The hand-over for a grid that the coordinator holds itself, and that so has no agent to do it."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from gridseam.core.network import Record
from gridseam.core.timeline import Layer, Span, Timeline
from gridseam.models.base import Dispatch, Model, State
from gridseam.round.handover import handed_over
from gridseam.round.plan import DayPlan


class Inheritance(Record):
    """What a resident area's round takes from the rounds in force."""

    state: State | None = None
    plans: Sequence[tuple[Span, DayPlan]] = ()  # of the longer rounds around it, the lowest first

    def laid_on(self, model: Model, span: Span) -> Model:
        """A model whose units or stores have changed in number starts afresh."""
        if (own := model.grid_model()) is None:
            return model
        if state := self.state:
            units, stores = len(own.grid.units.on), len(own.initial_mwh)
            if len(state.output_mw) not in (0, units) or len(state.stored_mwh) != stores:
                return model
            model = model.with_state(state)
        return handed_over(model, span, Timeline([Layer(*each) for each in self.plans]))


def state_before(span: Span, earlier: Span, plan: DayPlan, dispatch: Dispatch) -> State:
    """Where the round in force leaves the units and stores as another starts."""
    period = earlier.period_at(span.starts_at - timedelta.resolution)
    state, early_h = (
        dispatch.state(period),
        (earlier.start_of(period + 1) - span.starts_at) / timedelta(hours=1),
    )
    return state.model_copy(
        update={
            "hours_on": [float(np.sign(each)) * max(abs(each) - early_h, 1e-6) for each in state.hours_on],
            "stored_mwh": plan.level_at(earlier, span.starts_at).tolist() if plan.levels_mwh else [],
        }
    )
