"""Three areas in a ring of AC ties, and the flows that their exports really drive.

Each area has its units and its load at bus 1, and a line to bus 2. So its net export fixes its injections,
and the flows follow from a power flow that shares no code with the product.
"""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import gridseam

NAMES = ("north", "south", "east")
TIES = {"ns": ("north", "south", 60), "se": ("south", "east", 60), "en": ("east", "north", 40)}
_TIE_REACTANCE = 0.08
_LINE_REACTANCE = {"north": 0.02, "south": 0.05, "east": 0.1}
_PRICES = {"north": (10, 24), "south": (20, 45), "east": (31, 38)}
# The load and the two units' sizes. In each, the area can keep its fallback.
CONDITIONS = {
    "usual": (100, 120, 100),
    "peak": (160, 120, 100),
    "outage": (100, 120, 0),
    "low": (30, 120, 100),
}
# At full power it fills in ten seconds, which is most of a simulated day.
STORE = gridseam.Storage(bus=1, power_mw=18, energy_mwh=0.05, initial_mwh=0.01, efficiency=1.0)
LEAST_MW = 30.0
PLAIN = set()  # the ids of all that `model` has made
_CASE = """function mpc = area
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 {0} 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [{1}];
mpc.branch = [1 2 0 {2} 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [{3}];
"""


def network(fallback_mw, without=None):
    """At the fallback, north sends this much to south."""
    fallbacks = {"north": {2: fallback_mw}, "south": {1: -fallback_mw}, "east": {}}
    return gridseam.Network(
        areas=[{"name": name, "fallback_mw": fallbacks[name] if fallback_mw else {}} for name in NAMES],
        ties=[
            {"name": name, "from": {"area": start, "bus": 2}, "to": {"area": end, "bus": 1}}
            | {"limit_mw": limit_mw, "reactance": _TIE_REACTANCE}
            for name, (start, end, limit_mw) in TIES.items()
            if name != without
        ],
    )


def case(load_mw, units, name):
    """Each unit is its size and its price."""
    sizes = "; ".join(f"1 0 0 0 0 1 100 1 {mw} 0" for mw, _ in units)
    prices = "; ".join(f"2 0 0 2 {price} 0" for _, price in units)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "area.m"
        path.write_text(_CASE.format(load_mw, sizes, _LINE_REACTANCE[name], prices))
        return gridseam.read_case(path)


@cache
def model(name, conditions, commits=False, stores=False):
    """With `commits`, the second unit may stop. It then gives LEAST_MW or more, and pays to start."""
    load_mw, *sizes_mw = CONDITIONS[conditions]
    own = case(load_mw, list(zip(sizes_mw, _PRICES[name], strict=True)), name)
    if commits and CONDITIONS[conditions][2]:
        columns = {"committable": [False, True], "min_mw": [0.0, LEAST_MW], "start_cost": [0.0, 0.02]}
        units = replace(own.units, **{key: np.array(values) for key, values in columns.items()})
        own = replace(own, units=units)
    made = gridseam.AreaModel(own, storage=[STORE] * stores)
    PLAIN.add(id(made))
    return made


def export_range_mw(conditions, stores=False):
    load_mw, *sizes_mw = CONDITIONS[conditions]
    return -load_mw - stores * STORE.power_mw, sum(sizes_mw) - load_mw + stores * STORE.power_mw


@cache
def _shift_factors(opened):
    """[tie, area]. With each line in series with the tie that leaves it, the ring has three nodes."""
    ends = np.array([[(name == start) - (name == end) for name in NAMES] for start, end, _ in TIES.values()])
    reactances = [_LINE_REACTANCE[start] + _TIE_REACTANCE for start, _, _ in TIES.values()]
    susceptance = np.diag([(tie not in opened) / x for tie, x in zip(TIES, reactances, strict=True)])
    return susceptance @ ends @ np.linalg.pinv(ends.T @ susceptance @ ends)


def flows_mw(exports_mw, opened=()):
    """At most one tie may be open."""
    flows = _shift_factors(tuple(opened)) @ [exports_mw[name] for name in NAMES]
    return dict(zip(TIES, flows.tolist(), strict=True))
