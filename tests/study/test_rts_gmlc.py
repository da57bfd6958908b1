"""A made-up system in the layout in which RTS-GMLC is published."""

import pytest

import gridseam as gs

GEN = (
    "GEN UID,Bus ID,Unit Type,V Setpoint p.u.,PMax MW,PMin MW,QMax MVAR,QMin MVAR,Min Down Time Hr,"
    "Min Up Time Hr,Ramp Rate MW/Min,Start Time Cold Hr,Start Time Warm Hr,Start Heat Cold MBTU,"
    "Start Heat Warm MBTU,Start Heat Hot MBTU,Non Fuel Start Cost $,Non Fuel Shutdown Cost $,"
    "Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,VOM,"
    "Pump Load MW,Storage Roundtrip Efficiency\n"
    "coal,1,STEAM,1,200,50,9,-9,4,8,2,12,10,500,400,300,7,3,2,0.25,1,NA,12000,8000,NA,1,0,0\n"
    "wind,3,WIND,1,90,0,0,0,0,0,90,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,0,0\n"
    "battery,3,STORAGE,1,20,0,0,0,0,0,20,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,10,81\n"
)
FILES = {
    "gen": GEN,
    "bus": "Bus ID,Bus Name,BaseKV,Bus Type,MW Load,MVAR Load,MW Shunt G,MVAR Shunt B,Area,Zone\n"
    "1,A,230,Ref,30,3,0,0,1,1.0\n2,B,230,PQ,10,1,0,0,1,1.0\n3,C,230,PV,50,5,0,0,2,2.0\n",
    "branch": "UID,From Bus,To Bus,R,X,B,Cont Rating,STE Rating,Tr Ratio\n"
    "A1,1,2,0,0.1,0,175,200,0\nAB1,2,3,0,0.1,0,175,210,1.02\n",
    "dc_branch": "UID,From Bus,To Bus,MW Load\nDC1,1,3,15\n",
    "storage": "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\n"
    "battery,top,0.06,0.03,head\nbattery,bottom,0.9,0.9,tail\n",
    "timeseries_pointers": "Simulation,Category,Object,Parameter,Scaling Factor,Data File\n"
    "DAY_AHEAD,Generator,wind,PMax MW,90,../timeseries_data_files/WIND/wind.csv\n"
    "DAY_AHEAD,Area,1,MW Load,40,../timeseries_data_files/LOAD/load.csv\n"
    "DAY_AHEAD,Area,2,MW Load,50,../timeseries_data_files/LOAD/load.csv\n"
    "DAY_AHEAD,Reserve,Spin,Requirement,1,../timeseries_data_files/Reserves/spin.csv\n"
    "DAY_AHEAD,Reserve,Flex,Requirement,1,../timeseries_data_files/Reserves/flex.csv\n",
    "reserves": 'Reserve Product,Eligible Regions,Direction\nSpin,2,Up\nFlex,"(1,2)",Down\n',
}


@pytest.fixture
def folder(tmp_path):
    hours = [(f"2020,2,{28 + t // 24},{t % 24 + 1}", t) for t in range(48)]
    day = ",".join(map(str, range(1, 25)))
    series = {
        "Reserves/spin": "Year,Month,Day,Period,Spin\n" + "".join(f"{when},4\n" for when, _ in hours),
        "Reserves/flex": f"Year,Month,Day,{day}\n2020,2,28,{day}\n2020,2,29,{day}\n",
        "WIND/wind": "Year,Month,Day,Period,wind\n" + "".join(f"{when},{t}\n" for when, t in hours),
        "Load/load": "Year,Month,Day,Period,1,2\n" + "".join(f"{when},{80 + t},60\n" for when, t in hours),
    }
    for place, texts in (("SourceData", FILES), ("timeseries_data_files", series)):
        for name, text in texts.items():
            (path := tmp_path / "RTS_Data" / place / f"{name}.csv").parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
    return tmp_path / "RTS_Data"


def test_the_folder_is_read_with_its_series_costs_and_commitment(folder):
    grid = gs.read_case(folder)
    units, later = grid.units, grid.at(25)
    assert grid.series.labels[25] == "2020-02-29 01:00"
    assert later.buses.load_mw == pytest.approx([0.75 * 105, 0.25 * 105, 60])
    assert later.units.max_mw[1] == 25
    assert units.cost[0].cost == pytest.approx((50 * (24 + 1), 50 * 25 + 150 * (16 + 1)))
    assert (units.committable.tolist(), units.on.tolist()) == ([True, False, False], [True, True, False])
    assert (units.start_cost[0], units.warm_start_cost[0], units.cold_start_cost[0]) == (607, 807, 1007)
    assert (units.ramp_mw_per_hour[0], units.min_up_h[0], units.stop_cost[0]) == (120, 8, 3)
    assert (grid.stores.max_mwh[0], grid.stores.charge_efficiency[0]) == pytest.approx((60, 0.9))
    assert (grid.dc_lines[0].min_mw, grid.branches.emergency_mva[1]) == (-15, 210)
    assert later.needs.mw == pytest.approx([0, 4, 2 * 105 / 165, 2 * 60 / 165])
    assert (later.needs.product[1], later.needs.area[1]) == ("up", "2")
    assert not len(gs.read_case(f"{folder}#ENERGY").needs.mw)
    assert gs.read_case(folder.parent).name == gs.read_case(folder / "SourceData").name


@pytest.mark.slow
def test_it_rolls_from_a_date_with_commitment_reserves_and_benefits(folder):
    keys = {"window": 2, "look_ahead": 1, "benefits": True, "shortage_cost": 1000, "verify": True}
    result = gs.run(folder, first_period="2020-02-28 22:00", periods=4, **keys)
    assert result.period_labels[2] == "2020-02-29 00:00"
    assert (result.broken_rules, [each.name for each in result.terms.reserve]) == ((), ["up", "down"])
    rents = [*(tie.rents for tie in result.ties.values()), *result.product_rents.values()]
    gains = [each.gain for each in result.benefits.values()]
    assert sum(gains) + sum(map(sum, rents)) == pytest.approx(result.saving)
    assert result.saving > 0


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("SourceData/gen.csv", "PMax MW", "Pmax", "no column 'PMax MW'"),
        ("SourceData/bus.csv", "Ref,30", "Ref,lots", "bus.csv: MW Load: cannot be read"),
        ("SourceData/timeseries_pointers.csv", "wind,PMax", "gale,PMax", "'gale'"),
        ("SourceData/timeseries_pointers.csv", "wind.csv", "lost.csv", "lost.csv"),
        ("timeseries_data_files/Load/load.csv", "2020,2,28,7,86,60\n", "", "gaps"),
    ],
)
def test_a_damaged_file_is_named(folder, file, old, new, words):
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    with pytest.raises(gs.InputError, match=words):
        gs.read_case(folder)
