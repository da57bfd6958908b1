"""Networks with committable generators, against PyPSA's own optimum."""

import numpy as np
import pytest

import gridseam as gs
from gridseam.lp.search import Search
from tests.support import soak

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")

SNAPSHOTS = 6


def drawn(seed):
    rng, network = np.random.default_rng(seed), pypsa.Network()
    network.set_snapshots(range(SNAPSHOTS))
    network.snapshot_weightings.loc[:, :] = rng.choice([1.0, 1.0, 0.5, 3.0])
    network.add("Bus", ["north", "south"], v_nom=220.0)
    network.add("Line", "line", bus0="north", bus1="south", x=10.0, s_nom=rng.uniform(40, 120))

    def sometimes(low, high):
        return rng.uniform(low, high) if rng.uniform() < 0.6 else np.nan

    for bus in ("north", "south"):
        network.add("Load", bus, bus=bus, p_set=rng.uniform(20, 170, SNAPSHOTS))
        # Dear ways out, so that every draw has a solution.
        network.add("Generator", f"{bus} spare", bus=bus, p_nom=500.0, marginal_cost=300.0)
        network.add(
            "Generator", f"{bus} sink", bus=bus, p_nom=500.0, p_min_pu=-1.0, p_max_pu=0.0, marginal_cost=-40.0
        )
        for number in range(2):
            least, was_on = rng.uniform(0.2, 0.5), rng.uniform() < 0.5
            edges = {f"ramp_limit_{way}": sometimes(least, 0.9) for way in ("start_up", "shut_down")}
            network.add(
                "Generator",
                f"{bus} {number}",
                bus=bus,
                committable=True,
                p_nom=rng.uniform(50, 130),
                p_min_pu=least,
                marginal_cost=rng.uniform(10, 70),
                stand_by_cost=rng.uniform(0, 400, SNAPSHOTS),
                start_up_cost=rng.uniform(0, 1500),
                shut_down_cost=rng.uniform(0, 500),
                min_up_time=rng.integers(4),
                min_down_time=rng.integers(4),
                up_time_before=rng.integers(1, 4) * was_on,
                down_time_before=rng.integers(3) * (not was_on),
                ramp_limit_up=sometimes(0.1, 0.6),
                ramp_limit_down=sometimes(0.1, 0.6),
                **{key: value for key, value in edges.items() if not np.isnan(value)},
            )
    return network


def cleared_cost(network):
    """In one round of two areas. PyPSA's least times count snapshots, whatever their weightings."""
    split, consent = (
        gs.split_grid(gs.from_pypsa(network), {"north": 1, "south": 2}),
        gs.Consent(commit="shared"),
    )
    terms = split.network.model_copy(update={"periods": SNAPSHOTS})
    models = {name: (gs.AreaModel(grid), terms.boundary(name)) for name, grid in split.grids.items()}
    offers = {name: gs.project(*each, consent=consent) for name, each in models.items()}
    setpoints = gs.clear(terms, offers, search=Search(gap=0.0)).setpoints
    return sum(gs.dispatch(*each, setpoints[name]).cost for name, each in models.items())


@pytest.mark.slow
@pytest.mark.parametrize("seed", soak.seeds(3, 100))
def test_a_drawn_day_costs_what_pypsa_finds(seed):
    network = drawn(seed)
    cost = cleared_cost(network)
    network.optimize(mip_rel_gap=0.0, output_flag=False)
    assert cost == pytest.approx(network.objective, rel=1e-6)


def test_the_status_is_written_back_and_a_later_window_goes_on_from_it():
    network = drawn(0)
    result = gs.run(network, by={"north": 1, "south": 2})
    gs.to_pypsa(network, result.dispatch)
    names = network.generators.index[network.generators.committable]
    status, starts, power = (
        network.generators_t[key][names].to_numpy() for key in ("status", "start_up", "p")
    )
    assert ((power > 1e-6) == (status == 1)).all()
    before = network.generators.up_time_before[names].to_numpy() > 0
    assert (starts == (np.diff(status, axis=0, prepend=[before]) > 0)).all()
    later = gs.from_pypsa(network, 4).units
    assert ((later.initial_h[later.committable] > 0) == status[3]).all()


@pytest.mark.slow
def test_a_unit_stops_where_its_limits_leave_it_no_output():
    network = drawn(1)
    network.generators.loc["north 0", ["min_up_time", "ramp_limit_up", "ramp_limit_down"]] = 0, np.nan, np.nan
    network.generators_t.p_max_pu["north 0"] = [1, 1, 0, 0.1, 1, 1]
    cost = cleared_cost(network)
    network.optimize(mip_rel_gap=0.0, output_flag=False)
    assert cost == pytest.approx(network.objective, rel=1e-6)


@pytest.mark.parametrize(("key", "value"), [("sign", -1.0), ("start_up_cost", -5.0)])
def test_what_cannot_be_committed_is_refused(key, value):
    network = drawn(0)
    network.generators.loc["north 0", key] = value
    with pytest.raises(gs.InputError, match="generator north 0"):
        gs.from_pypsa(network)
