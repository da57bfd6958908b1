"""The certificate by acknowledgement.

At the cleared prices, the ties and every exact offer are at their best. By weak duality, a joint dispatch
can therefore save at most the sum of the profits that the other participants forgo at those prices.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from gridseam.arrays import Floats, Ints
from gridseam.consent import Consent
from gridseam.errors import GridseamError
from gridseam.lp import Builder, LinearProgram, Solver
from gridseam.models.base import Model
from gridseam.network import Boundary
from gridseam.offer import AnyOffer, Setpoint
from gridseam.offers.dispatch import dispatch, prices_at, values_at
from gridseam.offers.tie_limits import build_within_reach
from gridseam.offers.tier import TierModel
from gridseam.privacy.veil import bounds_costs, is_blurred

Numbers = Mapping[str, float | None]
"""By participant whose offer `needs_number`: the profit that it forgoes, or None if it has not said."""

# Added to the sum, as a share of the cost, for the rounding of the prices.
_ROUNDING = 1e-8
# As in a dispatch: a setpoint may lie outside what a model can do by a solver's rounding.
_LEEWAYS_MW = (0.0, 1e-7, 1e-5)


class Tightened(NamedTuple):
    lower_bound: float | None
    gap: float | None
    forgone_profit: float | None


def needs_number(offer: AnyOffer) -> bool:
    """An exact offer with true costs forgoes nothing."""
    return offer.blurred or not offer.exact


def forgone_profit(
    model: Model,
    boundary: Boundary,
    setpoint: Setpoint,
    consent: Consent | None = None,
    *,
    offered_cost: float | None = None,
    below: Numbers = MappingProxyType({}),
) -> float | None:
    """What the true model could gain by leaving its setpoint at the cleared prices, over all periods.

    Unless its offer was blurred, the gain counts from `offered_cost`, so that the coordinator can take it
    off the cost that it knows. `below` has the numbers of a tier's feeders. None: it cannot be known.
    """
    consent = consent or Consent()
    if not consent.send_forgone_profit:
        return None
    offered_cost = None if is_blurred(model, consent) else offered_cost
    offers = model.offers if isinstance(model, TierModel) else {}
    bought = [name for name, offer in offers.items() if not bounds_costs(offer)]
    passed_up = _sum([below.get(name) for name in bought])
    if passed_up is None:
        return None
    try:
        handed_down = dispatch(model, boundary, setpoint, diagnose=False).setpoints if bought else {}
        trader = _Trader(boundary, setpoint, {name: handed_down[name] for name in bought})
        best, held = trader.trade(model.relaxed(), pinned=False), trader.trade(model, pinned=True)
    except GridseamError:
        return None
    if best is None or held is None:
        return None
    # A model that has changed since its offer may cost more than it said.
    cost = held.cost if offered_cost is None else max(offered_cost, held.cost)
    gain = max(0.0, cost - held.income - (best.cost - best.income))
    return _coarsened(gain, consent.price_blur**2 * abs(cost) / 4) + passed_up


def tightened(cost: float | None, lower_bound: float | None, forgone: Numbers, *, blurred: bool) -> Tightened:
    """A clearing's certificate, with what the acknowledgements add to it.

    Blurred costs are estimates, so there the saving is certified, as a share of them, but not the optimum.
    """
    saving = _sum(list(forgone.values()))
    if cost is None:
        return Tightened(lower_bound, None, None)
    savings = [] if lower_bound is None or blurred else [cost - lower_bound]
    savings += [] if saving is None else [saving + _ROUNDING * abs(cost)]
    if not savings:
        return Tightened(None, None, None)
    least = min(savings)
    gap = least / abs(cost) if cost else None if least else 0.0
    return Tightened(None if blurred else cost - least, gap, saving)


def bound_of_study(
    total_cost: float, cleared_cost: float | None, forgone: Numbers, *, blurred: bool
) -> float | None:
    """The lower bound for one who knows the true `total_cost`, as no coordinator does."""
    return tightened(total_cost if blurred else cleared_cost, None, forgone, blurred=False).lower_bound


class _Trade(NamedTuple):
    cost: float
    income: float


@dataclass(frozen=True)
class _Trader:
    """Trades at the setpoint's prices. A tier also buys from the feeders that answer for themselves."""

    boundary: Boundary
    setpoint: Setpoint
    bought: Mapping[str, Setpoint]

    def trade(self, model: Model, *, pinned: bool) -> _Trade | None:
        """The most profitable trade, or the one that was cleared. None if there is no such trade."""
        program, columns, terms = self._program(model)
        prices, targets, reach = terms
        if np.isnan(terms).any():
            return None
        solver, hours = Solver(program), self.boundary.period_hours
        solver.set_costs(columns, program.cost[columns] - prices)
        for leeway in _LEEWAYS_MW if pinned else (0.0,):
            if pinned:
                solver.set_bounds(columns, targets - leeway * reach, targets + leeway * reach)
            solution = solver.solve()
            if solution.status == "optimal":
                cost = program.cost @ solution.values + program.offset
                return _Trade(hours * float(cost), hours * float(prices @ solution.values[columns]))
        return None

    def _program(self, model: Model) -> tuple[LinearProgram, Ints, Floats]:
        """With the traded columns, and for each its price, its cleared value, and its units in one MW."""
        names = []
        if isinstance(model, TierModel):
            names = [feeder.name for feeder in model.feeders]
            model = replace(
                model, offers={n: offer for n, offer in model.offers.items() if n not in self.bought}
            )
        builder = Builder()
        periods = model.build(builder, self.boundary)
        program = build_within_reach(builder, self.boundary, periods)
        columns, terms = [], []
        for t, period in enumerate(periods):
            axes = period.coordinates
            reach = [1 / axis.role.mw_per_unit for axis in axes]
            columns += period.columns.tolist()
            terms += zip(
                prices_at(axes, self.setpoint, t), values_at(axes, self.setpoint, t), reach, strict=True
            )
            for i, name in enumerate(names):
                if point := self.bought.get(name):
                    (price,), (export,) = point.prices.values(), point.exports_mw.values()
                    columns.append(period.parts["feeders"][i])
                    terms.append((-price[t], export[t], 1.0))
                    held = period.parts["substations"][i]
                    program.row_lower[held], program.row_upper[held] = -np.inf, np.inf
        return program, np.array(columns, dtype=np.int64), np.reshape(terms, (-1, 3)).T


def _coarsened(gain: float, grain: float) -> float:
    """Rounded up to a power of two near `grain`, and never to 0: the exact figure would undo the blur."""
    if not grain:
        return gain
    grain = 2.0 ** math.floor(math.log2(grain))
    return grain * (math.floor(gain / grain) + 1)


def _sum(numbers: list[float | None]) -> float | None:
    return None if None in numbers else math.fsum(number or 0.0 for number in numbers)
