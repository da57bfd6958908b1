"""Each participant on its own: with no exchange, or on the fixed schedules that it has today."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import gridseam
from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, GridseamError, InfeasibleError, InputError
from gridseam.core.network import Boundary, Network
from gridseam.core.setpoint import Setpoint
from gridseam.core.tolerances import SAME_MW
from gridseam.lp import Builder
from gridseam.models.base import Dispatch, Model
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.feeder import FeederModel
from gridseam.offers.setpoints import setpoint_of
from gridseam.scenario import Study
from gridseam.study.outcome import Progress, blame
from gridseam.study.windows import first_periods

DEFAULT_SHORTAGE_COST = 5000.0
"""Per MWh that a participant cannot do without, or cannot keep, where its model names no shortage cost."""

_SHORT, _SURPLUS = "emergency import", "emergency export"


@dataclass(frozen=True)
class Alone:
    dispatch: Dispatch | None
    short_mw: list[float] = field(default_factory=list)  # what it needs all the same, by period
    surplus_mw: list[float] = field(default_factory=list)
    price: float = 0.0  # of those two

    def first_periods(self, model: Model, boundary: Boundary, count: int) -> "Alone":
        dispatch = self.dispatch and first_periods(model, boundary, self.dispatch, count)
        return Alone(dispatch, self.short_mw[:count], self.surplus_mw[:count], self.price)

    @property
    def reason(self) -> str | None:
        """Why it cannot stand alone."""
        causes = [
            f"{words.format(max(mw))} in period {np.argmax(mw) + 1}"
            + (f", the worst of {count}" if (count := int(np.greater(mw, SAME_MW).sum())) > 1 else "")
            for words, mw in (
                ("is {:.6g} MW short", self.short_mw),
                ("has {:.6g} MW too much", self.surplus_mw),
            )
            if max(mw, default=0.0) > SAME_MW
        ]
        if causes:
            return f"it {', and '.join(causes)}"
        return None if self.dispatch else "no dispatch was found that keeps its schedule"


@dataclass(frozen=True, eq=False)
class EmergencyExchange(Component[Ints]):
    """Lets the exports leave their schedule, at a price that is no part of the dispatch's cost."""

    order = 2

    price: float
    buses: int

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Ints:
        """What it gets with no reserve called, it gets with one too. There it may need more."""
        zero, found = np.zeros(self.buses), list[Ints]()
        for point in (placed, *placed.points.values()):
            scheduled = builder.columns("scheduled export", zero - np.inf, zero + np.inf)
            found.append(
                builder.columns("emergency exchange", np.r_[zero, zero], np.inf, self.price).reshape(2, -1)
            )
            rows = builder.rows("schedule", zero, zero)
            builder.add(rows, [scheduled, point.columns[: self.buses]], [[1.0], [-1.0]])
            builder.add(rows, [found[0], *found[1:][-1:]], [[-1.0], [1.0]])
            point.columns = np.r_[scheduled, point.columns[self.buses :]]
        placed.make_public(np.ravel(found))
        return np.hstack(found)

    def read(self, solved: Solved, own: Any) -> dict[str, Any]:
        totals = (solved.solution.values[misses].sum(axis=1).tolist() for misses in own)
        return {"variables": [dict(zip((_SHORT, _SURPLUS), each, strict=True)) for each in totals]}


def stand_alone(study: Study, coupled: Mapping[str, Dispatch], progress: Progress) -> dict[str, Alone]:
    found = {}
    for done, (name, boundary) in enumerate(study.boundaries.items()):
        progress("Standing alone", done, len(study.models))
        # Alone, it covers its own need for reserves, and no call moves its exports.
        tables = np.zeros((4, len(boundary.buses), 1 + len(boundary.reserve), boundary.periods))
        awards = setpoint_of(boundary, boundary.buses, [], tables).awards if coupled[name].reserves_mw else {}
        schedule = Setpoint(exports_mw=scheduled_exports(study, boundary), awards=awards)
        try:
            found[name] = (
                _alone(study.models[name], boundary, schedule) if boundary.ties else Alone(coupled[name])
            )
        except GridseamError as error:
            if study.plan.compares:
                raise blame(f"{name}, alone", error) from None
            found[name] = Alone(None)
    return found


def _alone(model: Model, boundary: Boundary, schedule: Setpoint) -> Alone:
    try:
        return Alone(gridseam.dispatch(model, boundary, schedule, diagnose=False))
    except InfeasibleError:
        price = getattr(model, "shortage_cost", None) or DEFAULT_SHORTAGE_COST
    if isinstance(model, FeederModel) and model.nonlinear():  # the linear model says by how much it fails
        model = replace(model, power_flow="linear", tap_changers=False)
    relieved = model.adding(EmergencyExchange(price, len(boundary.buses)))
    dispatch = gridseam.dispatch(relieved, boundary, schedule, diagnose=False)
    short_mw, surplus_mw = ([each[key] for each in dispatch.variables] for key in (_SHORT, _SURPLUS))
    return Alone(dispatch, short_mw, surplus_mw, price)


def scheduled_exports(study: Study, boundary: Boundary) -> dict[int, list[float]]:
    exports = {bus: np.zeros(boundary.periods) for bus in boundary.buses}
    for tie in boundary.ties:
        bus, sign = boundary.own_end(tie)
        exports[bus] += sign * study.baseline_mw.get(tie.name, 0.0)
    return {bus: mw.tolist() for bus, mw in exports.items()}


def fallback_flows(network: Network) -> dict[str, Floats]:
    """By tie and feeder, and then by period: the flows that give everyone's fallback."""
    flows = {feeder.name: feeder.fallback_mw for feeder in network.feeders}
    wanted = {(area.name, bus): mw for area in network.areas for bus, mw in area.fallback_mw.items() if mw}
    ends = [(end.area, end.bus) for tie in network.ties for end in (tie.from_, tie.to)]
    if wanted.keys() & set(ends):
        places = list(dict.fromkeys(ends))
        at_ends = np.eye(len(places))[:, [places.index(end) for end in ends]]
        incidence, exports = at_ends[:, ::2] - at_ends[:, 1::2], [wanted.get(place, 0.0) for place in places]
        solved = np.linalg.lstsq(incidence, exports)[0]
        if np.abs(incidence @ solved - exports).max() > SAME_MW:
            cause = "the fallbacks at the two ends of the ties do not match, so they are no schedule"
            raise InputError(Fault(cause, "correct `fallback_mw`, or give a `baseline` table"))
        flows |= {tie.name: float(mw) for tie, mw in zip(network.ties, solved, strict=True)}
    return {
        tie.name: np.array([flows[tie.name] * (not tie.is_out(t)) for t in range(network.periods)])
        for tie in network.connections()
        if flows.get(tie.name)
    }
