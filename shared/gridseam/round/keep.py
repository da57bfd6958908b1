"""Clearing a round so that it changes no more of what is in force than it must."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from gridseam.clearing import Clearing
from gridseam.clearing.certificate import certify
from gridseam.clearing.commitment import Switches
from gridseam.core.network import Network, TiePeriod
from gridseam.core.setpoint import Setpoint
from gridseam.core.tolerances import SAME_MW
from gridseam.round.clear import Cleared

Flows = Mapping[str, Sequence[float]]
Clear = Callable[[Network, Switches | None], Cleared]

_SAME_COST = 1e-9  # as a share of the costs


class _Kept(Cleared):
    @property
    def certifying(self) -> list[str]:
        """Profits that are forgone at prices from another clearing would prove nothing."""
        return []


def clear_again(
    clear: Clear, network: Network, earlier: Clearing, untouched: Collection[int], past: int
) -> Cleared:
    """Keep flows and switches in the untouched periods or, if nothing else fits, in the first `past` alone.

    The lower bound is that of the round with nothing kept, so the gap includes what the keeping costs.
    """
    free = clear(network, None)
    for periods in dict.fromkeys((tuple(untouched), tuple(range(past)))):
        switches = _switches(earlier, periods)
        same = _agrees(free.clearing, earlier.flows_mw, periods) and switches == _switches(
            free.clearing, periods
        )
        if same or free.clearing.status != "cleared":
            return free
        kept = clear(_pinned(network, earlier.flows_mw, periods), switches)
        if kept.clearing.status == "cleared":
            return _priced(kept, free.clearing, earlier, periods)
    return free


def clear_from(clear: Clear, network: Network, baseline_mw: Flows) -> Cleared:
    """Of several schedules that cost the same, take the baseline, so that nobody moves for nothing."""
    free, periods = clear(network, None), range(network.periods)
    found = free.clearing
    if found.objective is None or _agrees(found, baseline_mw, periods):
        return free
    for tie in network.connections():
        low, high = np.transpose(tie.flow_ranges_mw(network))
        flows = np.array(baseline_mw.get(tie.name, np.nan))
        if not ((low - SAME_MW <= flows) & (flows <= high + SAME_MW)).all():
            return free
    kept = clear(_pinned(network, baseline_mw, periods), _switches(found, periods))
    cost, scale = kept.clearing.objective, sum(map(abs, found.costs.values()))
    if (
        cost is None
        or cost > found.objective + _SAME_COST * scale
        or kept.offers.keys() != free.offers.keys()
    ):
        return free
    return _priced(kept, found, found, periods)


def _agrees(clearing: Clearing, flows_mw: Flows, periods: Collection[int]) -> bool:
    shared = clearing.flows_mw.keys() & flows_mw.keys()
    return all(
        abs(clearing.flows_mw[name][t] - flows_mw[name][t]) <= SAME_MW for name in shared for t in periods
    )


def _switches(clearing: Clearing, periods: Collection[int]) -> dict[str, list[list[Any]]]:
    """NaN in the other periods leaves them open."""
    return {
        name: [[*row] if t in periods else [math.nan] * len(row) for t, row in enumerate(setpoint.switches)]
        for name, setpoint in clearing.setpoints.items()
        if setpoint.switches
    }


def _pinned(network: Network, flows_mw: Flows, periods: Collection[int]) -> Network:
    def states(name: str, known: Mapping[int, TiePeriod]) -> dict[str, object]:
        fixed = {
            t: known.get(t, TiePeriod()).model_copy(update={"flow_mw": flows_mw[name][t]})
            for t in (periods if name in flows_mw else ())
        }
        return {"by_period": {**known, **fixed}}

    lines = {
        key: [line.model_copy(update=states(line.name, line.by_period)) for line in getattr(network, key)]
        for key in ("ties", "feeders")
    }
    return network.model_copy(update=lines)


def _priced(kept: Cleared, free: Clearing, source: Clearing, periods: Collection[int]) -> Cleared:
    """A pinned flow leaves its prices open, so those periods take theirs from `source`."""

    def spliced(own: Setpoint, other: Setpoint | None) -> Setpoint:
        tables = {
            key: {
                bus: [theirs[t] if t in periods else price for t, price in enumerate(series)]
                for bus, series in getattr(own, key).items()
                for theirs in [getattr(other, key, {}).get(bus, series)]
            }
            for key in ("prices", "angle_prices")
        }
        return own.model_copy(update=tables)

    clearing = kept.clearing
    setpoints = {name: spliced(own, source.setpoints.get(name)) for name, own in clearing.setpoints.items()}
    bound = certify(clearing.objective, free.lower_bound)._asdict()
    return _Kept(clearing.model_copy(update={"setpoints": setpoints} | bound), kept.offers)
