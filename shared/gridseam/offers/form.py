"""What every form of offer provides. Those who clear, store or draw an offer use nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from gridseam.core.arrays import Floats, Ints
from gridseam.core.consent import Form
from gridseam.core.coordinates import Coordinate
from gridseam.core.network import Boundary, Terms
from gridseam.core.outages import OutageFactors
from gridseam.lp import Builder
from gridseam.lp.start import KnownRows
from gridseam.models.base import PeriodColumns
from gridseam.models.links import Links
from gridseam.projection.factors import Couplings, Factors
from gridseam.projection.result import Projection

MAX_COST_PER_HOUR = 1e12
MAX_PRICE = 1e9


class Embedded:
    """An offer inside someone else's program. What seldom matters waits outside it."""

    periods: list[PeriodColumns]
    lazy: Sequence[KnownRows] = ()
    pools: Sequence[Any] = ()  # for column generation
    links: Sequence[Ints] = ()  # rows between periods that an explanation may break
    parts: Sequence[Any] = ()  # with equations from which the coordinates follow

    def limits_a_call(self, values: Floats) -> bool:
        """Whether the reserves that it only carries take one of its rows to a limit."""
        return False

    def add_rest(self, builder: Builder) -> list[PeriodColumns]:
        """Add all that waits."""
        return self.periods


@dataclass(frozen=True, eq=False)
class Shown:
    """What an offer lists for one period."""

    coordinates: tuple[Coordinate, ...]
    rows_between_periods: int
    sets: Sequence[tuple[tuple[Coordinate, ...], Projection]] = ()  # its own comes first
    factors: Factors | None = None  # of that period alone
    couplings: Couplings | None = None  # of the whole round
    day_halfspaces: Floats | None = None  # of the whole round, with only this period's boundary columns
    day_vertices: Floats | None = None  # likewise, and without their cost

    @property
    def own_set(self) -> Projection | None:
        return self.sets[0][1] if self.sets else None


class OfferForm(ABC):
    form: ClassVar[Form]
    keeps_proportions: ClassVar[bool] = False
    """Whether it holds only exports in the shares that parallel ties can carry."""

    blurred: bool
    """Its costs are estimates, which bound nothing either way. `exact` speaks of the set alone."""

    exact: bool
    outages: OutageFactors | None = None

    @property
    def switch_count(self) -> int:
        """In each period."""
        return 0

    @property
    def may_forgo_profit(self) -> bool:
        """An exact offer with true costs forgoes nothing at the cleared prices."""
        return self.blurred or not self.exact

    @abstractmethod
    def embed(
        self,
        builder: Builder,
        *,
        outer: bool = False,
        period: int | None = None,
        carrying: Sequence[str] = (),
    ) -> Embedded:
        """Add its inner set to a program, or its `outer` one. A single `period` comes without any links.

        If it holds no reserve and shows how it conducts, it gains a point for each that it is `carrying`.
        """

    @abstractmethod
    def link(self, builder: Builder, periods: Sequence[PeriodColumns], *, outer: bool = False) -> Links:
        """Join periods that were embedded singly."""

    @abstractmethod
    def couples_periods(self, *, outer: bool = False) -> bool:
        """Whether `link` adds anything."""

    @abstractmethod
    def misfits(self, periods: int, buses: Collection[int], felt: Collection[int]) -> Iterator[str]:
        """The quick check, of its periods and coordinates. Each fault continues "the offer of NAME"."""

    @abstractmethod
    def faults(self, boundary: Boundary) -> Iterator[str]:
        """Likewise, for one that fits: what makes it absurd in size, or contradict itself."""

    @abstractmethod
    def shown(self, period: int) -> Shown: ...

    @abstractmethod
    def numbers(self) -> Iterator[Floats]:
        """Its tables, by which to judge its scaling."""

    def curves(self, *, outer: bool) -> list[Floats] | None:
        """By period, if it is no more than a cost curve over one export."""
        return None

    def conduction(self) -> Floats | None:
        """Rows over its coordinates that keep their value while its units keep theirs, if it shows them."""
        return None


def misplaced(axes: Sequence[Coordinate], buses: Collection[int], felt: Collection[int]) -> Iterator[str]:
    """`felt` are the buses whose angle matters."""
    exports = [axis.bus for axis in axes if axis.kind == "export" and axis.product is None]
    if len(exports) != len(buses) or set(exports) != set(buses):
        yield f" has exports at buses {exports[:20]} and its ties end at {sorted(buses)[:20]}"
    angles = [axis for axis in axes if axis.kind == "angle" and not axis.product]
    own, references = {axis.bus for axis in angles}, {axis.reference_bus for axis in angles}
    if len(own) < len(angles) or own & references or not own | references <= set(felt):
        yield f" needs each angle once, between two of the buses {sorted(felt)[:20]}"


def called_in(axes: Iterable[Coordinate]) -> list[str]:
    """The reserves for which these have an operating point, in order."""
    return list(dict.fromkeys(axis.called for axis in axes if axis.product and axis.called))


def untraded(axes: Sequence[Coordinate], terms: Terms) -> Iterator[str]:
    """An offer has all of a round's reserves or none, and any of its caps."""
    names, called = [call.reserve.name for call in terms.calls], called_in(axes)
    first = [axis for axis in axes if axis.product is None]
    if called and called != names:
        yield f" has the reserves {called[:20]} and the round trades {names}"
    elif [axis for axis in axes if axis.called] != [axis.when(name) for name in called for axis in first]:
        yield " needs the same exports and angles with each reserve called as without"
    uses, caps = [axis for axis in axes if axis.kind == "use"], [cap.name for cap in terms.cap]
    if len(set(uses)) < len(uses) or not set(uses) <= {Coordinate("use", product=name) for name in caps}:
        yield f" may count once, and at no bus, towards each of the caps {caps}"
