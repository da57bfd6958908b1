"""A MATPOWER case as its file holds it, and where its columns are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from gridseam.grids.matpower.values import Value

# What a version 1 file returns, in order.
VERSION_1_FIELDS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
ISOLATED, REFERENCE = 4, 3
PIECEWISE, POLYNOMIAL = 1, 2

Bus = IntEnum("Bus", "number type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin", start=0)
Gen = IntEnum(
    "Gen",
    "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    start=0,
)
Branch = IntEnum("Branch", "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax", start=0)
Link = IntEnum(
    "Link", "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1", start=0
)
Switch = IntEnum("Switch", "fbus tbus psw qsw state rating status", start=0)  # PowerModels'


@dataclass(frozen=True)
class Case:
    source: str  # the file, as messages name it
    fields: Mapping[str, Value]
    line_of: Callable[[str, int], int | None] = lambda table, row: None
    faults: Mapping[int, str] = field(default_factory=dict)  # found while reading, by line
