"""A case's tables, checked. Every fault is found in one pass, and names its row and its remedy."""

from difflib import get_close_matches
from enum import IntEnum

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.errors import raise_faults
from gridseam.core.network import MAX_POWER_MW
from gridseam.grids.matpower.case import ISOLATED, Branch, Bus, Case, Gen, Link, Switch

_ROWS_SHOWN = 10
_LARGEST = 1e15  # beyond this a solver takes a number for infinite


class CaseTable:
    """Numbers by named column, and the faults found in them."""

    def __init__(self, case: Case, name: str, faults: list[str], values: Floats) -> None:
        self.case, self.name, self.faults, self.values = case, name, faults, values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: int) -> Floats:
        """A column that the file leaves out is 0."""
        return self.values[:, column].copy() if column < self.values.shape[1] else np.zeros(len(self))

    def fault(self, wrong: Bools, message: str, *columns: int) -> None:
        """Report these rows. The message takes the row's value in each of the columns."""
        rows = np.flatnonzero(wrong).tolist()
        for row in rows[:_ROWS_SHOWN]:
            self.fault_at(row, message.format(*(f"{self[column][row]:.15g}" for column in columns)))
        if len(rows) > _ROWS_SHOWN:
            self.faults.append(f"{self.name}: {len(rows) - _ROWS_SHOWN} more rows have that fault")

    def fault_at(self, row: int, message: str) -> None:
        line = self.case.line_of(self.name, row)
        if line not in self.case.faults:  # a row of the wrong length has its numbers in the wrong columns
            self.faults.append(f"{f'line {line}: ' if line else ''}{self.name} row {row + 1}: {message}")

    def require_finite(self, *columns: IntEnum, below: float = _LARGEST) -> None:
        for column in columns:
            message = f"{column.name} is {{}}: give a finite number, of a size below {below:g}"
            self.fault(~(np.abs(self[column]) < below), message, column)

    def require_whole(self, column: IntEnum, least: float) -> None:
        values = self[column]
        wrong = ~((values == np.floor(values)) & (values >= least) & (values < 2**53))
        self.fault(wrong, f"{column.name} is {{}}: give a whole number that is not negative", column)

    def require_range(self, low: IntEnum, high: IntEnum, live: Bools) -> None:
        """Limits may be infinite on their own side."""
        for column, sign in ((low, 1), (high, -1)):
            wrong = ~(sign * self[column] < _LARGEST)
            self.fault(wrong, f"{column.name} is {{}}: give a number, or {'-' * (sign > 0)}Inf", column)
        message = f"{low.name} {{}} is above {high.name} {{}}: swap or correct them"
        self.fault(live & (self[low] > self[high]), message, low, high)

    def require_buses(self, buses: "CaseTable", *columns: IntEnum) -> Bools:
        """Return the rows whose buses are all in service."""
        live = np.ones(len(self), dtype=bool)
        for column in columns if len(buses) else ():
            message = f"{column.name} {{}} is not in the bus table: correct the number, or add that bus"
            self.fault(~np.isin(self[column], buses[Bus.number]), message, column)
            live &= ~np.isin(self[column], buses[Bus.number][buses[Bus.type] == ISOLATED])
        return live


class CaseTables:
    """Collects faults until `finish` raises them."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.faults = [f"line {line}: {fault}" for line, fault in case.faults.items()]
        self.base_mva = self._base_mva()
        self.bus = self._table("bus", len(Bus), required=True)
        self.gen = self._table("gen", Gen.Pmin + 1, required=True)
        self.branch = self._table("branch", Branch.status + 1, required=True)
        self.dcline = self._table("dcline", len(Link))
        self.gencost = self._table("gencost", 4)
        self.dclinecost = self._table("dclinecost", 4)
        if self._is_version_1():  # its further columns are results
            self.gen.values = self.gen.values[:, : Gen.Pmin + 1]
            self.branch.values = self.branch.values[:, : Branch.status + 1]
        self.switch = self._table("switch", len(Switch))
        self.switch.require_buses(self.bus, Switch.fbus, Switch.tbus)
        self.switch.require_finite(Switch.state, Switch.status)
        self.switch.fault(~(self.switch[Switch.rating] >= 0), "its rating is {}: give MVA", Switch.rating)
        self._check_buses()
        self.live_units = self._check_units()
        self._check_branches()
        self.live_links = self._check_links()

    def finish(self) -> None:
        raise_faults(self.faults, self.case.source)

    def _missing(self, name: str) -> None:
        spellings = {key.lower(): key for key in self.case.fields if key not in ("gencost", "bus_name")}
        close = get_close_matches(name.lower(), spellings, n=1, cutoff=0.8)
        remedy = f"rename `{spellings[close[0]]}`" if close else "add it, or check that the file is whole"
        self.faults.append(f"the case has no `{name}`: {remedy}")

    def _base_mva(self) -> float:
        base = self.case.fields.get("baseMVA")
        if isinstance(base, np.ndarray) and base.size == 1 and 1e-9 <= base.item() <= 1e9:
            return float(base.item())
        if base is None:
            self._missing("baseMVA")
        else:
            self.faults.append(
                "baseMVA is not one positive number of MVA: write it as in `mpc.baseMVA = 100;`"
            )
        return 1.0

    def _table(self, name: str, width: int, *, required: bool = False) -> CaseTable:
        values = self.case.fields.get(name)
        if values is None:
            if required or name in map(str.lower, self.case.fields):
                self._missing(name)
        elif not isinstance(values, np.ndarray):
            self.faults.append(f"`{name}` is not a table of real numbers: write one between [ and ]")
        elif not values.size:
            if name == "bus":
                self.faults.append("the bus table is empty: give it a row for each bus")
        elif values.shape[1] < width:
            self.faults.append(
                f"the {name} table has {values.shape[1]} column(s) and needs {width}: add the others, "
                "with spaces between the numbers and one row to a line"
            )
        else:
            return CaseTable(self.case, name, self.faults, values.astype(float))
        return CaseTable(self.case, name, self.faults, np.empty((0, width)))

    def _is_version_1(self) -> bool:
        version = self.case.fields.get("version")
        width = self.branch.values.shape[1]
        if version is None:
            return self.gen.values.shape[1] < len(Gen) and width in (11, 15, 17)
        if isinstance(version, np.ndarray) and version.size == 1:
            version = f"{version.item():g}"
        version = version.strip().removesuffix(".0") if isinstance(version, str) else ""
        if version not in ("1", "2"):
            self.faults.append("the version is neither '1' nor '2', the formats that are read: correct it")
        elif version == "1" and width == len(Branch):
            self.faults.append(
                "a version 1 case has no angle limits, but this has 13 branch columns: use version 2"
            )
        return version == "1"

    def _check_buses(self) -> None:
        bus = self.bus
        bus.require_whole(Bus.number, 0)
        repeated = np.ones(len(bus), dtype=bool)
        repeated[np.unique(bus[Bus.number], return_index=True, equal_nan=False)[1]] = False
        bus.fault(
            repeated, "bus {} is a duplicate of an earlier row: give each bus its own number", Bus.number
        )
        message = "type is {}: use 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)"
        bus.fault(~np.isin(bus[Bus.type], (1, 2, 3, 4)), message, Bus.type)
        bus.require_finite(Bus.Pd, Bus.Qd, Bus.Gs, Bus.Bs, below=MAX_POWER_MW)
        bus.require_finite(Bus.baseKV)
        bus.require_whole(Bus.area, -(2**53))
        bus.require_whole(Bus.zone, -(2**53))
        bus.require_range(Bus.Vmin, Bus.Vmax, bus[Bus.type] != ISOLATED)

    def _check_units(self) -> Bools:
        gen = self.gen
        live = gen.require_buses(self.bus, Gen.bus) & (gen[Gen.status] > 0)
        gen.require_finite(Gen.status, Gen.Vg)
        gen.require_range(Gen.Pmin, Gen.Pmax, live)
        gen.require_range(Gen.Qmin, Gen.Qmax, live)
        gen.fault(~(gen[Gen.ramp_30] >= 0), "ramp_30 is {}: give MW, or 0 for no limit", Gen.ramp_30)
        return live

    def _check_branches(self) -> None:
        branch = self.branch
        live = branch.require_buses(self.bus, Branch.fbus, Branch.tbus) & (branch[Branch.status] != 0)
        message = "both ends are at bus {}: correct one, or switch the branch off"
        branch.fault(live & (branch[Branch.fbus] == branch[Branch.tbus]), message, Branch.fbus)
        branch.require_finite(Branch.r, Branch.x, Branch.b, Branch.ratio, Branch.angle)
        branch.fault(
            ~np.isin(branch[Branch.status], (0, 1)), "status is {}: use 1 (on) or 0 (off)", Branch.status
        )
        branch.fault(~(branch[Branch.rateA] >= 0), "rateA is {}: give MVA, or 0 for no limit", Branch.rateA)
        branch.fault(
            branch[Branch.ratio] < 0, "ratio is {}: give a positive one, or 0 for a line", Branch.ratio
        )
        branch.require_range(Branch.angmin, Branch.angmax, live)
        if branch.values.shape[1] == Branch.angmax:
            self.faults.append("the branch table has angmin but no angmax: give it 11 or 13 columns")

    def _check_links(self) -> Bools:
        link = self.dcline
        live = link.require_buses(self.bus, Link.fbus, Link.tbus) & (link[Link.status] > 0)
        link.require_finite(Link.status, Link.loss0, Link.loss1)
        link.require_range(Link.Pmin, Link.Pmax, live)
        message = "loss1 is {}: give the share of the flow that is lost, below 1"
        link.fault(live & (link[Link.loss1] >= 1), message, Link.loss1)
        return live
