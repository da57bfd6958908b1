"""What a benchmark takes and what it gives, and how its figures are written."""

import math
import sys
from dataclasses import dataclass, field
from typing import Any

from benchmarks.capped import NoAnswer, Timed

NONE = "-"


@dataclass(frozen=True)
class Settings:
    quick: bool = False  # the smallest cases only
    seed: int | None = None  # None: the reference scenarios
    cap_s: float = 15.0  # on one run of a baseline


@dataclass
class Table:
    rows: list[dict[str, str]] = field(default_factory=list)  # by heading
    faults: list[str] = field(default_factory=list)  # answers that failed their cross-check

    def add(self, row: dict[str, str]) -> None:
        self.rows.append(row)
        print("  " + " | ".join(row.values()), file=sys.stderr, flush=True)

    def require(self, holds: bool, fault: str) -> None:
        if not holds:
            self.faults.append(fault)

    def markdown(self) -> str:
        headings = list(dict.fromkeys(heading for row in self.rows for heading in row))
        lines = [headings, ["---", *["---:"] * (len(headings) - 1)]]
        lines += [[row.get(heading, NONE) for heading in headings] for row in self.rows]
        text = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
        return "\n\n".join([text, *(f"**Failed check:** {fault}" for fault in self.faults)])


def figure(value: float, digits: int = 3) -> str:
    """To a few significant digits, with no exponent."""
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(decimals, 0)}f}"


def small(value: float | None, noise: float = 1e-9) -> str:
    """A gap or an error."""
    if value is None:
        return "none"
    mantissa, _, exponent = f"{max(abs(value), noise):.1e}".partition("e")
    if abs(value) < noise:
        return f"< 1e{int(exponent)}"
    return f"{'-' if value < 0 else ''}{mantissa}e{int(exponent)}"


def duration(run: Timed[Any] | NoAnswer) -> str:
    if isinstance(run, Timed):
        return figure(run.seconds)
    return run.reason or f"> {run.cap_s:g}"
