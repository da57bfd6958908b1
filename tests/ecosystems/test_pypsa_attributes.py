"""Every input attribute of PyPSA is modelled, has no effect, or is refused."""

import logging
import re

import numpy as np
import pandas as pd
import pytest

import gridseam
from gridseam.core.errors import InputError
from gridseam.grids.ecosystems import from_pypsa, to_pypsa
from gridseam.grids.read import read_case
from tests.ecosystems.drawn_networks import LATEST, drawn_networks
from tests.ecosystems.solving import notes, optimum
from tests.ecosystems.test_pypsa import saved, two_buses
from tests.support import soak

pytestmark = pytest.mark.filterwarnings("ignore")

# These count only for a committable unit, and tests/commitment holds them against PyPSA.
COMMITMENT = "committable start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time"
COMMITMENT += " up_time_before down_time_before"
# With nothing extendable or maintainable, which is refused, the optimiser reads none of these.
NO_EFFECT = {
    "*": "name type control q_set capital_cost overnight_cost discount_rate fom_cost terrain_factor weight "
    "maintenance_duration maintenance_pu maintenance_events cyclic_delay v_ang_min "
    + " ".join(f"{size}_nom_{key}" for size in "pse" for key in ("mod", "min", "max", "set")),
    "Bus": "x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    "Carrier": "color nice_name max_growth max_relative_growth",
    "Line": "g b",
    "Link": "carrier length",
    "Load": "carrier",
    "GlobalConstraint": "bus",
    "ShuntImpedance": "bus g b sign active",
}
REFUSED = {
    **{f"{size}_nom_extendable": (True, "capacity expansion") for size in "pse"},
    "maintainable": (True, "maintenance"),
    "delay": (1, "delay"),
    "phase_shift_max": (9.0, "a shift is not optimised"),
    "phase_shift_min": (-9.0, "a shift is not optimised"),
}
KINDS = ("Bus", "Carrier", "Generator", "Line", "Transformer", "Link", "Load", "StorageUnit", "Store")
KINDS += ("GlobalConstraint", "ShuntImpedance")


def inputs(network, kind):
    defaults = network.components[kind].defaults
    given = defaults.index[defaults.status.str.startswith("Input")]
    return {key for key in given if not re.search(r"delay\d", key)}


def their_cost(network, **options):
    logging.disable(logging.WARNING)
    try:
        status = network.optimize(
            multi_investment_periods=network.has_periods,
            log_to_console=False,
            threads=1,
            io_api="direct",
            **options,
        )
    finally:
        logging.disable(logging.NOTSET)
    assert status == ("ok", "optimal")
    return network.objective


def their_objective(network):
    """PyPSA spends most of its time on each island. Lines that carry nothing and close no loop join them."""
    for bus in "ae":
        ends = network.buses.index[network.buses.index.str.startswith(f"{bus} ")]
        network.add(
            "Line", "to " + ends[1:], bus0=list(ends[:-1]), bus1=list(ends[1:]), x=9.0, r=9.0, s_nom=0.0
        )
    model = network.optimize.create_model(multi_investment_periods=network.has_periods)
    assert model.solve(log_to_console=False, threads=1, io_api="direct") == ("ok", "optimal")
    return model.objective.value


def test_every_attribute_is_accounted_for():
    network, drawn = drawn_networks(0, 1)
    for kind in KINDS:
        named = f"{COMMITMENT} {NO_EFFECT['*']} {NO_EFFECT.get(kind, '')}".split()
        assert not inputs(network, kind) - drawn.get(kind, set()) - {*named, *REFUSED}, kind
    for kind in KINDS:
        static = network.components[kind].static
        for key in inputs(network, kind) & set(REFUSED):
            (value, cause), before = REFUSED[key], static[key].copy()
            static.loc[static.index[-1], key] = value
            with pytest.raises(InputError, match=f"{static.index[-1]}: .*{cause}"):
                from_pypsa(network)
            static[key] = before


@pytest.mark.slow
def test_the_attributes_with_no_effect_move_neither_optimum():
    network = drawn_networks(1, 1)[0]
    before = optimum(from_pypsa(network), len(network.snapshots)).cost
    network.add("ShuntImpedance", "shunt", bus="a 0", g=0.001)
    for kind in KINDS:
        static = network.components[kind].static
        for key in inputs(network, kind) & {*NO_EFFECT["*"].split(), *NO_EFFECT.get(kind, "").split()}:
            if (
                key in static
                and static[key].dtype == float
                and not key.endswith(("overnight_cost", "nom_set"))
            ):
                static[key] = 0.5
    ours = optimum(from_pypsa(network), len(network.snapshots)).cost
    assert [ours, their_cost(network)] == pytest.approx([before] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", soak.seeds(2, 40))
def test_drawn_networks_match_the_optimiser(seed, tmp_path):
    """The soak run has 1,000."""
    network = drawn_networks(seed, 25 if soak.SOAK else 4, invest=seed % 3 == 1)[0]
    grids = [from_pypsa(network), *(map(read_case, saved(network, tmp_path)) if seed == 1 else ())]
    costs = [optimum(grid, len(network.snapshots)).cost for grid in grids]
    assert costs == pytest.approx([their_objective(network)] * len(costs), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", soak.seeds(1, 10))
def test_quadratic_costs_lie_within_the_stated_error_of_their_chords(seed):
    network = drawn_networks(seed, 1, quadratic=True)[0]
    result = gridseam.run(network, "none", cost_segments=40)
    theirs = their_cost(network)
    assert result.total_cost - result.chord_error - 1e-3 <= theirs <= result.total_cost + 1e-3
    assert result.total_cost == pytest.approx(theirs, rel=1e-3)


@pytest.mark.slow
def test_a_split_keeps_ports_ramps_and_budgets_across_its_borders():
    network = day(3)
    network.add("Bus", ["gas", "heat"])
    network.add("Carrier", ["coal", "gas"], co2_emissions=[0.9, 0.2])
    network.generators["carrier"] = ["coal", "gas"]
    network.generators.loc["cheap", "e_sum_max"] = 30.0
    network.add("Generator", "well", bus="gas", p_nom=50.0, marginal_cost=9.0, carrier="gas")
    network.add("Generator", "boiler", bus="heat", p_nom=50.0, marginal_cost=40.0)
    network.add("Load", "houses", bus="heat", p_set=pd.Series([1.0, 9, 4], network.snapshots))
    chp = {"bus0": "gas", "bus1": "south", "bus2": "heat", "efficiency": 0.3, "efficiency2": 0.5}
    network.add("Link", "chp", **chp, p_nom=20.0, ramp_limit_up=0.25)
    network.add("StorageUnit", "tank", bus="south", p_nom=2.0, state_of_charge_initial=2.0, carrier="coal")
    network.add("GlobalConstraint", "co2", sense="<=", constant=20.0)
    network.buses["side"] = ["west", "east", "west", "far"]
    results = [
        gridseam.run(network, "none"),
        *(gridseam.run(network, "side", form=f) for f in ("vertices", "factored")),
    ]
    theirs = network.copy()
    assert [result.total_cost for result in results] == pytest.approx([their_cost(theirs)] * 3, rel=1e-6)
    to_pypsa(network, results[-1].dispatch)
    assert network.links_t.p2.to_numpy() == pytest.approx(theirs.links_t.p2.to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("built", "cyclic", "per_period", "north_mw"),
    [(2040, False, False, 4 - 2), (2020, False, True, 4 - 2 + 3), (2020, True, False, 4 + 1)],
)
def test_a_cap_counts_the_stores_of_an_investment_period_as_pypsa_does(
    tmp_path, built, cyclic, per_period, north_mw
):
    """It counts one that is not built as emptied, and goes by the plain switch for a cyclic one."""
    network = day(1)
    network.investment_periods = [2030]
    network.add("Carrier", "coal", co2_emissions=1.0)
    network.generators.loc["cheap", "carrier"] = "coal"
    size = {"p_nom": 1.0, "max_hours": 3.0, "state_of_charge_initial": 2.0, "cyclic_state_of_charge": cyclic}
    network.add("StorageUnit", "tank", bus="north", carrier="coal", build_year=built, **size)
    network.add("GlobalConstraint", "co2", sense="<=", constant=4.0)
    switches = {"cyclic_state_of_charge_per_period": per_period, "state_of_charge_initial_per_period": cyclic}
    dataset = network.export_to_netcdf().assign_attrs(network_pypsa_version="1.4.0")
    index = dataset["storage_units_p_nom"].dims
    dataset = dataset.assign({f"storage_units_{key}": (index, [on]) for key, on in switches.items()})
    dataset.to_netcdf(tmp_path / "network.nc")
    cost = optimum(read_case(tmp_path / "network.nc")).cost
    assert cost == pytest.approx(50 * 10 - 50 * north_mw + 20 * (north_mw - cyclic))


def day(count):
    network = two_buses()
    network.set_snapshots(pd.date_range("2030-01-01", periods=count, freq="h"))
    return network


def test_a_later_window_ramps_from_the_saved_result(tmp_path):
    network = day(4)
    network.generators.loc["cheap", "ramp_limit_up"] = 0.05
    network.add(
        "Link", "link", bus0="north", bus1="south", p_nom=10.0, ramp_limit_down=0.1, marginal_cost=99.0
    )
    network.generators_t.p["cheap"], network.links_t.p0["link"] = [0.0, 2, 0, 0], [0.0, 2.5, 0, 0]
    right = (3.5 + 5) * 20 + (6.5 + 5) * 50 + (1.5 + 0.5) * 99
    for case in (network, *saved(network, tmp_path)):
        assert gridseam.run(case, "none", first_period=3, periods=2).total_cost == pytest.approx(right)
    assert optimum(from_pypsa(network, network.snapshots[2])).cost == pytest.approx(
        3.5 * 20 + 6.5 * 50 + 148.5
    )


def test_a_rolling_study_keeps_a_links_ramp_between_its_windows():
    network = day(3)
    network.lines["s_nom"] = 0.0
    network.loads_t.p_set["town"] = [1.0, 10, 10]
    network.add("Link", "link", bus0="north", bus1="south", p_nom=10.0, ramp_limit_up=0.2)
    cost = gridseam.run(network, "none", periods=3, window=1).total_cost
    assert cost == pytest.approx((1 + 3 + 5) * 20 + (7 + 5) * 50)


def test_an_evaporating_lake_and_a_snapshot_that_costs_nothing():
    network = day(2)
    network.snapshot_weightings["objective"] = [0.0, 2.0]
    lake = {"p_nom": 1.0, "max_hours": 9.0, "inflow": pd.Series([-0.25, -0.25], network.snapshots)}
    network.add("StorageUnit", "lake", bus="south", **lake)
    assert optimum(from_pypsa(network), 2).cost == pytest.approx(2 * (7.5 * 20 + 2 * 50))


def test_an_angle_limit_holds_only_on_a_line_that_carries_ac():
    network = two_buses()
    network.lines.loc["line", ["r", "v_ang_max"]] = 8.0, np.degrees(5 * 4 / 110**2)
    costs = [optimum(from_pypsa(network)).cost]
    network.buses["carrier"] = "DC"
    costs.append(optimum(from_pypsa(network)).cost)
    assert costs == pytest.approx([5 * 20 + 5 * 50, 7.5 * 20 + 2.5 * 50])
    assert not LATEST or their_cost(network) == pytest.approx(costs[1])


def test_limits_that_cannot_bind_are_listed_and_not_refused():
    network = two_buses()
    network.add("GlobalConstraint", "lines", type="transmission_expansion_cost_limit", sense="<=")
    network.add("GlobalConstraint", "co2", sense="<=", constant=-1.0)
    listed = notes(from_pypsa(network))
    assert "lines: it cannot bind, as nothing is extendable" in listed
    assert "co2: it cannot bind, as no generator or store has its carrier" in listed
