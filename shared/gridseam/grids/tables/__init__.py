"""Side tables in CSV or xlsx, for what grid files lack."""

from gridseam.grids.tables.limits import with_ratings, with_unit_limits
from gridseam.grids.tables.loads import read_loads, with_loads
from gridseam.grids.tables.partition import read_partition
from gridseam.grids.tables.units import with_ders, with_unit_costs

__all__ = [
    "read_loads",
    "read_partition",
    "with_ders",
    "with_loads",
    "with_ratings",
    "with_unit_costs",
    "with_unit_limits",
]
