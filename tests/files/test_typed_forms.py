"""What people type into a table beside its plain numbers."""

from pathlib import Path

import numpy as np
import pytest

from gridseam import Area, Feeder, Network, Terminal
from gridseam.core.errors import InputError
from gridseam.core.products import STANDARD
from gridseam.grids.tables import read_loads, with_ders, with_ratings, with_unit_costs, with_unit_limits
from gridseam.lp import Builder
from gridseam.scenario import ModelSpec

HEAD = "name,bus,max_mw,cost_per_mwh\n"
BODY = "PV,634,1.25,-5\nCHP,675,0.875,1064.25\n"


@pytest.mark.parametrize(
    "text",
    [
        HEAD + 'PV,634,1.25,-$5.00\nCHP,675,0.875,"$1,064.25"\n',
        HEAD + "PV,634,1.25,($5.00)\nCHP,675,0.875,$ 1064.25\n",
        HEAD + "PV,634,1.25,$(5.00)\nCHP,675,0.875,USD 1064.25\n",
        HEAD.replace(",", ";") + "PV;634;1,25;-5,00 €\nCHP;675;0,875;1.064,25 €\n",
        HEAD + ",,MW,$/MWh\n" + BODY,
        HEAD + "-,#,[MW],(EUR/MWh)\n" + BODY,
        "name,bus,pmax,cost\n#,-,kW,ct/kWh\nPV,634,1250,-0.5\nCHP,675,875,106.425\n",
        "Name,Bus,Max,Cost\n,,kW,€/MWh\nPV,634,1250,-5\nCHP,675,875,1064.25\n",
        HEAD + BODY + "Total,,2.125,\n",
        HEAD + BODY + "Total,1309,2.125,1059.25\n",
        HEAD + BODY + "\nTOTAL:,,2.13,529.6\n",
        HEAD + BODY + ",Sum,=SUM(C2:C3),\n",
        HEAD + BODY + ",,2.125,\n",
        HEAD + ",,MW,$/MWh\nTotal,,2.125,\n" + BODY,
        HEAD + BODY.replace("PV", "Total"),
    ],
)
def test_currencies_a_row_of_units_and_totals_change_nothing(feeder, write, text):
    units = with_ders(feeder, write("t.csv", text)).units
    assert units.bus[7:].tolist() == [634, 675]
    assert units.max_mw[7:] == pytest.approx([1.25, 0.875])
    assert [cost.at(1.0) for cost in units.cost[7:]] == pytest.approx([-5, 1064.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "PV,634,$1.25,5\n", r"max_mw '\$1.25' is not a number"),
        (HEAD + "PV,634,1,$5\nCHP,675,1,€6\n", "row 3.*not in the currency of the other cells"),
        (HEAD + ",,kW,$/MWh\n" + BODY, "row 2: 'kW' is not the unit that 'max_mw' names"),
        (HEAD + ",,MWh,$/MWh\n" + BODY, "'MWh' is not a unit of power"),
        (HEAD + ",,MW,$/MMBtu\n" + BODY, "is not a unit of money per energy"),
        (HEAD + "PV,634,1,inf\n", "cost_per_mwh 'inf' is not a number"),
        (HEAD + "PV,634,-inf,5\n", "max_mw '-inf' is not a number"),
        (HEAD + BODY + "Total,,7,\n", "row 4: bus is blank"),
    ],
)
def test_what_could_change_a_figure_is_refused(feeder, write, text, message):
    with pytest.raises(InputError, match=message):
        with_ders(feeder, write("t.csv", text))


def test_a_wide_table_takes_units_and_totals_on_both_sides(feeder, write):
    text = "hour,634,671,Total\nh,kW,MW,\n1,500,2,2.5\n2,250,4,4.25\nTotal,750,6,6.75\n"
    loads = read_loads(feeder, write("t.csv", text))[0]
    assert loads[:, feeder.positions(np.array([634, 671]))].tolist() == [[0.5, 2], [0.25, 4]]


@pytest.mark.parametrize("word", ["inf", "Inf", "+inf", "∞", "Infinity", "unlimited"])
def test_inf_is_no_limit(feeder, write, word):
    rated = with_ratings(feeder, write("r.csv", f"period,branch,rating_mva\n1,2,{word}\n2,2,3\n"))
    assert rated.series.columns["branches", "rating_mva"][:, 1].tolist() == [np.inf, 3]
    limited = with_unit_limits(feeder, write("l.csv", f"unit,min_mw,max_mw\n2,-inf,{word}\n"))
    assert (limited.units.min_mw[1], limited.units.max_mw[1]) == (-np.inf, np.inf)
    text = f"bus,min_mw,max_mw,max_mvar,ramp_mw_per_hour,cost\n634,-inf,{word},{word},{word},5\n"
    units = with_ders(feeder, write("d.csv", text)).units
    assert [units.max_mw[7], units.max_mvar[7], units.ramp_mw_per_hour[7], -units.min_mw[7]] == [np.inf] * 4


def test_a_row_of_totals_under_numbered_units(feeder, write):
    grid = with_unit_costs(feeder, write("c.csv", "unit,cost\n2,$20\n3,$60\nTotal,$40\n"))
    assert [cost.at(1.0) for cost in grid.units.cost[1:3]] == [20, 60]


@pytest.mark.parametrize(
    ("key", "plain", "typed"),
    [
        (
            "commitment",
            "unit,min_up_h,start_cost\n2,2,1500.5\n3,0.5,20\n",
            'unit,min_up,start_cost,start_max_mw\n-,min,$/start,MW\n2,120,"$1,500.50",inf\n3,30,$20,\nTotal,,1520.5,\n',
        ),
        (
            "reserves",
            "period,up_mw\n1,0.1\n2,0.2\n",
            "period,up_mw\n,MW\n1,0.1\n2,0.2\nTotal,0.3\n",
        ),
        (
            "reserve_offers",
            "unit,product,price\n2,up,6.5\n",
            "unit,product,price,max_mw\n,,$/MW,MW\n2,up,$6.50,inf\n",
        ),
        (
            "budgets",
            "budget,unit,rate,most\nfuel,2,2,9\nfuel,3,1,\n",
            "budget,unit,rate,least,most\n-,-,t/MWh,MWh,MWh\nfuel,2,2,-inf,9\nfuel,3,1,,\nTotal,,3,,9\n",
        ),
        ("planned_outages", "from,to,unit\n2,,3\n", "from,to,unit\nh,h,no.\n2,inf,3\n"),
        (
            "charging",
            "bus,arrive,depart,energy_kwh,max_kw\n634,0,2,10,11\n675,0,1,5,7\n",
            "bus,arrive,depart,energy_kwh,max_kw,room_kwh\n,h,h,kWh,kW,kWh\n634,0,2,10,11,inf\n675,0,1,5,7,\nSum,,,15,18,\n",
        ),
        (
            "heat_pumps",
            "bus,max_kw,cop,buffer_kwh,heat_kw\n634,3,3,20,4\n",
            "bus,max_kw,cop,buffer_kwh,heat_kw\n,kW el,-,kWh th,kWth\n634,3,3,20,4\nTotal,3,,20,4\n",
        ),
    ],
    ids=lambda value: value if "," not in value else "",
)
def test_every_table_takes_them(feeder_file, write, key, plain, typed):
    def program(text):
        spec = ModelSpec(case="feeder.m", **{key: str(write(f"{len(text)}.csv", text))})
        model, builder = spec.load(Path(feeder_file).parent, "feeder", periods=2), Builder()
        network = Network(
            areas=[Area(name="above")],
            feeders=[Feeder(name="own", parent=Terminal(area="above", bus=1))],
            periods=2,
            reserve=[STANDARD["up"]],
        )
        model.build(builder, network.boundary("own"))
        built = builder.build()
        return [
            built.cost,
            built.lower,
            built.upper,
            built.row_lower,
            built.row_upper,
            built.matrix.toarray(),
        ]

    for ours, expected in zip(program(typed), program(plain), strict=True):
        np.testing.assert_allclose(ours, expected)


def test_a_unit_that_a_column_cannot_take_is_refused(feeder_file, write):
    spec = ModelSpec(case="feeder.m", budgets=str(write("b.csv", "budget,unit,most\n,,kWh\nfuel,2,9\n")))
    with pytest.raises(InputError, match="'most' cannot be in 'kWh'"):
        spec.load(Path(feeder_file).parent, "feeder")
