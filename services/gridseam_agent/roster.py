"""A model's units and stores by name, so that what is stored outlives a change of their order."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np

from gridseam.core.network import Record
from gridseam.models.base import Model
from gridseam.models.components.storage import with_storage

Kind = Literal["units", "stores"]


class Roster(Record):
    """For each row: its name, which may be blank, and its place, such as `bus 7` or `bus 7 #2`."""

    units: list[tuple[str, str]] = []
    stores: list[tuple[str, str]] = []

    @classmethod
    def of(cls, model: Model) -> Self:
        if (own := model.grid_model()) is None:
            return cls()
        grid = with_storage(own.grid, own.storage)
        units, stores = grid.units, grid.stores
        # Stores at one bus are told apart by their size, which a new order leaves alone.
        by_size = np.lexsort((stores.max_discharge_mw, stores.max_mwh))
        return cls(
            units=_listed(grid.names("units").shown, units.bus.tolist(), range(len(units.bus))),
            stores=_listed(grid.names("stores").shown, stores.bus.tolist(), by_size.tolist()),
        )

    def shown(self, kind: Kind) -> list[str]:
        """A row without a name goes by its number."""
        return [name or str(row) for row, (name, _) in enumerate(getattr(self, kind), 1)]

    def rows_in(self, earlier: "Roster | None", kind: Kind, count: int) -> list[int | None]:
        """Where each of its rows stood among the `count` of an earlier model: by name, or else by place.

        Releases before this one stored no roster. Their rows count as they stand, if there are as many.
        """
        own: list[tuple[str, str]] = getattr(self, kind)
        if earlier is None or getattr(earlier, kind) == own:
            return [row if count == len(own) else None for row in range(len(own))]
        found: list[int | None] = [None] * len(own)
        for part in (0, 1):
            taken = set(found)
            free = {
                each[part]: row for row, each in enumerate(getattr(earlier, kind)[:count]) if row not in taken
            }
            for row, each in enumerate(own):
                if found[row] is None and each[part]:
                    found[row] = free.pop(each[part], None)
        return found

    def taken(
        self, earlier: "Roster | None", kind: Kind, values: Sequence[float], others: Sequence[float] | float
    ) -> list[float]:
        """An earlier model's values in this order. A row that it lacked takes that of `others`."""
        rows = self.rows_in(earlier, kind, len(values))
        fill = np.broadcast_to(others, len(rows)).tolist()
        return [fill[own] if row is None else values[row] for own, row in enumerate(rows)]


def _listed(shown: Sequence[str], buses: list[int], order: Sequence[int]) -> list[tuple[str, str]]:
    seen, places = Counter[int](), [""] * len(buses)
    for row in order:
        seen[bus := buses[row]] += 1
        places[row] = f"bus {bus}" + f" #{seen[bus]}" * (seen[bus] > 1)
    return [("" if name == str(row + 1) else name, places[row]) for row, name in enumerate(shown)]
