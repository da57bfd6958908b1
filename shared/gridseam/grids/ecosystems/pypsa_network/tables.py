"""A network's tables, as arrays of [snapshot, element]."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.errors import InputError
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.ecosystems.draft import Draft
from gridseam.grids.ecosystems.libraries import require

REMEDY = "correct the network until its consistency_check passes"
HELD = "held at p_set, as in PyPSA's optimiser: set p_set to NaN to free it"
SEVERAL_NETWORKS = "scenarios and several investment periods are not modelled: make a network of just one"
SCHEDULED = ("generators", "links", "storage_units", "stores")  # the tables in which p_set can bind
SAVED_P_SET = "held_at_mw"  # a file's single p_set: releases before 1.0 would make its blanks 0
# Each table that is read, and what one of its rows is called.
KINDS = {
    "buses": "bus",
    "generators": "generator",
    "loads": "load",
    "lines": "line",
    "transformers": "transformer",
    "links": "link",
    "storage_units": "storage unit",
    "stores": "store",
    "shunt_impedances": "shunt",
}


def checked_name(network: Any) -> str:
    """What messages call the network. Raises InputError for one that has no single set of tables."""
    if not isinstance(network, require("pypsa", "from_pypsa").Network):
        raise InputError(f"a {type(network).__name__} is not a PyPSA network: for a file, use read_case")
    name = str(network.name or "PyPSA network")
    if getattr(network, "has_scenarios", False) or len(network.periods) > 1:
        raise InputError(f"{name}: {SEVERAL_NETWORKS}")
    return name


def investment_period(network: Any) -> int | None:
    return int(network.periods[0]) if network.has_periods else None


def time_steps(network: Any) -> Any:
    """The snapshots, without their investment period."""
    return network.snapshots.get_level_values(-1)


def release(version: str) -> tuple[int, ...]:
    """The major and minor number of a version."""
    return tuple(int(part) for part in re.findall(r"\d+", version)[:2])


def installed_release() -> tuple[int, ...]:
    return release(require("pypsa", "from_pypsa").__version__)


def position_of(network: Any, snapshot: Any) -> int:
    """A snapshot's position, from its label or that label as text."""
    labels = time_steps(network)
    snapshot = snapshot[-1] if isinstance(snapshot, tuple) else snapshot
    try:
        position = labels.get_loc(snapshot)
    except Exception:  # pandas has several kinds of error for a label of the wrong type
        position = None
    if isinstance(position, int):
        return position
    texts = [str(label) for label in labels]
    if str(snapshot) not in texts:
        raise InputError(
            f"{checked_name(network)} has no single snapshot {str(snapshot)!r}: "
            f"name one from {texts[0]} to {texts[-1]}"
        )
    return texts.index(str(snapshot))


def input_series(network: Any, table: str) -> dict[str, Any]:
    """The attributes that are given by snapshot, without results."""
    component = network.components[table]
    inputs = component.defaults.index[component.defaults.status.str.startswith("Input")]
    return {key: frame for key, frame in component.dynamic.items() if key in inputs and not frame.empty}


class Elements:
    """One table over some snapshots, as the release `meant_by` reads it."""

    def __init__(self, network: Any, table: str, positions: Sequence[int], meant_by: tuple[int, ...]) -> None:
        component = network.components[table]
        self.table, self.static, self._dynamic = table, component.static, component.dynamic
        self._positions, self._meant_by = list(positions), meant_by
        self._snapshots = time_steps(network)[self._positions]
        self.names = [str(name) for name in self.static.index]
        self.labels = [f"{KINDS[table]} {name}" for name in self.names]
        self.active, self.period = self.flag("active", True), investment_period(network)
        if self.period is not None and "build_year" in self.static:
            built = self.single("build_year")
            self.active &= (built <= self.period) & (self.period < built + self.single("lifetime"))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def signs(self) -> Floats:
        """By element: the MW at its bus for one of its own. A faulty one, which is refused, is 1."""
        return np.where(np.abs(self.single("sign")) > 0, self.single("sign"), 1.0)

    def since(self, *first: int) -> bool:
        """Whether the network is from this release or a later one."""
        return self._meant_by >= first

    def flag(self, key: str, default: bool = False) -> Bools:
        return np.asarray(self.single(key, default) != 0)

    def single(self, key: str, default: float = np.nan) -> Floats:
        """By element. The default stands in where this release lacks the attribute."""
        if key not in self.static:
            return np.full(len(self), float(default))
        return np.array(self.static[key], dtype=float)

    def series(self, key: str, default: float = np.nan, single: Floats | None = None) -> Floats:
        """By [snapshot, element], with just one row if it does not vary."""
        values = (self.single(key, default) if single is None else single)[np.newaxis]
        frame = self._dynamic.get(key)
        if frame is None or not (given := self.static.index.isin(frame.columns)).any():
            return values
        values = values.repeat(len(self._positions), axis=0)
        values[:, given] = frame.iloc[self._positions][self.static.index[given]].to_numpy(dtype=float)
        return values

    def held(self) -> Floats:
        """p_set where it binds, or else NaN. Before 1.0 only a series did, and not a storage unit's."""
        if self._meant_by >= (1, 0):
            return self.series(
                "p_set", single=self.single(SAVED_P_SET if SAVED_P_SET in self.static else "p_set")
            )
        free = np.full(len(self), np.nan)
        return free[np.newaxis] if self.table == "storage_units" else self.series("p_set", single=free)

    def before(self, result: str, ramps_mw: Floats) -> Floats:
        """[snapshot, element]: the power from which a round that starts there ramps.

        That is the result for the snapshot before, if the network was solved, and else `p_init`.
        """
        initial, frame = self.single("p_init")[np.newaxis], self._dynamic[result]
        # A unit that was off gave nothing.
        was_off = (self.single("down_time_before") > 0) | (self.single("up_time_before") == 0)
        initial = np.where(self.flag("committable") & was_off & self.since(1, 0), 0.0, initial)
        if frame.empty or np.isinf(ramps_mw).all():
            return initial
        solved = frame.reindex(columns=self.static.index, fill_value=0.0).to_numpy(dtype=float)
        return np.where(
            np.isinf(ramps_mw).all(axis=0), initial, np.vstack([initial, solved])[self._positions]
        )

    def solved(self, result: str) -> Floats:
        """[snapshot of the whole network, element]. It has no rows unless the network was solved."""
        frame = self._dynamic[result]
        values = frame.reindex(columns=self.static.index, fill_value=0.0).to_numpy(dtype=float)
        return np.asarray(values[:0] if frame.empty else values)

    def times(self, size: str, key: str) -> Floats:
        """A per-unit series in MW or MWh. 0 of an unlimited size is 0."""
        share = self.series(key)
        return share * np.where(share == 0, 0.0, self.single(size))

    def where(self, wrong: Any) -> list[str]:
        """The active elements of which this is true in any snapshot."""
        return [self.labels[i] for i in np.flatnonzero(np.atleast_2d(wrong).any(axis=0) & self.active)]

    def require(self, draft: Draft, right: Any, cause: str) -> None:
        """Refuse the active elements of which this is false, with the first snapshot in which it is."""
        wrong = ~np.atleast_2d(right) & self.active
        when = f" in snapshot {self._snapshots[wrong.any(axis=1).argmax()]}" if len(wrong) > 1 else ""
        draft.refuse_each(f"{cause}{when}: correct it", self.where(wrong))

    def usable(self, values: Floats) -> Floats:
        """What an inactive element leaves blank is 0."""
        return np.where(np.isnan(values) & ~self.active, 0.0, values)


def narrowed(low: Floats, high: Floats, held: Floats) -> tuple[Floats, Floats]:
    """A range, held at a value where that is not NaN. One outside it leaves the lower above the upper."""
    within = (low - ROUNDING_MW <= held) & (held <= high + ROUNDING_MW)
    free = np.isnan(held)
    return (
        np.select([free, within], [low, held], np.maximum(low, held)),
        np.select([free, within], [high, held], np.minimum(high, held)),
    )


def power_range_mw(draft: Draft, elements: Elements) -> tuple[Floats, Floats]:
    """Of generators or links."""
    held = elements.held()
    draft.note_each(HELD, elements.where(~np.isnan(held)))
    low, high = narrowed(elements.times("p_nom", "p_min_pu"), elements.times("p_nom", "p_max_pu"), held)
    if elements.table == "generators":  # one that may stop does so where it cannot run
        stops = elements.flag("committable") & (low > high) & (high >= 0) & ~(np.abs(held) > 0)
        low, high = np.where(stops, 0.0, low), np.where(stops, 0.0, high)
    elements.require(
        draft, low <= high, "p_min_pu, p_max_pu or p_set is blank, or a lower limit is above the upper one"
    )
    return elements.usable(low), elements.usable(high)


def ramps_mw(draft: Draft, elements: Elements) -> tuple[Floats, Floats]:
    """How far a generator or a link may fall, and rise, into each snapshot."""
    limits = []
    for way, switch in (("down", "shut_down"), ("up", "start_up")):
        limit = elements.times("p_nom", f"ramp_limit_{way}")
        # A limit for starts or stops makes that of its direction count, and a blank one is then 1.
        implied = ~np.isnan(elements.single(f"ramp_limit_{switch}")) & elements.since(1, 0)
        implied &= installed_release() >= (1, 0) or elements.single(f"ramp_limit_{switch}") != 1
        limits.append(np.where(np.isnan(limit), np.where(implied, elements.single("p_nom"), np.inf), limit))
    elements.require(draft, np.minimum(*limits) >= 0, "a ramp limit is below 0")
    return limits[0], limits[1]


def convex(draft: Draft, elements: Elements) -> Floats:
    """The quadratic cost of a link or a store."""
    square = finite(draft, elements, "marginal_cost_quadratic")
    elements.require(draft, square >= 0, "marginal_cost_quadratic is below 0, so the cost is not convex")
    return square


def finite(draft: Draft, elements: Elements, key: str, default: float = 0.0) -> Floats:
    values = elements.series(key, default)
    elements.require(draft, np.isfinite(values), f"{key} is blank or infinite")
    return elements.usable(values)


def side_by_side(parts: Sequence[Floats]) -> Floats:
    """The [snapshot, element] arrays of several tables as one."""
    count = max(map(len, parts))
    return np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in parts])
