"""Cars, heat pumps, batteries and PV in one form: a draw of power that fills a level of energy."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.tolerances import NO_RANGE_MW


@dataclass(frozen=True, eq=False)
class DeviceFleet:
    """Tables are [device, period]. A device draws p from `low` to `high` MW, and then

        level = kept * level before + hours * (p * charging if p > 0 else p / feeding) - drain

    must lie from `least` to `most` MWh.
    """

    bus: Ints  # rows
    owner: Ints  # a unit whose cost has several segments is several rows here, and one device
    initial: Floats
    charging: Floats
    feeding: Floats
    low: Floats
    high: Floats
    drain: Floats
    least: Floats
    most: Floats
    charge_cost: Floats  # per MWh, with the period's weight
    feed_cost: Floats
    wish: Floats  # what it would draw if nobody steered it
    kept: Floats
    hours: Floats

    @classmethod
    def of(cls, bus: Ints, hours: Floats, **given: Any) -> Self:
        """What is not given has no losses, no costs and no limits."""
        count, shape = len(bus), (len(bus), len(hours))
        own = {"owner": np.arange(count), "initial": 0.0, "charging": 1.0, "feeding": 1.0}
        tables: dict[str, Any] = dict.fromkeys(
            ("low", "high", "drain", "charge_cost", "feed_cost", "wish"), 0.0
        )
        tables |= {"least": -np.inf, "most": np.inf, "kept": 1.0, "hours": hours}
        columns = {key: np.full(count, given.get(key, blank)) for key, blank in own.items()}
        columns |= {key: np.full(shape, given.get(key, blank), float) for key, blank in tables.items()}
        return cls(bus=bus, **columns)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(filled := [part for part in parts if len(part)]) < 2:
            return (filled or parts)[0]
        columns = {f.name: np.concatenate([getattr(p, f.name) for p in filled]) for f in fields(cls)}
        firsts = np.cumsum([0, *(part.owner.max() + 1 for part in filled)])
        columns["owner"] = np.concatenate([p.owner + first for p, first in zip(filled, firsts, strict=False)])
        return cls(**columns)

    def take(self, rows: Ints) -> Self:
        return type(self)(**{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def periods(self) -> int:
        return int(self.low.shape[1])

    @cached_property
    def free(self) -> Bools:
        """Where a device is present, and has a choice."""
        return np.asarray(self.high - self.low > NO_RANGE_MW)

    @cached_property
    def buses(self) -> Ints:
        """The rows of those that have a device."""
        return np.unique(self.bus)

    def by_bus(self, table: Floats) -> Floats:
        """From [device, period] to [one of `buses`, period]."""
        return np.asarray(_summed(np.searchsorted(self.buses, self.bus), table))

    def present(self) -> Floats:
        """[one of `buses`, period]: how many devices have a choice."""
        _, first, owner = np.unique(self.owner, return_index=True, return_inverse=True)
        free = np.zeros(self.free.shape, np.int32)
        free[first] = _summed(owner, self.free.astype(np.int32)) > 0
        return self.by_bus(free.astype(float))

    def holding(self, held: Bools, plan: Floats) -> Self:
        """The fleet that keeps to a plan wherever it is `held`. The plan must be one that it can follow."""
        return replace(self, low=np.where(held, plan, self.low), high=np.where(held, plan, self.high))

    def gains(self, draw: Floats, period: int | slice = slice(None)) -> Floats:
        """What each draw adds to its level."""
        charging, feeding = (
            each if draw.ndim == 1 else each[:, None] for each in (self.charging, self.feeding)
        )
        return np.asarray(self.hours[:, period] * np.where(draw > 0, draw * charging, draw / feeding))

    def cost(self, draw: Floats) -> float:
        """Per hour, and summed over the periods."""
        return float((self.charge_cost * draw.clip(min=0) - self.feed_cost * draw.clip(max=0)).sum())

    def steady(self) -> Floats:
        """A plan: in each period, the draw nearest to its wish that leaves the rest possible."""
        least, most, plan = self.least.copy(), self.most.copy(), np.empty_like(self.low)
        falls, rises = self.gains(self.low) - self.drain, self.gains(self.high) - self.drain
        for t in range(self.periods - 1, 0, -1):
            least[:, t - 1] = np.maximum(least[:, t - 1], (least[:, t] - rises[:, t]) / self.kept[:, t])
            most[:, t - 1] = np.minimum(most[:, t - 1], (most[:, t] - falls[:, t]) / self.kept[:, t])
        level = self.initial
        for t in range(self.periods):
            idle = self.kept[:, t] * level - self.drain[:, t]
            gain = np.clip(self.gains(self.wish[:, t], t), least[:, t] - idle, most[:, t] - idle)
            draw = np.where(gain > 0, gain / self.charging, gain * self.feeding) / self.hours[:, t].clip(
                min=1e-9
            )
            plan[:, t] = draw.clip(self.low[:, t], self.high[:, t])
            level = idle + self.gains(plan[:, t], t)
        return plan


def _summed(groups: Ints, table: Any) -> Any:
    """The sum of each group's rows."""
    count = len(groups)
    shape = groups.max(initial=-1) + 1, count
    return sparse.csc_array((np.ones(count, table.dtype), groups, np.arange(count + 1)), shape) @ table
