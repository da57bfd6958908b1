"""The outage factors of a round whose topology varies by period."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Network
from gridseam.core.outages import OutageFactors
from gridseam.security import margins
from gridseam.security.interconnection import Interconnection
from gridseam.security.margins import Pairs


class Topologies:
    """One `Interconnection` for each set of open ties and branches. All number their branches alike.

    Tables are [period, branch].
    """

    def __init__(self, network: Network, areas: Mapping[str, OutageFactors], read: Collection[str]) -> None:
        varying = [tie for tie in network.ties if tie.by_period]
        periods = defaultdict(list)
        for period in range(network.periods):
            opened = tuple(tie.name for tie in varying if tie.is_out(period))
            periods[opened, tuple(area.in_period(period) for area in areas.values())].append(period)
        self._each = [
            (np.array(some), Interconnection(network, dict(zip(areas, own, strict=True)), read, opened))
            for (opened, own), some in periods.items()
        ]
        grids = [grid for _, grid in self._each]
        self.ties, self.spans, self.branch = grids[0].ties, grids[0].spans, grids[0].branch
        self.unknown = list(dict.fromkeys(name for grid in grids for name in grid.unknown))
        self.uncovered = list(dict.fromkeys(each for grid in grids for each in grid.uncovered))
        self.limits_mw = self._table(lambda some, grid: grid.limits_mw[some])

    def in_period(self, period: int) -> Interconnection:
        return next(grid for some, grid in self._each if period in some)

    def beyond(self, flows: Floats, ceilings: Floats) -> Pairs:
        """As `margins.beyond`."""
        found = [(some, margins.beyond(grid, flows[some], ceilings[some])) for some, grid in self._each]
        return Pairs.joined([pairs._replace(period=some[pairs.period]) for some, pairs in found])

    def leeways(self, flows: Floats, ceilings: Floats) -> tuple[Floats, Floats]:
        """As `margins.leeways`."""
        both = self._table(
            lambda some, grid: np.stack(margins.leeways(grid, flows[some], ceilings[some]), -1)
        )
        return both[..., 0], both[..., 1]

    def _table(self, rows_of: Callable[[Ints, Interconnection], Floats]) -> Floats:
        order = np.argsort(np.concatenate([some for some, _ in self._each]))
        return np.concatenate([rows_of(some, grid) for some, grid in self._each])[order]
