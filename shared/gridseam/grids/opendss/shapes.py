"""The model's load shapes as a grid's profiles. They have no dates, and repeat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.grids.grid import Profiles
from gridseam.grids.opendss.records import DssElement, Shape

_FIRST_DAY = np.datetime64("2001-01-01T00:00")  # a Monday
_CLASSES = {
    **dict.fromkeys(("daily", "yearly"), "loadshape"),
    **dict.fromkeys(("tdaily", "tyearly"), "tshape"),
    **dict.fromkeys(("effcurve", "p-tcurve"), "xycurve"),
}
_MAX_STEPS = 366 * 96


def mode_of(elements: Sequence[DssElement], *, yearly: bool) -> str:
    """The daily shapes, unless the script asks for the yearly ones, or has no others."""
    return "daily" if not yearly and any(each.properties.get("daily") for each in elements) else "yearly"


def shape_names(elements: Sequence[DssElement], mode: str) -> list[str]:
    keys = (mode, f"t{mode}", "effcurve", "p-tcurve")
    return sorted({name for each in elements for key in keys if (name := _named(each, key))})


def _named(element: DssElement, key: str) -> str:
    """With no yearly shape, the daily one serves."""
    name = element.properties.get(key) or element.properties.get(key.replace("yearly", "daily"))
    return f"{_CLASSES[key]}.{name.lower()}" if name else ""


@dataclass(eq=False)
class Timetable:
    """Collects what follows a shape, on the steps of the finest."""

    shapes: Mapping[str, Shape]
    mode: str
    _columns: dict[bytes, int] = field(default_factory=dict)
    _entries: list[tuple[tuple[str, str], int, int, float]] = field(default_factory=list)
    _sampled: dict[tuple[str, bool], Floats] = field(default_factory=dict)

    @cached_property
    def ends_h(self) -> Floats:
        """The hour at which each step ends. OpenDSS takes a shape's first value for the end of the first."""
        own = [each for name, each in self.shapes.items() if not name.startswith("xy") and len(each.values)]
        lengths = [each.interval_h * len(each.values) or each.at[-1] for each in own]
        finest = min((each.interval_h or 0.25 for each in own), default=1.0)
        minutes = max(round(60 * finest), 1, round(60 * max(lengths, default=0) / _MAX_STEPS))
        count = max(round(60 * max(lengths, default=0) / minutes), 2)
        return np.arange(1.0, count + 1) * float(minutes) / 60

    def multiples(self, element: DssElement, own: float, *, reactive: bool = False) -> Floats | None:
        """Of the element's own value, by step. None: it has no shape."""
        if (values := self.sampled(element, self.mode, reactive=reactive)) is None:
            return None
        shape = self.shapes[_named(element, self.mode)]
        if shape.in_kw and reactive and shape.reactive is None:
            own = element.number("kw")  # it keeps its power factor
        return values / (own or np.inf) if shape.in_kw else values

    def sampled(self, element: DssElement, key: str, *, reactive: bool = False) -> Floats | None:
        if not (name := _named(element, key)) or not len((shape := self.shapes[name]).values):
            return None
        if (name, reactive) not in self._sampled:
            values = shape.reactive if reactive and shape.reactive is not None else shape.values
            if shape.interval_h:
                steps = np.ceil(self.ends_h / shape.interval_h - 1e-6).astype(np.int64) - 1
                self._sampled[name, reactive] = values[steps % len(values)]
            else:
                hours = (self.ends_h - 1e-9) % (shape.at[-1] or 1.0)
                self._sampled[name, reactive] = np.interp(hours, shape.at, values)
        return self._sampled[name, reactive]

    def add(self, table: str, key: str, row: int, weight: float, values: Floats | None) -> None:
        """The row gains the weight times the values, or with None the weight alone."""
        values = np.ones(len(self.ends_h)) if values is None else np.asarray(values, dtype=float)
        column = self._columns.setdefault(values.tobytes(), len(self._columns))
        self._entries.append(((table, key), column, row, weight))

    def profiles(self, own: Mapping[tuple[str, str], Floats]) -> Profiles | None:
        """`own` has the tables' columns that may follow a shape."""
        shapes = np.reshape([np.frombuffer(each) for each in self._columns], (-1, len(self.ends_h))).T
        if (shapes == 1).all():
            return None
        weights = {
            key: np.vstack([each, np.zeros((shapes.shape[1], len(each)))]) for key, each in own.items()
        }
        for key, column, row, weight in self._entries:
            weights[key][1 + column, row] += weight
        starts = np.round(60 * (self.ends_h - self.ends_h[0])).astype("timedelta64[m]")
        return Profiles(_FIRST_DAY + starts, shapes, weights, repeats=True)
