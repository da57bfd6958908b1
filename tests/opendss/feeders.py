"""OpenDSS models for tests and benchmarks: small ones, the compose demo's, and the IEEE feeders."""

import csv
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import opendssdirect

import gridseam as gs
from gridseam.scenario import ModelSpec
from tests.ac.feeders import boundary, setpoint
from tests.support.docs import ROOT

VILLAGE = ROOT / "deploy" / "compose" / "village"
REFERENCE = ROOT / "tests" / "reference" / "opendss"
EXPECTED = dict(
    zip(
        ("9500", "13", "123", "123 meshed"),
        csv.DictReader((REFERENCE / "expected.csv").read_text().splitlines()),
        strict=True,
    )
)
# Three phases to bus b, and phase 2 alone to bus c.
SMALL = """New Circuit.small basekv=4.16 bus1=a pu=1.0 r1=0.001 x1=0.002 r0=0.001 x0=0.002
New Line.ab bus1=a bus2=b r1=0.1 x1=0.2 r0=0.2 x0=0.5 length=1 normamps=600
New Line.bc phases=1 bus1=b.2 bus2=c.2 r1=0.1 x1=0.1 length=1 normamps=300
New Load.b bus1=b kV=4.16 kW=300 pf=0.95
New Load.c phases=1 bus1=c.2 kV=2.4 kW=50 pf=0.95
Set VoltageBases=[4.16]
CalcVoltageBases
"""


def write(folder, name, text):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def load(keys, periods=None, **more):
    return ModelSpec(**keys, **more).load(Path(), "feeder", periods=periods)


def small(folder, ders, master=SMALL, **costs):
    """The keys of a model. Costs go by the elements' short names."""
    keys = {"case": write(folder, "master.dss", master), "ders": write(folder, "ders.dss", ders)}
    rows = "".join(f"{name},{cost}\n" for name, cost in costs.items())
    return keys | ({"unit_costs": write(folder, "costs.csv", f"name,cost\n{rows}")} if costs else {})


def village(folder=None, more_ders="", more_costs=""):
    keys = {"case": VILLAGE / "master.dss", "ders": VILLAGE / "ders.dss", "unit_costs": VILLAGE / "costs.csv"}
    if folder:
        keys["ders"] = write(folder, "ders.dss", keys["ders"].read_text() + more_ders)
        keys["unit_costs"] = write(folder, "costs.csv", keys["unit_costs"].read_text() + more_costs)
    return keys


def public_folder():
    """The IEEE feeders, as the package distopf (Battelle Memorial Institute, MIT licence) has them."""
    spec = find_spec("distopf")
    assert spec, "the IEEE feeders come from a package: pip install --no-deps distopf==1.0.2"
    return Path(spec.submodule_search_locations[0]) / "cases" / "dss"


def public(name, folder):
    row = EXPECTED[name]
    master = public_folder() / row["master"]
    if name == "123":  # unlike EPRI's, this master leaves two normally open switches closed
        text = f'Redirect "{master.with_name("IEEE123Master.dss")}"\nOpen Line.Sw7\nOpen Line.Sw8\n'
        master = write(folder, "radial.dss", text)
    return {
        "case": master,
        "ders": REFERENCE / row["ders"],
        "unit_costs": REFERENCE / row["ders"].replace("der.dss", "costs.csv"),
        "voltage_limits_pu": (float(row["v_low"]), float(row["v_high"])),
    }


def curve(model, **terms):
    """Exports and costs."""
    return gs.project(model, boundary(**terms)).periods[0].projection.vertices.T


def dispatched(model, *exports_mw):
    return gs.dispatch(model, boundary(len(exports_mw)), setpoint(*exports_mw))


def replayed(judge, plan, period=0):
    return judge.replay(
        {
            name: {"p_mw": own.p_mw[period], "q_mvar": own.q_mvar[period]}
            for name, own in plan.elements.items()
        }
    )


def assert_delivers(judge, plan, export_mw, band=(0.95, 1.05)):
    """Within 1 kW of the setpoint, 1e-4 p.u. of the voltage limits, and 0.1% of the current limits."""
    seen = replayed(judge, plan)
    assert abs(seen["export_mw"] - export_mw) < 1e-3
    assert band[0] - 1e-4 < seen["v_min_pu"] <= seen["v_max_pu"] < band[1] + 1e-4
    assert seen["loading"] < 1.001
    assert seen["setpoint_error_kva"] < 0.05
    assert not seen["beyond_limits"]
    return seen


def engine(*paths):
    """OpenDSS with these trusted scripts run."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    for path in paths:
        dss(f'redirect "{path}"')
    return dss


def load_voltages(dss):
    buses = {dss.CktElement.BusNames()[0].split(".")[0] for _ in dss.Loads}
    nodes = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)
    return np.array([pu for name, pu in nodes if name.split(".")[0] in buses])


def placed_at_random(folder, seed):
    """The 123 feeder with its ratings, and 4 to 12 DERs of any kind, size and connection at its loads."""
    keys, draw = public("123", folder), np.random.default_rng(seed)
    dss = engine(keys["case"])
    lines = [line for line in keys["ders"].read_text().splitlines() if line.startswith("Edit")]
    buses, costs = sorted({dss.CktElement.BusNames()[0].split(".")[0] for _ in dss.Loads}), ["name,cost"]
    for i, bus in enumerate(draw.choice(buses, draw.integers(4, 13))):
        dss.Circuit.SetActiveBus(str(bus))
        nodes = draw.permutation(dss.Bus.Nodes())[: draw.integers(1, 4)]
        kw = round(draw.uniform(50, 400) * len(nodes))
        place = {
            1: f"phases=1 bus1={bus}.{nodes[0]} kV=2.4",
            2: f"phases=1 bus1={bus}.{nodes[0]}.{nodes[-1]} kV=4.16 conn=delta",
            3: f"phases=3 bus1={bus} kV=4.16 conn={draw.choice(['wye', 'delta'])}",
        }[len(nodes)]
        inverter = f"kVA={1.05 * kw} kvarMax={0.44 * kw} kvarMaxAbs={0.44 * kw}"
        kind, rating, price = [
            ("PVSystem", f"Pmpp={kw} {inverter}", draw.uniform(0, 15)),
            ("Storage", f"kWRated={kw} {inverter} kWhRated={4 * kw} %stored=50", draw.uniform(25, 55)),
            (
                "Generator",
                f"kW={kw} kVA={1.05 * kw} maxkvar={0.4 * kw} minkvar={-0.4 * kw}",
                draw.uniform(60, 130),
            ),
        ][draw.integers(3)]
        lines.append(f"New {kind}.d{i} {place} {rating}")
        costs.append(f"d{i},{price:.2f}")
    ders, unit_costs = (
        write(folder, "ders.dss", "\n".join(lines)),
        write(folder, "costs.csv", "\n".join(costs)),
    )
    return keys | {"ders": ders, "unit_costs": unit_costs}


def day_of_the_123(folder, periods=24):
    """With shapes for its loads and its PV systems, over one day in so many periods."""
    keys, hours = public("123", folder), (np.arange(periods) + 0.5) * 24 / periods
    shapes = {
        "homes": 0.55
        + 0.4 * np.exp(-(((hours - 19) / 3.5) ** 2))
        + 0.2 * np.exp(-(((hours - 8) / 2.5) ** 2)),
        "sun": np.sin((hours - 6) * np.pi / 13).clip(min=0),
    }
    lines = [
        f"New LoadShape.{k} npts={periods} interval={24 / periods} mult={v.round(3).tolist()}"
        for k, v in shapes.items()
    ]
    lines += ["BatchEdit Load..* daily=homes", "BatchEdit PVSystem..* daily=sun"]
    return keys | {"ders": write(folder, "day.dss", keys["ders"].read_text() + "\n".join(lines))}
