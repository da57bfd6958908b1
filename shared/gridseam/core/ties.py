"""The lines between participants, and the limits on their flows."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from gridseam.core.records import MAX_POWER_MW, Bus, Limit, Name, Power, Record, is_absent, is_empty
from gridseam.core.terms import Coupling, Terms
from gridseam.core.tolerances import ROUNDING_MW


class Terminal(Record):
    """One end of a tie."""

    area: Name
    bus: Bus


class TiePeriod(Record):
    """How a tie differs in one period of a round."""

    out: bool = Field(False, description="It is open, and conducts nothing.")
    limit_mw: Limit | None = Field(None, description="A lower limit both ways, also after an outage.")
    flow_mw: Power | None = Field(None, description="The flow is settled already, and stays so.")


ByPeriod = Annotated[
    dict[Annotated[int, Field(ge=0)], TiePeriod],
    Field(description="By period, from 0. Only the coordinator knows these.", exclude_if=is_empty),
]


OneOrByPeriod = Annotated[
    Annotated[
        Annotated[Limit, Tag("[key]")] | Annotated[tuple[Limit, ...], Field(min_length=1), Tag("entry")],
        Discriminator(lambda value: "entry" if isinstance(value, list | tuple) else "[key]"),
    ]
    | None,
    Field(exclude_if=is_absent),
]
# What only the coordinator needs to know of a tie, and released agents refuse.
_UNSHOWN = (
    *("emergency_mw", "circuits", "by_period", "forward_mw", "backward_mw"),
    *("loss_share", "tariff", "ramp_mw_per_hour", "initial_mw"),
)


class Tie(Record):
    """A line between two participants. Flow is positive from `from` to `to`."""

    name: Name
    from_: Terminal = Field(alias="from")
    to: Terminal
    limit_mw: Limit | None = Field(None, description="Both ways. Absent: unrated. 0: no flow.")
    min_mw: Power | None = Field(None, description="A tighter lower limit on the signed flow.")
    max_mw: Power | None = Field(None, description="A tighter upper limit on the signed flow.")
    reactance: float | None = Field(None, ge=-1e4, le=1e4, description="Per unit on 100 MVA, times the tap.")
    shift_deg: float = Field(0.0, ge=-360, le=360, description="Phase shift, as in MATPOWER.")
    controllable: bool = Field(False, description="HVDC: the flow is chosen, not set by angles.")
    emergency_mw: Limit | None = Field(
        None, description="Both ways, after an outage. Absent: `limit_mw`.", exclude_if=is_absent
    )
    circuits: int = Field(1, ge=1, le=1000, exclude_if=lambda n: n == 1, description="An outage takes one.")
    by_period: ByPeriod = {}
    forward_mw: OneOrByPeriod = Field(None, description="A tighter limit from `from` to `to`.")
    backward_mw: OneOrByPeriod = Field(None, description="And the other way.")
    loss_share: float = Field(0.0, ge=0, le=0.5, description="Of what is sent.", exclude_if=is_empty)
    tariff: float = Field(0.0, ge=0, le=1e7, description="Per MWh sent, either way.", exclude_if=is_empty)
    ramp_mw_per_hour: Limit | None = Field(None, description="On its flow.", exclude_if=is_absent)
    initial_mw: Power | None = Field(None, description="The flow before the round.", exclude_if=is_absent)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.controllable == (self.reactance is not None):
            raise ValueError(f"tie {self.name!r} needs exactly one of `reactance` and `controllable = true`")
        if self.controllable and self.shift_deg:
            raise ValueError(f"tie {self.name!r} is controllable and has no phase: remove `shift_deg`")
        if self.from_.area == self.to.area:
            raise ValueError(f"tie {self.name!r} has both ends in {self.to.area!r}: put it in that case")
        low, high = self.flow_range_mw(MAX_POWER_MW)
        low, high = (
            max(low, -_by_period(self.backward_mw, 1)[0]),
            min(high, _by_period(self.forward_mw, 1)[0]),
        )
        if low > high:
            raise ValueError(f"tie {self.name!r} allows no flow at all: widen min_mw, max_mw or limit_mw")
        return self

    @property
    def limit_after_outage_mw(self) -> float:
        return next((mw for mw in (self.emergency_mw, self.limit_mw) if mw is not None), math.inf)

    @property
    def is_plain(self) -> bool:
        """Whether its flow has one range in all periods, and costs nothing."""
        return bool(_TERMS(self) == _PLAIN_TERMS)

    def is_out(self, period: int) -> bool:
        return period in self.by_period and self.by_period[period].out

    def limits_after_outage_mw(self, periods: int) -> list[float]:
        lowered = {t: each.limit_mw for t, each in self.by_period.items() if each.limit_mw is not None}
        return [min(self.limit_after_outage_mw, lowered.get(t, math.inf)) for t in range(periods)]

    def flow_ranges_mw(self, terms: Terms, *, called: bool = False) -> list[tuple[float, float]]:
        """The least and the greatest signed flow by period. A settled one moves if a reserve is `called`."""
        low, high = self.flow_range_mw(terms.unrated_limit_mw)
        if self.is_plain:
            return [(low, high)] * terms.periods
        ways = (_by_period(each, terms.periods) for each in (self.backward_mw, self.forward_mw))
        ranges = [(max(low, -back), min(high, forth)) for back, forth in zip(*ways, strict=True)]
        for period in self.by_period.keys() & range(terms.periods):
            (low, high), state = ranges[period], self.by_period[period]
            if state.out:
                low = high = 0.0
            elif state.flow_mw is not None and not called:
                low, high = max(low, state.flow_mw - ROUNDING_MW), min(high, state.flow_mw + ROUNDING_MW)
            if state.limit_mw is not None:
                # A flow that the tie must carry gives way to a derating below it.
                low, high = (min(max(mw, -state.limit_mw), state.limit_mw) for mw in (low, high))
            ranges[period] = (min(low, high), high)
        return ranges

    def as_shown(self, coupling: Coupling) -> "Tie":
        """As its ends learn of it. Released agents refuse the keys that only the coordinator needs."""
        if self.emergency_mw is None and self.is_plain:
            return self
        shown: dict[str, Any] = _DEFAULTS | {"by_period": {}}
        if any(each.out or each.limit_mw is not None for each in self.by_period.values()):
            shown["min_mw"] = None if self.min_mw is None else min(self.min_mw, 0.0)
            shown["max_mw"] = None if self.max_mw is None else max(self.max_mw, 0.0)
        if self.loss_share:
            # Less arrives than a limit that keeps the flow away from 0 makes it send.
            shown["min_mw"] = None if self.min_mw is None else min(self.min_mw, 0.0)
            shown["max_mw"] = None if self.max_mw is None else max(self.max_mw, 0.0)
        if coupling == "aggregate" and (self.loss_share or any(each.out for each in self.by_period.values())):
            # An offer must not count on its keeping a fixed share with the ties beside it.
            shown |= {"controllable": True, "reactance": None, "shift_deg": 0.0}
        return self.model_copy(update=shown)

    def flow_range_mw(self, unrated_limit_mw: float) -> tuple[float, float]:
        """The least and the greatest signed flow."""
        limit = unrated_limit_mw if self.limit_mw is None else self.limit_mw
        return (
            -limit if self.min_mw is None else max(self.min_mw, -limit),
            limit if self.max_mw is None else min(self.max_mw, limit),
        )


_DEFAULTS: dict[str, Any] = {key: Tie.model_fields[key].get_default() for key in _UNSHOWN}
_TERMS, _PLAIN_TERMS = attrgetter(*_UNSHOWN[1:]), tuple(_DEFAULTS.values())[1:]


def _by_period(limits: float | tuple[float, ...] | None, periods: int) -> Sequence[float]:
    """A round of another length cannot tell which of them hold for it, and so keeps to the lowest."""
    if isinstance(limits, tuple):
        return limits if len(limits) == periods else [min(limits)] * periods
    return [math.inf if limits is None else limits] * periods


class TieGroup(Record):
    """Limits on a weighted sum of flows, such as all that crosses one border."""

    name: Name
    ties: dict[Name, Annotated[float, Field(ge=-1e3, le=1e3)]] = Field(
        min_length=1, description="The weight of each: 1, or -1 for one that points the other way."
    )
    min_mw: Power | None = None
    max_mw: Power | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_mw is None and self.max_mw is None:
            raise ValueError(f"group {self.name!r} limits nothing: give it `min_mw` or `max_mw`")
        if self.min_mw is not None and self.max_mw is not None and self.min_mw > self.max_mw:
            raise ValueError(f"group {self.name!r} has `min_mw` above `max_mw`: correct them")
        return self
