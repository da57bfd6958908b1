"""Hundreds of feeders under a small grid, which the coordinator starts from an interior point."""

import pytest

import gridseam as gs


@pytest.fixture(scope="module")
def towns():
    count, buses = 400, (3, 8, 14, 19)
    feeders = [
        {"name": f"f{at}", "parent": {"area": "tso", "bus": buses[at % 4]}, "limit_mw": 1 + at % 5}
        for at in range(count)
    ]
    network = gs.Network(areas=[{"name": "tso", "resident": True}], feeders=feeders)
    grid = gs.read_case("gridseam:feeder13")
    models = {
        f"f{at}": gs.FeederModel(grid, cost_scale=0.7 + at / count, cost_segments=8) for at in range(count)
    }
    offers = {name: gs.project(model, network.boundary(name)) for name, model in models.items()}
    return network, models, offers


def transmission(load_scale):
    return {"tso": gs.AreaModel(gs.read_case("gridseam:rts24"), load_scale=load_scale)}


@pytest.fixture
def starts(monkeypatch):
    seen, start = [], gs.lp.Solver.start_from_interior
    monkeypatch.setattr(gs.lp.Solver, "start_from_interior", lambda self: seen.append(start(self)))
    return seen


def test_the_cost_and_prices_are_the_joint_ones(towns, starts):
    network, models, offers = towns
    resident = transmission(1.0)
    clearing = gs.clear(network, offers, resident=resident)
    assert len(starts) == 1
    joint = gs.solve_jointly(network, models | resident)
    assert clearing.cost == pytest.approx(joint.cost, rel=1e-8)
    for bus, prices in joint.setpoints["tso"].prices.items():
        assert clearing.setpoints["tso"].prices[bus] == pytest.approx(prices, rel=1e-6)


def test_a_shortfall_is_still_named(towns, starts):
    network, _, offers = towns
    clearing = gs.clear(network, offers, resident=transmission(1.6))
    assert starts
    assert clearing.status == "infeasible"
    assert "'tso'" in clearing.message
