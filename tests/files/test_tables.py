import random
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from gridseam.core.errors import InputError
from gridseam.grids.costs import Piecewise, Polynomial
from gridseam.grids.tables import read_loads, read_partition, with_ders, with_unit_costs

DERS = "name,bus,max_mw,cost_per_mwh\nPV Süd,634,1.25,0\nCHP,675,0.875,1045.5\n"
GERMAN = DERS.replace(",", ";").replace(".", ",")


def added(grid):
    units = grid.units
    return units.bus[7:].tolist(), units.max_mw[7:].tolist(), [cost.at(1.0) for cost in units.cost[7:]]


def at(grid, loads, bus):
    return loads[:, grid.buses.number.tolist().index(bus)].tolist()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        DERS,
        DERS.replace("\n", "\r\n"),
        DERS.replace(",", "\t"),
        DERS.replace(",", " , "),
        DERS.upper(),
        GERMAN,
        GERMAN.replace("1045", "1.045"),
        "sep=;\n" + GERMAN,
        "DERs by bus, March;;;\n;;;\n" + GERMAN.replace("\n", "\n;;;\n"),
        DERS.replace("1045.5", '"1,045.5"'),
        DERS.replace("\n", ",,\n") + "# checked\n",
        "Cost (€/MWh),Max (kW),Node,Notes,#year\n0,1250,634,roof,2020\n1045.5,875,675,,1999\n",
        ",bus,max_mw,cost_per_mwh\n0,634.0,1.25,0\n1,675.0,8.75E-01,1045.5\n",
    ],
)
def test_a_table_as_people_save_it(feeder, write, text, encoding):
    grid = with_ders(feeder, write("t.csv", text, encoding))
    assert added(grid) == ([634, 675], [1.25, 0.875], [0, 1045.5])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("bus;max_mw;cost\n634;1.250;3", r"row 2: max_mw '1.250' is ambiguous.*write 1.2500 or 1250"),
        ("bus;max_mw;cost\n634;1,5;3.5", "has a decimal comma, but '3.5' has a point"),
        ("bus,max_mw,cost\n634,1,5,30", "row 2: a cell stands under no heading"),
        ("bus,max_mw,cost,min_mw\n634,1,5", "only 3 of 4 cells"),
        ("bus,max_mw,cost,mn_mw\n634,1,5,0.5", "did you mean `min_mw`"),
        ("bus,max_mw,cost,in service\n634,1,5,no", "unknown column 'in service'"),
        ("bus,max_mw,cost_per_kwh\n634,1,0.05", "unknown column 'cost_per_kwh'"),
        ("bus,max_mw,max_kw,cost\n634,1,1000,5", "two columns give `max_mw`"),
        ("bus,max_mw,cost\n634,nan,5", "'nan' is not a number"),
        ("bus,max_mw,cost\n#N/A,1,5\n634,1,5", "row 2: bus '#N/A' is not a number"),
        ('name,bus,max_mw,cost\n"a,634,1,5\nb,675,1,5\n', "row 2: a quote"),
        ("bus,max_mw,cost\n", "no rows below its header"),
        ("634,1,5\n", "has no header"),
    ],
)
def test_doubt_is_named_and_never_guessed(feeder, write, rows, message):
    with pytest.raises(InputError, match=message):
        with_ders(feeder, write("t.csv", rows))


def test_every_faulty_row_is_listed(feeder, write):
    path = write("t.csv", "bus,min_mw,max_mw,cost\n999,0,1,5\n\n634,2,1,5\n634,0,1,\n634,0,1,5\n")
    with pytest.raises(InputError) as caught:
        with_ders(feeder, path)
    assert [line.removeprefix(f"{path}, ").split(": ")[:2] for line in str(caught.value).splitlines()] == [
        ["row 2", "bus '999' is not in ieee13-der"],
        ["row 4", "min_mw (0 if blank) is above max_mw"],
        ["row 5", "cost_per_mwh is blank"],
    ]


def test_blank_der_limits_have_their_defaults(feeder, write):
    units = with_ders(feeder, write("t.csv", "bus,max_mw,max_mvar,cost\n634,1,0.3,5\n675,1,,5")).units
    assert units.min_mw[7:].tolist() == [0, 0]
    assert (units.min_mvar[7:].tolist(), units.max_mvar[7:].tolist()) == ([-0.3, 0], [0.3, 0])
    assert np.isinf(units.ramp_mw_per_hour[7:]).all()


def test_the_sheet_that_fits_is_taken(feeder, tmp_path):
    ders = [["Plant list"], [], [None, "Bus", "Max (MW)", "Cost"], [None, 634, 1.255, "7,5"]]
    path = workbook(tmp_path / "b.xlsx", about=[["A study"]], costs=[["unit", "cost"], [2, 9]], ders=ders)
    assert added(with_ders(feeder, path)) == ([634], [1.255], [7.5])
    assert with_unit_costs(feeder, f"{path}#Costs").units.cost[1] == Polynomial((0, 9, 0))
    with pytest.raises(InputError, match=r"costs, ders could each be this table.*b\.xlsx#costs"):
        with_unit_costs(feeder, path)
    with pytest.raises(InputError, match="no sheet 'loads': use one of about, costs, ders"):
        read_loads(feeder, f"{path}#loads")


def test_a_formula_never_worked_out_is_not_a_blank(feeder, tmp_path):
    path = workbook(tmp_path / "b.xlsx", ders=[["bus", "min_mw", "max_mw", "cost"], [634, "=C2/2", 1, 5]])
    with pytest.raises(InputError, match="row 2: min_mw is a formula with no saved result"):
        with_ders(feeder, path)


@pytest.mark.parametrize(
    ("data", "message"), [(b"PK\x03\x04cut", "damaged"), (b"\xd0\xcf\x11\xe0", "old or")]
)
def test_a_workbook_that_cannot_be_opened(write, data, message):
    with pytest.raises(InputError, match=message):
        read_partition(write("b.xlsx", data))


def test_costs_by_number_bus_and_curve(feeder, write):
    text = "unit,bus,c2,c1,c0,output_mw\n2,,0.5,12,100,\n,646,,30,,\n4,,,,50,2\n4,,,,0,0\n4,,,,20,1\n"
    costs = with_unit_costs(feeder, write("t.csv", text)).units.cost
    assert costs[1:4] == (
        Polynomial((0.5, 12, 100)),
        Polynomial((0, 30, 0)),
        Piecewise((0, 1, 2), (0, 20, 50)),
    )
    assert costs[4:] == feeder.units.cost[4:]


def test_units_and_buses_go_by_the_names_of_the_case(feeder, write):
    units, buses = (
        replace(feeder.units, name=tuple("abcdefg")),
        replace(feeder.buses, name=tuple("ABCDEFGHIJKLM")),
    )
    grid = replace(feeder, units=units, buses=buses)
    assert with_unit_costs(grid, write("t.csv", "name,cost\nc,7")).units.cost[2].at(1) == 7
    assert added(with_ders(grid, write("t.csv", "bus,max_mw,cost\nD,1,2")))[0] == [634]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("unit,cost\n0,5", "numbered 1 to 7"),
        ("unit,bus,cost\n2,646,5", "no unit with number 2 and bus 646"),
        ("unit,cost\n2,5\n2,6", "row 3: unit 2 has a cost in row 2"),
        ("unit,c2,c1\n2,-1,5", "not convex"),
        ("unit,output_mw,c0\n2,0,0\n2,1,30\n2,2,40", "slope falls from 30 to 10"),
        ("unit,output_mw,c0\n2,1,30", "two or more rows"),
    ],
)
def test_faulty_costs(feeder, write, rows, message):
    with pytest.raises(InputError, match=message):
        with_unit_costs(feeder, write("t.csv", rows))


@pytest.mark.parametrize(
    "text",
    [
        "period,bus,load_mw\n2,634,0.8\n1,634,0.2\n1,633,1\n2,633,2\n",
        "hour,bus,load_kw\n0,634,200\n1,634,800\n0,633,1000\n1,633,2000\n",
        "period,634,bus 633\n1,0.2,1\n2,0.8,2\n",
        "bus;1;2\n634;0,2;0,8\n633;1;2\n",
    ],
)
def test_loads_in_each_layout_keep_the_power_factor(feeder, write, text):
    mw, mvar = read_loads(feeder, write("t.csv", text))
    assert [at(feeder, mw, bus) for bus in (634, 633, 671)] == [[0.2, 0.8], [1, 2], [1.255, 1.255]]
    assert at(feeder, mvar, 634) == pytest.approx([0.145, 0.58])
    assert at(feeder, mvar, 633) == [0, 0]


def test_loads_without_periods_and_with_reactive_power(feeder, write):
    mw, mvar = read_loads(feeder, write("t.csv", "bus,pd,qd\n634,0.2,-0.1"))
    assert (at(feeder, mw, 634), at(feeder, mvar, 634)) == ([0.2], [-0.1])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("period,bus,load_mw\n1,634,1\n3,634,1", "bus 634 has no load in period 2"),
        ("period,bus,load_mw\n1,634,1\n1,634,2", "row 3: bus 634 has a second load"),
        ("period,bus,load_mw\n20260101,634,1", "count them from 1, or give time stamps"),
        ("period,load_mw\n1,5", "use load_scale instead"),
        ("period,634,999\n1,1,1", "bus 999 is not in"),
        ("period,#REF!,634\n1,1,1", "unknown column '#REF!'"),
    ],
)
def test_faulty_loads(feeder, write, rows, message):
    with pytest.raises(InputError, match=message):
        read_loads(feeder, write("t.csv", rows))


@pytest.mark.parametrize(
    "text",
    [
        "bus,area\n1,1\n2,1\n1003,2\n",
        "1,1\n2,1\n1003,2\n",
        "1;1\r\n\r\n2;1\r\n1003;2",
        "1 1\n2   1\n1003 2\n",
        "1.0,1.0\n2.0,1.0\n1003.0,2.0\n",
        "1.0e+00,1.0e+00\n2.0e+00,1.0e+00\n1.003e+03,2.0e+00\n",
        "\uff11,1\n2,1\n1003,2\n",
        'Areas of the grid\n1,1\n2,1\n"1,003",2\n',
        "# 3 buses, 1\n1,1\n2,1\n1003,2\n",
        "Knoten;Gebiet\n1;1\n2;1\n1003;2\n",
        "Area,Bus\n1,1\n1,2\n2,1003\n",
    ],
)
def test_a_partition_with_or_without_a_header(write, text):
    assert read_partition(write("p.csv", text)) == {1: "1", 2: "1", 1003: "2"}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,north\n1,south", "bus 1 is in both"),
        ("1,north\n2,North", "also spelt"),
        ("l,north\n2,north\n3,south", "row 1: bus 'l' is not a number"),
        (",north\n2,north\n3,south", "row 1: bus is blank"),
        ("1,\n2,north", "row 1: area has no value"),
        ("bus,area\n1,#N/A", "area has no value"),
        ("bus,area\n1,Süd", "names no code page"),
        ("", "no rows of a bus number and an area"),
    ],
)
def test_faulty_partitions(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_partition(write("p.csv", rows, "cp1252"))


def test_damaged_tables_give_a_result_or_a_clean_error(feeder, write):
    samples = [
        (DERS, lambda path: with_ders(feeder, path)),
        ("unit,output_mw,c0\n2,0,0\n2,1,30\n", lambda path: with_unit_costs(feeder, path)),
        ("period,bus,load_mw\n1,634,1\n2,634,2\n", lambda path: read_loads(feeder, path)),
        ("period,634,671\n1,1,2\n2,3,4\n", lambda path: read_loads(feeder, path)),
        ("1,1\n2,1\n3,2\n", read_partition),
    ]
    pieces = [*',;"\n\t #.-e0', "", "", "1e999", "9" * 30, "bus", "area", "²", "\u0663", "sep="]
    draw, outcomes = random.Random(5), set()
    for _ in range(1500):
        text, read = draw.choice(samples)
        for _ in range(draw.randint(1, 3)):
            cut = draw.randrange(len(text) + 1)
            text = text[:cut] + draw.choice(pieces) + text[cut + draw.randint(0, 3) :]
        try:
            read(write("t.csv", text))
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
