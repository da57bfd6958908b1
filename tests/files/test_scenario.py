import json

import numpy as np
import pytest

from gridseam.core.errors import InputError
from gridseam.lp import Builder, solve
from gridseam.models.area import AreaModel
from gridseam.models.feeder import FeederModel
from gridseam.scenario import ModelSpec, Refine, read_scenario, spec
from tests.support.reference import reference_folder

SCENARIO = """
cost_segments = 4
periods = 2

[[area]]
name = "north"
case = "gridseam:rts24"
load_scale = [0.9, 0.8]
cost_scale = 1.1
storage = [{ bus = 10, power_mw = 150, energy_mwh = 600, initial_mwh = 300, efficiency = 0.92 }]

[[area]]
name = "south"
case = "gridseam:rts24"
resident = true

[[tie]]
name = "t1"
from = { area = "north", bus = 1 }
to = { area = "south", bus = 3 }
limit_mw = 510
reactance = 0.05

[[feeder]]
name = "f1"
case = "feeder.m"
parent = { area = "south", bus = 5 }
limit_mw = 5
"""


@pytest.fixture
def read(write, feeder_file):
    def read(*changes, more="", encoding="utf-8", **options):
        text = SCENARIO + more
        for old, new in changes:
            assert old in text
            text = text.replace(old, new, 1)
        return read_scenario(write("s.toml", text, encoding), **options)

    return read


@pytest.fixture
def faults(read, tmp_path):
    def faults(*changes, more=""):
        with pytest.raises(InputError) as caught:
            read(*changes, more=more)
        lines = str(caught.value).replace(f"{tmp_path}/", "").splitlines()
        assert all(line.startswith("s.toml") for line in lines)
        return [line.removeprefix("s.toml: ") for line in lines]

    return faults


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_key_reaches_its_place(read, encoding):
    scenario = read(encoding=encoding)
    network, (north, south, feeder) = scenario.network, scenario.models.values()
    assert (network.coupling, network.periods, network.period_minutes, scenario.refine) == ("dc", 2, 60, None)
    assert [(area.name, area.resident) for area in network.areas] == [("north", False), ("south", True)]
    assert (network.ties[0].from_.bus, network.ties[0].to.area, network.ties[0].limit_mw) == (1, "south", 510)
    assert (network.feeders[0].parent.bus, network.feeders[0].limit_mw) == (5, 5)
    assert [type(model) for model in (north, south, feeder)] == [AreaModel, AreaModel, FeederModel]
    assert (north.cost_scale, north.cost_segments, north.storage[0].efficiency) == (1.1, 4, 0.92)
    assert [north.loads(period, 2)[0].sum() for period in (0, 1)] == pytest.approx([2565, 2280])


def test_the_reference_scenarios_are_read(tmp_path):
    counts = {
        path.stem: len(read_scenario(path).models) for path in reference_folder(tmp_path).glob("*.toml")
    }
    assert counts.items() >= {"day-ring3": 3, "sg500x40": 40, "td200": 201, "td-dn2401": 2}.items()


def test_refine_is_opt_in(read):
    assert read(more="[refine]").refine == Refine(gap=1e-4, max_uploads=10)
    assert read(more="[refine]\ngap = 1e-6\nmax_uploads = 3").refine == Refine(gap=1e-6, max_uploads=3)


def test_cost_segments_go_by_option_then_entry_then_file(read):
    def segments(*changes, **options):
        return [m.cost_segments for m in read(*changes, more="cost_segments = 2", **options).models.values()]

    assert segments(cost_segments=7) == [7, 7, 7]
    assert segments() == [4, 4, 2]
    assert segments(("cost_segments = 4", "")) == [10, 10, 2]


def test_side_tables_are_found_beside_the_scenario(read, write):
    write("tables/costs.csv", "unit,cost\n2,99")
    write("tables/ders.csv", "bus,max_mw,cost\n675,2,5")
    write("tables/loads.csv", "period,634\n1,0.1\n2,0.3")
    scenario = read(
        more="""unit_costs = 'tables\\costs.csv'
        ders = "tables/ders.csv"
        loads = "tables/loads.csv"
        load_scale = 2
        voltage_margin_pu = 0.01"""
    )
    model = scenario.models["f1"]
    assert (model.grid.units.cost[1].at(1), model.grid.units.max_mw[-1]) == (99, 2)
    assert [model.loads(period, 2)[0][3] for period in (0, 1)] == [0.2, 0.6]
    assert model.voltage_margin_pu == 0.01
    files = scenario.specs["f1"].files(scenario.folder)
    assert [file.name for file in files if file.exists()] == [
        "feeder.m",
        "ders.csv",
        "costs.csv",
        "loads.csv",
    ]


def test_a_spec_survives_the_way_to_another_process(read):
    specs = [*read().specs.values(), ModelSpec(lp=["a.lp", "b.lp"], exports={1: "p"}, angles={1: "t"})]
    for own in specs:
        assert ModelSpec(**json.loads(own.model_dump_json(exclude_defaults=True))) == own


@pytest.mark.parametrize(("susceptance", "cost"), [("matpower", 517585.53), ("powermodels", 5.1785e5)])
def test_each_susceptance_gives_its_published_optimum(write, susceptance, cost):
    text = f'[[area]]\nname = "a"\ncase = "pglib:case300_ieee"\nsusceptance = "{susceptance}"'
    scenario, builder = read_scenario(write("s.toml", text)), Builder()
    scenario.models["a"].build(builder, scenario.network.boundary("a"))
    assert solve(builder.build()).objective == pytest.approx(cost, abs=5)


def test_2000_feeders_read_their_files_once(read, write, monkeypatch):
    reads = []
    for place, key in ((vars(spec), "read_case"), (spec._TABLES, "ders"), (spec._TIMED_TABLES, "loads")):
        monkeypatch.setitem(place, key, lambda *a, key=key, real=place[key]: reads.append(key) or real(*a))
    write("ders.csv", "bus,max_mw,cost\n675,2,5")
    write("loads.csv", "bus,load_mw\n675,1")
    entry = """[[feeder]]\nname = "g{0}"\ncase = "feeder.m"\nders = "ders.csv"\nloads = "loads.csv"
        parent = {{ area = "south", bus = 5 }}\nload_scale = 0.{0}\n"""
    models = read(more="".join(map(entry.format, range(2000)))).models
    assert (len(models), models["g1234"].load_scale) == (2003, 0.1234)
    assert sorted(reads) == ["ders", "loads", "read_case", "read_case"]


def test_faults_of_keys_names_buses_and_files_come_together(faults):
    assert faults(
        ("load_scale", "load_scal"),
        ("bus = 3", "bus = 99"),
        ('parent = { area = "south"', 'parent = { area = "west"'),
        ("feeder.m", "feedr.m"),
    ) == [
        "area 'north', load_scal: unknown key: did you mean `load_scale`?",
        "feeder 'f1' connects to 'west', which is not an area: add it or correct the name",
        "feeder 'f1': feedr.m: no such file: did you mean feeder.m?",
        "tie 't1', to: bus 99 is not in rts24: use one of its bus numbers",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("periods", "period", "period: unknown key: did you mean `periods`?"),
        ("[[tie]]", "[[ties]]", "ties: unknown key: did you mean `tie`?"),
        ("limit_mw = 510", "limit = 510", "tie 't1', limit: unknown key: did you mean `limit_mw`?"),
        ("power_mw", "power", "area 'north', storage 1, power: unknown key: did you mean `power_mw`?"),
        ("from =", "form =", "tie 't1', form: unknown key: did you mean `from`?"),
        ("resident", "Resident", "did you mean `resident`?"),
        ("resident = true", "periods = 2", "area 'south', periods: belongs at the top of the file"),
        ("[[feeder]]", "[feeder]", "write [[feeder]]"),
        ("periods = 2", "periods = 2\nrefine = true", "refine: should be a table, as in { gap = ..."),
        ("periods = 2", "periods = 3", "load_scale covers 2 period(s), but the round has 3"),
        ("periods = 2", "periods = 101", "periods: should be less than or equal to 100"),
        ("[0.9, 0.8]", "[0.9, nan]", "load_scale: should be a number from 0"),
        ("limit_mw = 510", "limit_mw = true", "should be a number, not true or false"),
        ("reactance = 0.05", "", "exactly one of `reactance` and `controllable = true`"),
        ("bus = 10", "bus = 77", "storage 1: bus 77 is not in rts24"),
        ('name = "f1"', 'name = "t1"', "the name 't1' is used 2 times"),
        ('case = "feeder.m"', "", "exactly one of `case`"),
        ('"feeder.m"', '"gridseam:rts24"', "a linear feeder must be radial"),
        ('"feeder.m"', '"feeder.m"\nvoltage_margin_pu = 0.06', "use at most 0.05"),
        ('"feeder.m"', '"feeder.m"\nsusceptance = "powermodels"', "a feeder's model has no DC flows"),
        ("resident = true", "voltage_margin_pu = 0.01", "an area's DC model has no voltages"),
        ("resident = true", 'exports = "p"', "`exports` applies only with `lp`"),
    ],
)
def test_one_slip_gives_one_message(faults, old, new, message):
    (fault,) = faults((old, new))
    assert message in fault


def test_a_shared_faulty_file_is_reported_once(faults):
    (fault,) = faults(*[("gridseam:rts24", "gone.m")] * 2)
    assert fault.startswith("area 'north' and 1 more: gone.m: no such file")


def test_a_der_is_never_taken_for_the_substation(faults, write, feeder_file):
    write("feeder.m", feeder_file.read_text().replace("-10\t1.02\t10\t1", "-10\t1.02\t10\t0"))
    write("ders.csv", "bus,max_mw,cost\n650,2,5")
    (fault,) = faults(more='ders = "ders.csv"')
    assert "the reference bus 650 has no generator in service" in fault


def test_an_unrated_tie_has_room_for_a_loop_flow(read):
    second = '[[tie]]\nname = "t2"\nfrom = { area = "north", bus = 1 }\nto = { area = "south", bus = 3 }\n'
    changes = ("limit_mw = 510\nreactance = 0.05", "reactance = 0.0001")
    network = read(changes, more=second + "reactance = 0.0001\nshift_deg = 10").network
    assert network.unrated_limit_mw > np.radians(10) / 0.0002 * 100 + 3405
    assert 3405 < read(changes).network.unrated_limit_mw < 30_000
    assert read(("periods", "unrated_limit_mw = 70\nperiods")).network.unrated_limit_mw == 70
