"""Shed load, against a grid that has a dear unit at each load instead."""

from dataclasses import replace

import numpy as np
import pytest

import gridseam as gs
from gridseam.grids.catalogue import locate
from gridseam.grids.tables import with_ders

PRICE, SCALE = 5000.0, 1.8


def cleared(network, models, form):
    consent, boundaries = gs.Consent(form=form), network.boundaries()
    offers = {name: gs.project(model, boundaries[name], consent=consent) for name, model in models.items()}
    clearing = gs.clear(network, offers)
    return clearing, [
        gs.dispatch(m, boundaries[name], clearing.setpoints[name]) for name, m in models.items()
    ]


@pytest.mark.parametrize("form", ["vertices", "factored"])
def test_areas_shed_what_a_dear_unit_at_each_load_would_give(form, tmp_path):
    grid = gs.read_case(locate("gridseam:day9"))
    rows = (f"{bus},{SCALE * mw},{PRICE}\n" for bus, mw in enumerate(grid.buses.load_mw, 1))
    (tmp_path / "dear.csv").write_text("bus,max_mw,cost_per_mwh\n" + "".join(rows))
    whole = gs.AreaModel(with_ders(grid, tmp_path / "dear.csv"), load_scale=SCALE, cost_segments=2)
    expected = gs.dispatch(whole, gs.Boundary(participant="whole"), gs.Setpoint(exports_mw={}))
    missing_mw = sum(expected.generation_mw[0][len(grid.units.on) :])

    split, keys = gs.split_grid(grid), {"load_scale": SCALE, "cost_segments": 2, "shortage_cost": PRICE}
    clearing, done = cleared(
        split.network, {n: gs.AreaModel(g, **keys) for n, g in split.grids.items()}, form
    )
    assert sum(np.sum(each.shed_mw) for each in done) == pytest.approx(missing_mw) != 0
    assert sum(each.shortage_cost for each in done) == pytest.approx(PRICE * missing_mw)
    assert sum(each.cost for each in done) == pytest.approx(expected.cost - PRICE * missing_mw)
    assert clearing.cost == pytest.approx(expected.cost)
    assert any("MWh of load is shed" in line for each in done for line in each.warnings)


def test_a_feeder_sheds_at_its_power_factor_and_the_ac_check_knows():
    tie = gs.Feeder(name="town", parent=gs.Terminal(area="grid", bus=3), limit_mw=1).connection()
    boundary, setpoint = gs.Boundary(participant="town", ties=[tie]), gs.Setpoint(exports_mw={3: [-0.5]})
    strict = gs.FeederModel(gs.read_case("gridseam:feeder13"), load_scale=4.0)
    with pytest.raises(gs.InfeasibleError, match=r"MW short.*shortage_cost"):
        gs.dispatch(strict, boundary, setpoint)
    model = replace(strict, shortage_cost=PRICE)
    done = gs.dispatch(model, boundary, setpoint)
    load_mw, load_mvar = model.loads(0, 1)
    assert np.sum(done.generation_mw) + np.sum(done.shed_mw) + 0.5 == pytest.approx(load_mw.sum(), abs=1e-6)
    assert np.sum(done.generation_mvar) < load_mvar.sum() - 0.1
    checked = gs.check_ac(model, done)
    assert checked.export_mw[0] + checked.losses_mw[0] == pytest.approx(-0.5, abs=1e-4)


@pytest.mark.parametrize("cost", [0.0, -1.0, float("nan"), float("inf")])
def test_a_cost_that_is_no_price_is_refused(cost):
    with pytest.raises(gs.InputError, match="shortage_cost"):
        gs.AreaModel(gs.read_case("gridseam:rts24"), shortage_cost=cost)
