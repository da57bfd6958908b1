"""What people type into a table beside its plain numbers."""

import numpy as np
import pytest

from gridseam.core.errors import InputError
from gridseam.grids.tables import read_loads, with_ders, with_ratings, with_unit_costs, with_unit_limits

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
