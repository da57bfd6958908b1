"""How much work a projection may take."""

import math
from dataclasses import dataclass

from gridseam.core.errors import InputError
from gridseam.core.machine import available_cores


@dataclass(frozen=True)
class Effort:
    tolerance: float | None = None
    """The error to stop at, as a share of each axis's range; 0 is exact. None: the best in `max_numbers`."""

    max_numbers: int = 108_000
    """The work budget: how many numbers one period's projection may hold. The default compresses to
    under 1 MB. A set tolerance may exceed it, where enumeration can reach that tolerance."""

    deadline_s: float | None = None
    """Stop after about this long, with a valid inner set. Only a deadline makes the result vary."""

    workers: int | None = None
    """Threads to solve directions on. None: one per core. The result does not depend on it."""

    def __post_init__(self) -> None:
        if self.tolerance is not None and not 0 <= self.tolerance <= 1:
            raise InputError(f"the tolerance is {self.tolerance}: use 0 (exact) to 1, such as 0.001")
        if self.max_numbers < 100:
            raise InputError(f"max_numbers is {self.max_numbers}: use 100 or more")
        if self.deadline_s is not None and math.isnan(self.deadline_s):
            raise InputError("deadline_s is NaN: give a number of seconds, or None")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers is {self.workers}: use 1 or more")

    @property
    def threads(self) -> int:
        return self.workers or available_cores()
