"""Factors while they are being made: dense, and still knowing where each step came from."""

from dataclasses import dataclass, replace

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Steps:
    """Tables are [period, step]. The program's column is its anchor plus `weight` times the step."""

    site: Ints
    sizes: Floats
    prices: Floats
    column: Ints
    weight: Floats
    signature: Floats  # tells linked steps apart by the rows that hold them; 0 for the others

    @property
    def linked(self) -> Bools:
        return np.asarray(self.signature != 0)

    def take(self, chosen: Ints | Bools) -> "Steps":
        return Steps(*[table[..., chosen] for table in vars(self).values()])

    def ranges(self, site_count: int) -> Floats:
        """The most that each site can do in any period."""
        return np.asarray(summed_by(self.site, self.sizes, site_count).max(axis=0))


@dataclass(frozen=True, eq=False)
class DraftFactors:
    """Columns are the sites, and then the coordinates. Limits are [period, row]."""

    steps: Steps
    rows: Floats
    lower: Floats
    upper: Floats
    readings: Floats
    reach: Floats  # by coordinate: the largest size that it can have

    @property
    def site_count(self) -> int:
        return int(self.rows.shape[1] - len(self.reach))

    @property
    def ranges(self) -> Floats:
        return np.concatenate([self.steps.ranges(self.site_count), self.reach])

    def with_sites(self, sites: Ints, of_old: Ints) -> "DraftFactors":
        """Keep these sites, in this order. `of_old` gives the new number for each old one."""
        columns = np.concatenate([sites, np.arange(self.site_count, self.rows.shape[1])])
        steps = replace(self.steps, site=of_old[self.steps.site])
        rows, readings = (table.take(columns, axis=1) for table in (self.rows, self.readings))
        return DraftFactors(steps, rows, self.lower, self.upper, readings, self.reach)

    def with_rows(self, rows: Ints | Bools) -> "DraftFactors":
        return replace(self, rows=self.rows[rows], lower=self.lower[:, rows], upper=self.upper[:, rows])


def summed_by(group: Ints, table: Floats, count: int) -> Floats:
    """From [period, member] to [period, group]."""
    cells = (np.arange(len(table))[:, None] * count + group).ravel()
    return np.bincount(cells, table.ravel(), len(table) * count).astype(float).reshape(len(table), count)
