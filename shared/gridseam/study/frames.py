"""A result's tables as data frames."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridseam.core.errors import Fault, InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from gridseam.study.result import GridTables, StudyResult

PARTICIPANT_KEYS = (
    *("role", "cost", "stand_alone_cost", "revenue", "uploads", "upload_bytes", "vertices", "exact"),
    *("form", "blurred", "forgone_profit", "curtailed_mwh", "shortage_cost", "loss_at_prices"),
    "cannot_stand_alone",
)


@dataclass(frozen=True, repr=False)
class Frames:
    """A row for each period. Columns go by name; in a scenario, by participant and name."""

    _result: "StudyResult"

    def __post_init__(self) -> None:
        try:
            import pandas  # noqa: F401
        except ImportError:
            raise InputError(Fault("data frames need pandas", "run pip install pandas")) from None

    def __repr__(self) -> str:
        return "Data frames: " + ", ".join(name for name in vars(Frames) if not name.startswith("_"))

    @property
    def generation(self) -> "DataFrame":
        """MW, by unit."""
        return self._by_row("generation_mw", "unit")

    @property
    def curtailment(self) -> "DataFrame":
        """MW, by unit."""
        return self._by_row("curtailment_mw", "unit").reindex(columns=self.generation.columns, fill_value=0.0)

    @property
    def committed(self) -> "DataFrame":
        """1 for each unit that is on."""
        return self._by_row("committed", "unit").astype(int)

    @property
    def reserve_up(self) -> "DataFrame":
        """MW, by unit."""
        return self._by_row("reserve_up_mw", "unit")

    @property
    def reserve_down(self) -> "DataFrame":
        """MW, by unit."""
        return self._by_row("reserve_down_mw", "unit")

    @property
    def reserve_prices(self) -> "DataFrame":
        """Per MW and hour, by participant and product."""
        own = self._result.reserve_prices or {}
        return self._frame({(n, p): own[n][p] for n in own for p in own[n]}, "participant", "product")

    @property
    def shed(self) -> "DataFrame":
        """MW of load, by bus."""
        return self._by_row("shed_mw", "bus")

    @property
    def charging(self) -> "DataFrame":
        """kW, by row of the table of sessions."""
        return self._by_row("charging_kw", "session")

    @property
    def heat_pumps(self) -> "DataFrame":
        """kW, by heat pump."""
        return self._by_row("heat_pump_kw", "heat_pump")

    @property
    def gains(self) -> "DataFrame":
        """On standing alone, by participant."""
        benefits = self._result.benefits or {}
        return self._frame({(name,): each.by_period.gain for name, each in benefits.items()}, "participant")

    @property
    def rents(self) -> "DataFrame":
        """Congestion rent, by tie."""
        return self._frame({(name,): tie.rents or () for name, tie in self._result.ties.items()}, "tie")

    @property
    def flows(self) -> "DataFrame":
        """MW, by branch."""
        return self._by_row("flows_mw", "branch")

    @property
    def storage(self) -> "DataFrame":
        """MW of discharge, by store."""
        return self._by_row("storage_mw", "store")

    @property
    def stored(self) -> "DataFrame":
        """MWh at the end of the period, by store."""
        return self._by_row("stored_mwh", "store")

    @property
    def prices(self) -> "DataFrame":
        """Per MWh, by bus. It is empty where only `boundary_prices` are known."""
        return self._by_row("bus_prices", "bus")

    @property
    def exports(self) -> "DataFrame":
        """MW, by participant and boundary bus."""
        return self._by_boundary("exports_mw")

    @property
    def boundary_prices(self) -> "DataFrame":
        """Per MWh, by participant and boundary bus."""
        return self._by_boundary("prices")

    @property
    def ties(self) -> "DataFrame":
        """MW, by tie."""
        return self._frame({(name,): tie.flow_mw or () for name, tie in self._result.ties.items()}, "tie")

    @property
    def participants(self) -> "DataFrame":
        """A row for each participant, with its costs and what it sent."""
        from pandas import DataFrame

        entries = self._result.participants
        rows = [[getattr(entry, key) for key in PARTICIPANT_KEYS] for entry in entries.values()]
        return DataFrame(rows, list(entries), list(PARTICIPANT_KEYS)).rename_axis("participant")

    def _by_row(self, key: str, kind: str) -> "DataFrame":
        columns = [
            ((owner, name) if owner else (name,), values)
            for owner, grid in self._result.grids.items()
            if (table := getattr(grid, key))
            for name, values in zip(row_names(grid, kind, len(table[0])), np.transpose(table), strict=True)
        ]
        return self._frame(columns, *(() if "" in self._result.grids else ("participant",)), kind)

    def _by_boundary(self, key: str) -> "DataFrame":
        columns: _Columns = {
            (owner, self._result.bus_name(owner, bus) or bus): values
            for owner, entry in self._result.participants.items()
            for bus, values in (getattr(entry, key) or {}).items()
        }
        return self._frame(columns, "participant", "bus")

    def _frame(self, columns: "_Columns", *levels: str) -> "DataFrame":
        import pandas as pd

        pairs = list(columns.items() if isinstance(columns, Mapping) else columns)
        result, count = self._result, self._result.terms.periods
        index: pd.Index[Any] = pd.Index(result.period_labels or range(1, count + 1), name="period")
        if all(len(label) >= 10 and label[4] == "-" for label in result.period_labels or ("",)):
            with suppress(ValueError):
                index = pd.to_datetime(index)
        keys = pd.MultiIndex.from_tuples([key for key, _ in pairs], names=levels)
        values = np.reshape([values for _, values in pairs], (len(pairs), count)).T
        return pd.DataFrame(values, index, keys if len(levels) > 1 else keys.get_level_values(0))


_Key = tuple[str | int, ...]
_Columns = Mapping[_Key, Sequence[float]] | Sequence[tuple[_Key, Sequence[float]]]


def row_names(grid: "GridTables", kind: str, count: int) -> Sequence[str | int]:
    """What to call each row of this kind: its name, or else its number."""
    if kind == "bus":
        return [(grid.bus_names or {}).get(number, number) for number in grid.bus_numbers or ()]
    return getattr(grid, f"{kind}_names", None) or range(1, count + 1)
