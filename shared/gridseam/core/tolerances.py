"""The tolerances that several parts must agree on, from the finest to the coarsest.

A threshold that only steers one algorithm, such as its least pivot, stands beside that algorithm.
"""

NO_RANGE_MW = 1e-9
"""A device whose least and most draw differ by no more than this has no choice."""

FEASIBLE = 1e-8
"""By how much a solver's answer may break a limit, in the limit's own unit."""

MISMATCH_MW = 1e-7
"""Power that a program is short of by no more than this is not missing."""

ROUNDING_MW = 1e-6
"""Powers that differ by no more than this are equal: a unit is idle, or stands at its limit."""

WHOLE = 1e-6
"""A switch that is this near to 0 or 1 is off or on."""

SAME_MW = 1e-5
"""A solved power that is this near to a schedule or a limit keeps it."""

NO_LOSS = 1e-4
"""A committed unit that loses no more money than this at the prices loses nothing."""

SHOWN_MW = 1e-4
"""A page or a table shows a flow that is this near to its limit as being at the limit."""
