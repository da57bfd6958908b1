"""The limits in the coordinator's program that have a shadow price: of ties, and of flows after an outage."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gridseam.clearing.market import Market
from gridseam.core.outages import LEAST_SHADOW_PRICE, BindingLimit, Branch
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Solution


def binding_limits(
    market: Market,
    solution: Solution,
    setpoints: Mapping[str, Setpoint],
    flows_mw: Mapping[str, Sequence[float]],
) -> list[BindingLimit]:
    after_outages = market.guard.limits(solution) if market.guard else []
    return [*_of_ties(market, solution, setpoints, flows_mw), *after_outages]


def _of_ties(
    market: Market,
    solution: Solution,
    setpoints: Mapping[str, Setpoint],
    flows_mw: Mapping[str, Sequence[float]],
) -> Iterator[BindingLimit]:
    scheduled = market.ties.by_name(np.abs(solution.reduced_costs))
    for tie in market.network.ties:
        if tie.name in scheduled:
            prices = scheduled[tie.name]
        else:  # a leaf's only tie, whose limit is all that can part the prices at its ends
            sending, receiving = (setpoints[end.area].prices[end.bus] for end in (tie.from_, tie.to))
            prices = np.abs(np.subtract(receiving, sending)).tolist()
        for period, price in enumerate(prices):
            if price <= LEAST_SHADOW_PRICE:
                continue
            own, mw = tie.by_period.get(period), abs(flows_mw[tie.name][period])
            if not (own and (own.out or own.flow_mw is not None)):
                yield BindingLimit(
                    branch=Branch(name=tie.name), period=period, flow_mw=mw, limit_mw=mw, shadow_price=price
                )
