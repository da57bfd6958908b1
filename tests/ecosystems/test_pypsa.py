"""PyPSA networks against PyPSA's own optimiser. These run on every release from 0.35 on."""

import socket

import numpy as np
import pandas as pd
import pypsa
import pytest

from gridseam.core.errors import InputError
from gridseam.grids.ecosystems import from_pypsa, pypsa_loads, to_pypsa
from gridseam.grids.read import read_case
from gridseam.scenario import ModelSpec
from tests.ecosystems.solving import notes, optimum, seeds

RELEASE = tuple(int(part) for part in pypsa.__version__.split(".")[:2])
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def two_buses():
    """A load of 10 MW, with units at 20 and 50 per MWh."""
    network = pypsa.Network()
    network.add("Bus", ["north", "south"], v_nom=110.0)
    network.add("Line", "line", bus0="north", bus1="south", x=4.0, s_nom=7.5)
    network.add(
        "Generator", ["cheap", "dear"], bus=["north", "south"], p_nom=30.0, marginal_cost=[20.0, 50.0]
    )
    network.add("Load", "town", bus="south", p_set=10.0)
    return network


def random_network(seed, snapshots=1, shifted=RELEASE >= (1, 3)):
    """A congested mesh with every kind of element that is modelled."""
    rng = np.random.default_rng(seed)
    draw = rng.uniform
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=snapshots, freq="h"))
    high, low, direct = ([f"{name} {i}" for i in range(4)] for name in ("high", "low", "direct"))
    for buses, kv, carrier in ((high, 380.0, "AC"), (low, 110.0, "AC"), (direct, 320.0, "DC")):
        network.add("Bus", buses, v_nom=kv, carrier=carrier)
        ohms = {
            "x": draw(5, 30, 4),
            "r": draw(1, 4, 4),
            "s_nom": draw(30, 90, 4),
            "s_max_pu": draw(0.7, 1, 4),
        }
        network.add("Line", buses, bus0=buses, bus1=buses[1:] + buses[:1], **ohms)
    kind = {"type": "Al/St 240/40 4-bundle 380.0", "length": draw(50, 150), "num_parallel": 2.0}
    network.add("Line", "typed", bus0=high[0], bus1=high[2], s_nom=80.0, **kind)
    if RELEASE >= (1, 4):  # earlier optimisers keep such a line in their loops
        network.add("Line", "off", bus0=low[0], bus1=low[2], x=1.0, s_nom=500.0, active=False)
    for side, (start, end) in enumerate([(high[1], low[1]), (low[3], high[3])]):
        taps = {"tap_side": side, "tap_ratio": draw(0.9, 1.1), "phase_shift": draw(-2, 2) * shifted}
        network.add("Transformer", f"t{side}", bus0=start, bus1=end, x=draw(0.1, 0.2), s_nom=120.0, **taps)
    network.add("Transformer", "typed", bus0=high[0], bus1=low[0], type="160 MVA 380/110 kV")
    network.add("Link", "both ways", bus0=high[2], bus1=direct[0], p_nom=60.0, p_min_pu=-1.0)
    lossy = {"efficiency": draw(0.9, 1), "marginal_cost": draw(0, 4)}
    network.add("Link", "lossy", bus0=direct[2], bus1=low[2], p_nom=50.0, **lossy)
    buses = high + low + direct
    limits = {"p_nom": draw(70, 200, 12), "p_min_pu": draw(0, 0.03, 12), "p_max_pu": draw(0.7, 1, 12)}
    network.add("Generator", buses, bus=buses, marginal_cost=draw(10, 90, 12), **limits)
    network.add("Generator", "off", bus=low[0], p_nom=500.0, active=False)
    network.add("Generator", "buyer", bus=low[1], p_nom=15.0, sign=-1.0, marginal_cost=-draw(20, 70))
    held = pd.Series(4.0, network.snapshots)
    network.add("Generator", "held", bus=high[3], p_nom=15.0, marginal_cost=5.0, p_set=held)
    network.add("Generator", "set", bus=high[1], p_nom=15.0, marginal_cost=6.0, p_set=3.0)
    network.add(
        "Load", buses, bus=buses, p_set=pd.DataFrame(draw(10, 45, (snapshots, 12)), held.index, buses)
    )
    network.add("Load", "off", bus=low[1], p_set=900.0, active=False)
    return network


def their_optimum(network):
    assert network.optimize(log_to_console=False) == ("ok", "optimal")
    return network.objective


def saved(network, folder):
    network.export_to_netcdf(folder / "network.nc")
    network.export_to_csv_folder(folder / "network")
    return folder / "network.nc", folder / "network"


@pytest.mark.parametrize("seed", seeds(4))
def test_a_random_network_matches_live_and_saved(seed, tmp_path):
    network = random_network(seed)
    costs = [optimum(grid).cost for grid in (from_pypsa(network), *map(read_case, saved(network, tmp_path)))]
    assert costs == pytest.approx([their_optimum(network)] * 3, rel=1e-6)
    solved = [optimum(read_case(path)).cost for path in saved(network, tmp_path)]
    assert solved == pytest.approx(costs[1:])


def test_a_day_is_written_back_as_pypsa_would():
    network, theirs = random_network(7, snapshots=3), random_network(7, snapshots=3)
    load_mw, load_mvar = pypsa_loads(network)
    day = optimum(from_pypsa(network), periods=3, load_mw=load_mw, load_mvar=load_mvar)
    assert day.cost == pytest.approx(their_optimum(theirs), rel=1e-6)
    to_pypsa(network, day)
    results = {
        "generators": "p",
        "lines": "p0",
        "transformers": "p1",
        "links": "p1",
        "buses": "marginal_price",
    }
    for table, key in results.items():
        ours, expected = (each.components[table].dynamic[key] for each in (network, theirs))
        expected = expected.reindex(columns=ours.columns).fillna(0.0)
        assert ours.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5), table


def test_a_scenario_takes_the_snapshots_as_periods(tmp_path):
    network = random_network(2, snapshots=3)
    saved(network, tmp_path)
    two_buses().export_to_netcdf(tmp_path / "other.nc")
    model = ModelSpec(case="network.nc", loads="network").load(tmp_path, "area", periods=3)
    day = optimum(model.grid, periods=3, load_mw=model.load_mw)
    assert day.cost == pytest.approx(their_optimum(network), rel=1e-6)
    with pytest.raises(InputError, match="has other buses"):
        ModelSpec(case="network.nc", loads="other.nc").load(tmp_path, "area")


def test_phase_shifts_give_the_flows_of_pypsas_power_flow():
    network = two_buses()
    network.add("Transformer", "shifter", bus0="north", bus1="south", x=0.01, s_nom=20.0, phase_shift=0.1)
    grid = from_pypsa(network)
    assert ("phase shift is applied" in notes(grid)) == (RELEASE < (1, 3))
    ours = optimum(grid)
    network.generators["p_set"] = ours.generation_mw[0]
    network.lpf()
    flows = [network.lines_t.p0.iloc[0, 0], network.transformers_t.p0.iloc[0, 0]]
    assert ours.flows_mw[0] == pytest.approx(flows)


def test_a_snapshot_is_chosen_by_its_label(tmp_path):
    network = two_buses()
    network.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    network.generators_t.p_max_pu["cheap"] = [1.0, 0.1]
    assert from_pypsa(network).at(1).units.max_mw.tolist() == [3, 30]
    later = [read_case(f"{path}#2030-01-01 01:00:00") for path in saved(network, tmp_path)]
    for grid in (from_pypsa(network, network.snapshots[1]), *later):
        assert optimum(grid).cost == pytest.approx(3 * 20 + 7 * 50)
    with pytest.raises(InputError, match="no single snapshot 'noon'"):
        from_pypsa(network, "noon")
    with pytest.raises(InputError, match="generators-p_max_pu would change"):
        pypsa_loads(network)


@pytest.mark.parametrize(("version", "cost"), [("0.35.2", 275), ("1.3.0", 2 * 20 + 8 * 50)])
def test_p_set_means_what_it_did_to_the_release_that_saved_it(version, cost, tmp_path):
    netcdf, folder = saved(two_buses(), tmp_path)
    (folder / "network.csv").write_text(f"name,pypsa_version\nn,{version}\n")
    (folder / "generators.csv").write_text(
        "name,bus,p_nom,marginal_cost,p_set\ncheap,north,30,20,2\ndear,south,30,50,\n"
    )
    dataset = two_buses().export_to_netcdf().assign(generators_p_set=("generators_i", [2.0, np.nan]))
    dataset.assign_attrs(network_pypsa_version=version).to_netcdf(netcdf)
    assert [optimum(read_case(path)).cost for path in (netcdf, folder)] == pytest.approx([cost] * 2)


@pytest.mark.parametrize(
    ("kind", "data", "cause"),
    [
        ("Generator", {"bus": "north", "p_nom_extendable": True}, "capacity expansion"),
        ("Generator", {"bus": "nowhere"}, "its bus does not exist"),
        ("Link", {"bus0": "north", "bus1": "south", "marginal_cost_quadratic": -1.0}, "not convex"),
    ],
)
def test_what_cannot_be_modelled_is_refused(kind, data, cause, tmp_path):
    network = two_buses()
    network.add(kind, "odd", **data)
    with pytest.raises(InputError, match=f"odd: .*{cause}"):
        from_pypsa(network)
    for path in saved(network, tmp_path):
        with pytest.raises(InputError, match=f"odd: .*{cause}"):
            read_case(path)


def test_investment_periods_are_refused(tmp_path):
    network = two_buses()
    network.investment_periods = [2030, 2040]
    for path in saved(network, tmp_path):
        with pytest.raises(InputError, match="investment periods"):
            read_case(path)


@pytest.mark.parametrize(
    ("name", "cause"), [("processes", "links"), ("generators-marginal_cost-pw", "curves")]
)
def test_tables_of_later_releases_are_refused(name, cause, tmp_path):
    folder = saved(two_buses(), tmp_path)[1]
    (folder / f"{name}.csv").write_text("name\nodd\n")
    with pytest.raises(InputError, match=cause):
        read_case(folder)


def test_what_is_left_out_is_listed():
    network = two_buses()
    network.add("Generator", "coal", bus="south", p_nom=5.0, committable=True)
    listed = notes(from_pypsa(network))
    assert "generator coal: taken as on" in listed


def test_a_folder_saved_by_a_spreadsheet_reads_the_same(tmp_path):
    folder = saved(two_buses(), tmp_path)[1]
    text = "Our lines\r\nName;Bus0;Bus1;X;S_nom;Active\r\n\r\nline;north;south;4,0;7,5;TRUE\r\n"
    (folder / "lines.csv").write_text(text, encoding="utf-16")
    assert optimum(read_case(folder)).cost == pytest.approx(7.5 * 20 + 2.5 * 50)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,bus,p_nom,marginal_costs\ncheap,north,30,20\n", "perhaps to marginal_cost"),
        ("name,bus,p_nom,active\ncheap,north,30,off\n", "row 2, active: 'off' is not a switch"),
        ("name,bus,p_nom\ncheap,north,30\ncheap,south,30\n", "'cheap' is named twice"),
    ],
)
def test_a_table_that_pypsa_would_misread_is_refused(text, cause, tmp_path):
    folder = saved(two_buses(), tmp_path)[1]
    (folder / "generators.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_case(folder)


def test_a_series_without_its_snapshot_column_is_refused(tmp_path):
    folder = saved(two_buses(), tmp_path)[1]
    (folder / "generators-p_max_pu.csv").write_text("cheap,dear\n0.1,1\n")
    with pytest.raises(InputError, match="first column, cheap"):
        read_case(folder)


def test_reading_looks_up_no_host(tmp_path, monkeypatch):
    paths, asked = saved(two_buses(), tmp_path), []
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *_, **__: asked.append(host) or [])
    assert [optimum(read_case(path)).cost for path in paths] == pytest.approx([275, 275])
    assert not asked
