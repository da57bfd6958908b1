"""What OpenDSS's elements do that one would not expect. The judge sets them as a user would."""

import numpy as np
import pytest

import gridseam as gs
from tests.ac.feeders import boundary
from tests.opendss.feeders import SMALL, assert_delivers, curve, dispatched, load, small
from tests.opendss.replay import Feeder

STORE = "New Storage.s bus1=b kV=4.16 kWRated=200 kVA=210 kWhRated=1000"


def ends(keys, name, band=(0.95, 1.05)):
    """The element's kW + j kvar at both ends of the offer. The judge has passed them, and the middle."""
    model, judge = load(keys, voltage_limits_pu=band), Feeder(keys["case"], keys["ders"])
    exports, found = curve(model)[0], []
    for export in np.linspace(exports[0], exports[-1], 3):
        assert_delivers(judge, plan := dispatched(model, export), export, band)
        found.append(1e3 * complex(plan.elements[name].p_mw[0], plan.elements[name].q_mvar[0]))
    return found[0], found[-1]


@pytest.mark.parametrize(
    ("properties", "most_kw"),
    [
        ("Pmpp=500 kVA=600 irradiance=0.8", 400),
        ("Pmpp=500 kVA=600 irradiance=0.2", 0),  # under its cut-in
        ("Pmpp=700 kVA=500", 500),
        ("Pmpp=500 kVA=500 EffCurve=eff P-TCurve=heat Temperature=50", 500 * 0.9 * 0.96),
    ],
)
def test_a_pv_system_is_curtailed_from_what_it_really_has(tmp_path, properties, most_kw):
    curves = "New XYCurve.eff npts=2 xarray=[0 1] yarray=[0.87 0.97]\n"
    curves += "New XYCurve.heat npts=2 xarray=[25 75] yarray=[1 0.8]"
    least, most = ends(
        small(tmp_path, f"{curves}\nNew PVSystem.pv bus1=b kV=4.16 {properties}"), "pvsystem.pv"
    )
    assert (least.real, most.real) == pytest.approx((0, most_kw), abs=0.3)


def test_reactive_power_takes_its_share_of_the_inverter(tmp_path):
    """The engine would cut the kW, and say nothing."""
    keys = small(tmp_path, "New PVSystem.pv phases=1 bus1=c.2 kV=2.4 Pmpp=600 kVA=600")
    _, most = ends(keys, "pvsystem.pv", band=(0.95, 1.01))
    assert most.imag < -50
    assert abs(most) == pytest.approx(600, abs=0.1)


@pytest.mark.parametrize(
    ("more", "costs", "kw"),
    [
        ("", {"s": 30}, (0, 200)),  # it starts full
        ("%stored=50", {"s": 30}, (-200, 200)),
        ("%stored=91", {"s": 30}, (-100, 200)),
        ("%stored=30", {"s": 30}, (-200, 90)),  # down to its reserve of 20%
        ("%stored=50", {}, (-200, 0)),  # with no cost, it ends no emptier
    ],
)
def test_a_store_keeps_to_its_energy(tmp_path, more, costs, kw):
    least, most = ends(small(tmp_path, f"{STORE} {more}", **costs), "storage.s")
    assert (least.real, most.real) == pytest.approx(kw, abs=0.1)


def test_an_idle_store_draws_nothing_and_a_note_says_so(tmp_path):
    with_store, without = (load(small(tmp_path, ders)) for ders in (f"{STORE} kvarMax=0 kvarMaxAbs=0", ""))
    assert curve(with_store)[0][-1] == pytest.approx(curve(without)[0][-1], abs=1e-5)
    assert "idling losses of these stores are left out: storage.s" in with_store.notes()[0]


def test_a_generator_keeps_its_rating_and_its_kva_and_not_its_power_factor(tmp_path):
    keys = small(tmp_path, "New Generator.g bus1=b kV=4.16 kW=400 kVA=380", g=50)
    least, most = ends(keys, "generator.g")
    assert least.real == pytest.approx(0, abs=0.01)
    assert abs(most) == pytest.approx(380, abs=0.01)
    assert abs(most.imag) < 20  # and not the 205 kvar of 0.88
    with pytest.raises(gs.InputError, match=r"unit .*g.*no cost: add a row"):
        load(keys | {"unit_costs": None})


def test_a_der_stays_in_the_band_where_it_gives_what_it_is_told(tmp_path):
    """Its bus has no load, and so no limit of its own."""
    far = "New Line.bd bus1=b bus2=d r1=2 x1=1 r0=2 x0=1 length=1\n"
    keys = small(tmp_path, far + "New PVSystem.pv bus1=d kV=4.16 Pmpp=2000 kVA=2000 kvarMaxAbs=0 Vmaxpu=1.06")
    assert 400 < ends(keys, "pvsystem.pv")[1].real < 700
    model = load(keys)
    assert any("across pvsystem.pv" in each for each in dispatched(model, curve(model)[0][-1]).binding[0])


def test_a_load_outside_its_band_is_an_impedance(tmp_path):
    master = SMALL + "Edit Load.b Vminpu=1.0\nEdit Load.c Vmaxpu=0.9"
    ends(small(tmp_path, "New Generator.g bus1=b kV=4.16 kW=900", master, g=50), "generator.g")


def test_the_masters_own_are_the_ders_unless_a_script_has_others(tmp_path):
    own = "New PVSystem.own bus1=b kV=4.16 Pmpp=100 kVA=100\nNew InvControl.own mode=voltvar vvc_curve1=vv"
    master = f"{SMALL}New XYCurve.vv npts=2 xarray=[0.9 1.1] yarray=[0.2 -0.2]\n{own}"
    keys = small(tmp_path, "New PVSystem.new bus1=b kV=4.16 Pmpp=40 kVA=40", master)
    for model, name, least_mw in ((load(keys), "new", -0.25), (load({"case": keys["case"]}), "own", -0.35)):
        exports = curve(model)[0]
        assert exports[0] == pytest.approx(least_mw, abs=2e-3)
        assert list(dispatched(model, exports[-1]).elements) == [f"pvsystem.{name}"]


def test_a_coarse_offer_imports_no_more_than_it_needs_at_a_price_above_zero(tmp_path):
    """At its least export, reactive power raises the voltage, and the load with it."""
    ders = "New Generator.g bus1=b kV=4.16 kW=900 kVA=1000 maxkvar=400 minkvar=-400"
    model = load(small(tmp_path, ders, SMALL + "Edit Load.b model=2", g=50))
    exports, costs = gs.project(model, boundary(), gs.Effort(tolerance=0.1)).periods[0].projection.vertices.T
    chosen = exports[np.argmin(costs - 5 * exports)]
    assert chosen > exports[0] + 1e-3
    assert dispatched(model, chosen).elements["generator.g"].q_mvar[0] < 0.1


def test_each_period_with_a_tolerated_breach_is_named(tmp_path):
    shape = "New LoadShape.s 5 1 [1 0.1 1.2 1 0.1]\nEdit Load.c daily=s\nEdit Line.bc normamps=15"
    model = load(small(tmp_path, "", SMALL + shape), 5, tolerate_breaches=True)
    exports = [each.projection.vertices[0, 0] for each in gs.project(model, boundary(5)).periods]
    [warning] = dispatched(model, *exports).warnings
    assert "broken in periods 1, 3 to 4 with" in warning
    assert "in period 3, line.bc carries" in warning
