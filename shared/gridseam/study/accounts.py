"""Who pays whom in each period of a study, and what each participant gains on standing alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.network import Tie
from gridseam.core.setpoint import Setpoint
from gridseam.grids.series import by_period
from gridseam.models.base import Dispatch
from gridseam.round.settle import metered_mw, prices_at
from gridseam.scenario import Study
from gridseam.study.alone import Alone
from gridseam.study.costs import period_costs, shortage_costs
from gridseam.study.outcome import Outcome
from gridseam.study.result import Benefit, PeriodBenefits


@dataclass(frozen=True)
class Accounts:
    """By period. Payments and rents are for the difference from the baseline, and sum to 0."""

    revenues: dict[str, Floats]  # by participant: all its exports at its prices
    payments: dict[str, Floats]
    rents: dict[str, Floats]  # by tie and feeder, with any tariff
    product_rents: dict[str, Floats]  # by reserve and cap, over all ties


def settle_study(study: Study, best: Outcome, setpoints: Mapping[str, Setpoint]) -> Accounts:
    network, rents = study.network, {}
    hours, nothing = network.period_hours, np.zeros(network.periods)
    revenues = dict.fromkeys(network.participants, nothing)
    products = dict.fromkeys(network.products, nothing)
    for name, setpoint in setpoints.items():
        for trade in (trade for trade in setpoint.trades() if trade.prices):
            revenues[name] = revenues[name] + (income := hours * np.array(trade.income))
            if trade.product in products:
                products[trade.product] = products[trade.product] - income
    scheduled = dict.fromkeys(network.participants, nothing)
    for tie in network.connections():
        flow = np.array(best.clearing.flows_mw.get(tie.name) or setpoints[tie.name].exports_mw[tie.to.bus])
        sending, receiving = (hours * np.array(prices_at(tie, end, setpoints)) for end in (tie.from_, tie.to))
        inner = hours * _rent_behind_the_border(study, tie, best.dispatches[tie.to.area], flow)
        before = study.baseline_mw.get(tie.name, nothing)
        revenues[tie.to.area] = revenues[tie.to.area] - inner
        sent, received = metered_mw(tie, flow, best.clearing.tie_losses_mw.get(tie.name))
        rents[tie.name] = receiving * (received - before) - sending * (sent - before) + inner
        scheduled[tie.from_.area] = scheduled[tie.from_.area] + sending * before
        scheduled[tie.to.area] = scheduled[tie.to.area] - receiving * before
    return Accounts(revenues, {name: revenues[name] - scheduled[name] for name in revenues}, rents, products)


def _rent_behind_the_border(study: Study, tie: Tie, dispatch: Dispatch, flow_mw: Floats) -> Floats | float:
    """Per hour. Where a split has moved a line into the receiving area, what it earns is still the tie's."""
    split, own = study.split, study.models[tie.to.area].grid_model()
    if not (split and own and dispatch.bus_prices) or tie.to.bus in split.whole.buses.number:
        return 0.0
    delivered, cost = flow_mw, 0.0
    if tie.name in split.tie_rows:
        end = split.whole.branches.to_bus[split.tie_rows[tie.name]]
    else:
        line = split.whole.dc_lines[row := split.dc_tie_rows[tie.name]]
        share, price = (
            by_period(split.whole, "dc_lines", key)[:, row] for key in ("loss_share", "cost_per_mwh")
        )
        end, delivered, cost = line.to_bus, flow_mw * (1 - share) - line.loss_mw, own.cost_scale * price
    near, far = np.array(dispatch.bus_prices)[:, own.grid.positions(np.array([tie.to.bus, end]))].T
    return np.asarray(far * delivered - (near + cost) * flow_mw)


def benefit(study: Study, name: str, coupled: Dispatch, alone: Alone, payments: Floats) -> Benefit:
    assert alone.dispatch
    model, boundary = study.models[name], study.boundaries[name]
    hours, own = boundary.period_hours, model.grid_model()

    def costs(dispatch: Dispatch) -> Floats:
        found = period_costs(model, boundary, dispatch) + shortage_costs(model, boundary, dispatch)
        for each in dispatch.security.overloads if dispatch.security and boundary.security else ():
            found[each.period] += (
                each.mw * hours * (boundary.security.overload_cost if boundary.security else 0)
            )
        return np.asarray(found)

    def curtailed_mwh(dispatch: Dispatch) -> float:
        unused = own.horizon(boundary).curtailment_mw(np.array(dispatch.generation_mw)) if own else None
        return 0.0 if unused is None else hours * float(unused.sum())

    missing = np.add(alone.short_mw or 0.0, alone.surplus_mw or 0.0)
    cost, cost_alone = costs(coupled), costs(alone.dispatch) + hours * alone.price * missing
    series = {
        "cost_alone": cost_alone,
        "cost": cost,
        "payments": payments,
        "gain": cost_alone - cost + payments,
    }
    return Benefit(
        **{key: float(values.sum()) for key, values in series.items()},
        curtailed_mwh=curtailed_mwh(coupled),
        curtailed_alone_mwh=curtailed_mwh(alone.dispatch),
        short_mwh=hours * float(np.sum(coupled.shed_mw)),
        short_alone_mwh=hours * float(np.sum(alone.dispatch.shed_mw) + sum(alone.short_mw)),
        surplus_alone_mwh=hours * sum(alone.surplus_mw),
        by_period=PeriodBenefits(**{key: values.tolist() for key, values in series.items()}),
    )
