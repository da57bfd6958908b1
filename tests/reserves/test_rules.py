"""Small rounds whose right answer can be worked out by hand."""

from dataclasses import replace
from types import SimpleNamespace as Data

import numpy as np
import pytest

import gridseam as gs
from gridseam.clearing.check import check_offer
from gridseam.core.products import STANDARD
from gridseam.grids.split_files import SCENARIO, write_split
from gridseam.grids.tables.reserves import need_table, with_reserve_offers
from gridseam.round.settle import ClearedPeriod, Deal, DealTotals
from tests.reserves.joint import optimum
from tests.reserves.systems import case_text, random_system, study_of
from tests.reserves.test_joint import total
from tests.support.rounds import FACTORED, play

UP = (STANDARD["up"],)
FORMS = pytest.mark.parametrize("consent", [FACTORED, gs.Consent()], ids=["factored", "vertices"])


def with_reserves(grid, path):
    return need_table(grid, path).over(grid, None)


def unit(bus, high, price, low=0, ramp=None):
    return Data(bus=bus, low=low, high=high, price=price, ramp=ramp)


def area(folder, loads, units, limit=None, up=0.0, **settings):
    """Two buses and a line."""
    buses = [(1, loads[0], 1), (2, loads[1], 1)]
    (folder / "a.m").write_text(case_text(buses, units, [Data(start=1, end=2, x=0.1, limit=limit)]))
    (folder / "a.csv").write_text(f"up_mw,down_mw\n{up},0\n")
    grid = with_reserves(gs.read_case(folder / "a.m"), folder / "a.csv")
    return gs.AreaModel(grid, **settings)


def pair(reserve=UP, periods=1, **tie):
    """From bus 2 of the west to bus 1 of the east."""
    ends = {"name": "link", "from": {"area": "west", "bus": 2}, "to": {"area": "east", "bus": 1}}
    ties = [ends | {"controllable": True, "limit_mw": 200} | tie]
    return gs.Network(areas=[{"name": "west"}, {"name": "east"}], ties=ties, reserve=reserve, periods=periods)


@pytest.fixture
def stranded(tmp_path):
    """The west's cheap unit has 140 MW to spare behind a full line. The east needs 30 MW."""
    west = area(tmp_path, (0, 20), [unit(1, 200, 10)], limit=60)
    return {"west": west, "east": area(tmp_path, (100, 0), [unit(1, 100, 30, ramp=60)], up=30)}


@FORMS
def test_a_stranded_reserve_is_not_bought(stranded, consent):
    played = play(pair(), stranded, consent)
    # By zone, the west would run at 60 MW and hold all 30. In truth the east can ramp 10, and the line must
    # have room for the other 20.
    west, east = played.dispatches["west"], played.dispatches["east"]
    assert (west.generation_mw[0][0], west.reserve_up_mw[0][0]) == pytest.approx((40, 20), abs=1e-4)
    assert (east.generation_mw[0][0], east.reserve_up_mw[0][0]) == pytest.approx((80, 10), abs=1e-4)
    assert played.cost == pytest.approx(60 * 10 + 60 * 30 + 20 * (30 - 10))
    assert east.reserve_prices["up"] == pytest.approx([20])
    assert played.clearing.setpoints["east"].awards["up"].amounts[1] == pytest.approx([-20])
    assert played.clearing.called_flows_mw["up"]["link"] == pytest.approx([40])


def test_the_seeded_systems_have_reserves_that_sharing_by_zone_would_strand():
    system = random_system(3)
    assert optimum(system, zonal=True) < optimum(system) - 1


def test_an_award_that_cannot_be_held_is_rejected(stranded, tmp_path):
    network = pair()
    setpoint = play(network, stranded).clearing.setpoints["west"]
    derated = area(tmp_path, (0, 20), [unit(1, 50, 10)], limit=60)
    gs.dispatch(derated, network.boundary("west"), setpoint.model_copy(update={"awards": {}}))
    with pytest.raises(gs.InfeasibleError, match="cannot be delivered"):
        gs.dispatch(derated, network.boundary("west"), setpoint)


def test_a_need_that_cannot_be_met_is_named_or_priced(stranded, tmp_path):
    models = stranded | {"east": area(tmp_path, (100, 0), [unit(1, 100, 30, ramp=60)], up=45)}
    clearing = play(pair(), models).clearing
    assert [(each.called, round(each.mw, 3)) for each in clearing.shortfalls] == [("up", 5.0)]
    assert "when 'up' is called" in clearing.message
    priced = play(pair([UP[0].model_copy(update={"shortage_cost": 500})]), models).dispatches["east"]
    assert (priced.reserve_shortage_mw["up"][0], priced.shortage_cost) == pytest.approx((5, 2500), rel=1e-5)


def test_a_unit_that_is_off_holds_nothing_and_is_started_for_a_need(tmp_path):
    east = area(tmp_path, (50, 0), [unit(1, 55, 10), unit(1, 60, 40, low=10)], up=20)
    units = replace(east.grid.units, committable=np.array([False, True]))
    models = {
        "west": area(tmp_path, (0, 0), [unit(1, 5, 99)]),
        "east": replace(east, grid=replace(east.grid, units=units)),
    }
    shared = gs.Consent(commit="shared")
    assert play(pair(()), models, shared).dispatches["east"].committed == [[1, 0]]
    for consent in (shared, gs.Consent(commit="own", form="factored")):
        assert play(pair(), models, consent).dispatches["east"].committed == [[1, 1]]
    small = models | {"east": replace(models["east"], grid=with_need(models["east"].grid, 8))}
    dispatch = play(pair(), small, shared).dispatches["east"]
    assert (dispatch.committed, dispatch.reserve_up_mw[0][1]) == ([[1, 0]], 0)


def with_need(grid, mw):
    return replace(grid, needs=replace(grid.needs, mw=np.array([mw, 0.0])))


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_one_who_offers_energy_alone_gets_no_award_and_still_conducts(tmp_path, seed):
    system = random_system(seed)
    system.cap = None
    study, consents = study_of(system, tmp_path), dict.fromkeys((a.name for a in system.areas), FACTORED)
    played = play(
        study.network, study.models, consents | {"a0": FACTORED.model_copy(update={"offer_products": False})}
    )
    assert "awards" not in played.clearing.setpoints["a0"].model_dump()
    assert not played.offers["a0"].reserves
    assert "trades no reserve" in played.dispatches["a0"].warnings[0]
    best = optimum(system, idle=["a0"])
    moved = np.array(played.clearing.called_flows_mw["up"]["t0"]) - played.clearing.flows_mw["t0"]
    # Where a call would take it to a limit, the round lets none through it, and may cost more.
    assert total(played) == pytest.approx(best, rel=1e-6) or (
        total(played) > best and not moved.round(5).any()
    )


def test_one_who_is_held_keeps_its_awards(stranded):
    network, first = pair(), play(pair(), stranded)
    held = gs.clear(network, {"west": first.offers["west"]}, held=["east"], held_at=first.clearing.setpoints)
    assert held.setpoints["west"].awards["up"].amounts[2] == pytest.approx([20])
    at_fallback = gs.clear(network, {"west": first.offers["west"]}, held=["east"])
    assert at_fallback.setpoints["west"].awards["up"].amounts[2] == pytest.approx([0], abs=1e-6)
    assert not at_fallback.setpoints["east"].awards


@FORMS
def test_an_offer_for_other_products_is_refused(stranded, consent):
    offer = gs.project(stranded["west"], pair().boundary("west"), consent=consent)
    for reserve in ((), tuple(STANDARD.values())):
        with pytest.raises(gs.InputError, match=r"has the reserves \['up'\] and the round trades"):
            check_offer(offer, pair(reserve).boundary("west"))


def test_blur_covers_the_prices_of_reserves_and_the_round_is_certified(tmp_path):
    study = study_of(system := random_system(1), tmp_path)
    offer = gs.project(
        study.models["a0"], study.boundaries["a0"], consent=gs.Consent(form="factored", price_blur=0.05)
    )
    true = [unit.offers["up"][0] for unit in system.areas[0].units]
    assert offer.couplings.prices.any()
    assert not np.isin(true, offer.couplings.prices).any()
    result, best = gs.run(tmp_path / "system.toml", price_blur=0.05), optimum(system)
    assert result.lower_bound <= best <= (result.total_cost + (result.shortage_cost or 0)) * (1 + 1e-9)
    assert result.gap < 0.05


def test_reserves_clear_beside_outages(tmp_path):
    (tmp_path / "needs.csv").write_text("area,up_mw,down_mw\n1,60,20\n2,80,30\n3,40,10\n")
    result = gs.run(
        "gridseam:rts24", reserves=str(tmp_path / "needs.csv"), n_1=True, verify=True, cost_segments=2
    )
    assert result.total_cost + result.overload_cost == pytest.approx(
        result.joint_cost + result.joint_overload_cost
    )
    assert (sum(result.reserve_up_mw[0]), sum(result.reserve_down_mw[0])) == pytest.approx(
        (180, 60), abs=1e-3
    )


@pytest.mark.parametrize("by", ["area", "none"])
def test_each_area_of_a_whole_case_covers_its_own_need_however_it_is_cut(tmp_path, by):
    (tmp_path / "needs.csv").write_text("area,up_mw\n1,60\n3,40\n")
    result = gs.run(
        "gridseam:rts24", reserves=str(tmp_path / "needs.csv"), own_reserves=True, by=by, cost_segments=2
    )
    grid = gs.read_case("gridseam:rts24")
    held = np.bincount(grid.buses.area[grid.positions(grid.units.bus)], result.reserve_up_mw[0])
    assert held[1:] == pytest.approx([60, 0, 40, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        ("area,up_mw\n9,5\n", "has no area '9'"),
        ("area,up_mw\n1,-5\n", "a need of -5 MW cannot be"),
        ("area,up_mw\n1,5\n1,6\n", "has a second amount"),
        ("area,up_mw\n1,\n", "up_mw is blank"),
        ("period,area,up_mw\n1,1,5\n2,1,5\n1,2,5\n", "has no amount in period 2"),
        ("area,product,need_mw\n1,fast,5\n", "there is no reserve 'fast'"),
        ("area,need_mw\n1,5\n", "go together"),
    ],
)
def test_a_bad_table_of_needs_is_refused_with_its_cause(tmp_path, table, fault):
    (tmp_path / "needs.csv").write_text(table)
    with pytest.raises(gs.InputError, match=fault):
        gs.run("gridseam:rts24", reserves=str(tmp_path / "needs.csv"))


@pytest.mark.parametrize(("price", "burns"), [(-20, True), (0, False), (20, False)])
def test_a_lossy_tie_sends_both_ways_only_with_a_note(tmp_path, price, burns):
    models = {
        name: area(tmp_path, (30, 0), [unit(1, 100, price + i * 1e-9)])
        for i, name in enumerate(("west", "east"))
    }
    clearing = play(pair((), loss_share=0.1), models).clearing
    one_way = clearing.tie_losses_mw["link"][0] == pytest.approx(
        0.1 * abs(clearing.flows_mw["link"][0]), abs=1e-6
    )
    assert (not one_way, any("to burn power" in note for note in clearing.notes)) == (burns, burns)


def test_settlement_counts_losses_at_the_end_that_receives(stranded):
    network = pair(loss_share=0.1, tariff=2.0)
    clearing = play(network, stranded).clearing
    totals = DealTotals(network.participants, network.ties)
    totals.add([Deal(ClearedPeriod(clearing, 0), 1.0)])
    lines = {(line.kind, line.name): line for line in totals.lines()}
    for name, setpoint in clearing.setpoints.items():
        energy, award = (sum(trade.income) for trade in setpoint.trades())
        assert (lines["energy", name].amount, lines["award", name].amount) == pytest.approx(
            (energy, award), abs=0.01
        )
    assert ("imbalance", "imbalance") not in lines
    assert lines["congestion-rent", "link"].amount == pytest.approx(clearing.tariff_cost, abs=0.01)


@pytest.mark.parametrize("by", ["area", "none"])
def test_an_interface_holds_whether_it_is_cut_or_not_and_in_written_parts(tmp_path, by):
    lines = [Data(start=1, end=2, x=0.1, limit=None), Data(start=2, end=1, x=0.2, limit=None)]
    limits = "mpc.if.map = [1 1; 1 -2];\nmpc.if.lims = [1 -5 45];\n"
    (tmp_path / "two.m").write_text(
        case_text([(1, 0, 1), (2, 100, 2)], [unit(1, 200, 10), unit(2, 200, 30)], lines, limits)
    )
    assert gs.run(tmp_path / "two.m", by=by).flows_mw[0] == pytest.approx([30, -15], abs=1e-4)
    (tmp_path / "needs.csv").write_text("area,up_mw\n2,30\n")
    (tmp_path / "offers.csv").write_text("unit,product,price\n1,up,2\n")
    grid = with_reserves(gs.read_case(tmp_path / "two.m"), tmp_path / "needs.csv")
    split = gs.split_grid(
        with_reserve_offers(grid, tmp_path / "offers.csv"), by if by == "area" else {1: "a", 2: "a"}
    )
    write_split(split, tmp_path / "parts")
    assert gs.run(tmp_path / "parts" / SCENARIO).total_cost == pytest.approx(15 * 10 + 85 * 30 + 30 * 2)


def test_a_later_round_keeps_the_awards_or_says_that_it_cannot(stranded, tmp_path):
    kept = play(pair(), stranded).clearing.setpoints
    quick = stranded | {"east": area(tmp_path, (100, 0), [unit(1, 100, 30)], up=30)}
    assert gs.clear(pair(), {}, resident=quick).cost == pytest.approx(2400)
    clearing = gs.clear(pair(), {}, resident=quick, kept=kept)
    assert (clearing.cost, clearing.notes) == (pytest.approx(2800), [])
    tripped = quick | {"west": area(tmp_path, (0, 20), [unit(1, 15, 10)])}
    tripped["east"] = area(tmp_path, (100, 0), [unit(1, 200, 30)], up=30)
    assert "cleared afresh" in gs.clear(pair(), {}, resident=tripped, kept=kept).notes[0]
