import pytest

import gridseam
from gridseam.core.errors import InfeasibleError, InputError, UnboundedError
from gridseam.core.setpoint import Setpoint
from gridseam.offers.dispatch import dispatch
from gridseam.scenario import read_scenario

# 40 MW of load, with 50 MW at 20 and 100 MW at 35.
PLANT = """minimize
 cost: 20 cheap + 35 dear + 100
subject to
 balance: cheap + dear - export = 40
bounds
 cheap <= 50
 dear <= 100
 export free
end
"""
# Two buses with a line of 0.1 p.u. and 60 MW, and a unit at each. TWO_BUS_CASE is the same grid.
TWO_BUS = """minimize
 cost: 10 g1 + 50 g2
subject to
 bus1: g1 - flow - p1 = 20
 bus2: g2 + flow - p2 = 90
 line: flow - 1000 t1 + 1000 t2 = 0
bounds
 g1 <= 300
 g2 <= 300
 -60 <= flow <= 60
 p1 free
 p2 free
 t1 free
 t2 free
end
"""
TWO_BUS_CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 20 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 90 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 300 0; 2 0 0 0 0 1 100 1 300 0];
mpc.branch = [1 2 0 0.1 0 60 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
OWN = 'lp = "two.lp"\nexports = { 1 = "p1", 2 = "p2" }\n'


@pytest.fixture
def plant(write):
    """The plant as a feeder of an area whose marginal cost is 10."""

    def plant(keys='lp = "plant.lp"\nexports = "export"', text=PLANT, top=""):
        write("plant.lp", text)
        write("two.m", TWO_BUS_CASE)
        area = '[[area]]\nname = "grid"\ncase = "two.m"'
        feeder = '[[feeder]]\nname = "own"\nparent = { area = "grid", bus = 1 }'
        return read_scenario(write("s.toml", "\n".join([top, area, feeder, keys])))

    return plant


@pytest.fixture
def meshed(write):
    def meshed(keys, lp=TWO_BUS):
        write("two.lp", lp)
        write("two.m", TWO_BUS_CASE)
        text = f'[[area]]\nname = "own"\n{keys}\n[[area]]\nname = "other"\ncase = "two.m"\ncost_scale = 3\n'
        for bus, reactance in ((1, 0.05), (2, 0.2)):
            text += f"""[[tie]]\nname = "t{bus}"\nlimit_mw = 70\nreactance = {reactance}
                from = {{ area = "own", bus = {bus} }}\nto = {{ area = "other", bus = {3 - bus} }}\n"""
        return read_scenario(write("s.toml", text))

    return meshed


def at(scenario, *exports_mw):
    setpoint = Setpoint(exports_mw={1: list(exports_mw)})
    return dispatch(scenario.models["own"], scenario.network.boundary("own"), setpoint)


def one_round(scenario):
    boundaries = scenario.network.boundaries()
    offers = {name: gridseam.project(model, boundaries[name]) for name, model in scenario.models.items()}
    clearing = gridseam.clear(scenario.network, offers)
    plans = {
        name: dispatch(model, boundaries[name], clearing.setpoints[name])
        for name, model in scenario.models.items()
    }
    return sum(plan.cost for plan in plans.values()), plans


def test_the_dispatch_goes_by_the_names_in_the_file(plant):
    plan = at(plant(), 30)
    assert plan.variables == [pytest.approx({"cheap": 50, "dear": 20, "export": 30})]
    assert (plan.cost, plan.warnings) == (pytest.approx(1000 + 700 + 100), [])
    with pytest.raises(InfeasibleError, match="variable dear <= 100"):
        at(plant(), 111)


def test_the_offer_is_the_merit_order(plant):
    scenario = plant()
    (period,) = gridseam.project(scenario.models["own"], scenario.network.boundary("own")).periods
    corners = sorted(period.projection.vertices.tolist())
    assert corners == [pytest.approx(point) for point in ([-40, 100], [10, 1100], [110, 4600])]


def test_a_round_moves_the_load_to_the_cheaper_grid(plant):
    cost, plans = one_round(plant())
    assert plans["own"].variables[0]["export"] == pytest.approx(-40)
    assert cost == pytest.approx(100 + 10 * (20 + 60 + 40) + 50 * 30)


def test_each_period_has_its_file_and_costs_scale(plant, write):
    write("peak.lp", PLANT.replace("= 40", "= 60"))
    keys = 'lp = ["plant.lp", "peak.lp"]\nexports = "export"\ncost_scale = 2'
    plan = at(plant(keys, top="periods = 2\nperiod_minutes = 15"), 0, 0)
    assert plan.cost == pytest.approx(2 * (900 + 1450) / 4)


@pytest.mark.parametrize(
    ("angles", "lp"),
    [('{ 1 = "t1", 2 = "t2" }', TWO_BUS), ('{ 1 = "t1" }', TWO_BUS.replace("t2 free", "t2 = 0"))],
    ids=["both angles", "one is zero"],
)
def test_under_dc_an_lp_clears_as_the_same_grid_from_a_case(meshed, angles, lp):
    as_case = meshed('case = "two.m"')
    joint = gridseam.solve_jointly(as_case.network, as_case.models)
    cost, plans = one_round(meshed(f"{OWN}angles = {angles}", lp))
    assert cost == pytest.approx(joint.cost, rel=1e-7)
    assert plans["own"].variables[0]["p1"] == pytest.approx(joint.setpoints["own"].exports_mw[1][0])


def test_an_export_without_a_tie_is_held_at_zero(plant):
    scenario = plant('lp = "plant.lp"\nexports = { 1 = "p1", 2 = "p2" }', TWO_BUS)
    assert at(scenario, 0).cost == pytest.approx(10 * 80 + 50 * 30)


def test_a_variable_in_no_constraint_is_pointed_out(plant):
    (warning,) = at(plant(text=PLANT.replace("dear <=", "peaker <=")), 0).warnings
    assert "no constraint holds peaker" in warning


def test_an_export_that_cannot_import_says_so(plant):
    (warning,) = at(plant(text=PLANT.replace(" export free\n", "")), 0).warnings
    assert "export has a lower bound of 0" in warning


def test_an_unbounded_model_names_its_variable(plant):
    scenario = plant(text=PLANT.replace("+ 100", "- spill"))
    with pytest.raises(UnboundedError, match="variable spill"):
        gridseam.project(scenario.models["own"], scenario.network.boundary("own"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (OWN, "needs the voltage angles at buses 1, 2"),
        (OWN.replace(', 2 = "p2"', ""), "no variable is named for the export at bus 2"),
        (OWN.replace('"p2"', '"p1"'), "named for two boundary quantities"),
        (OWN.replace('"p2"', '"P2"'), "no variable 'P2': did you mean 'p2'"),
        ('lp = "two.lp"', "needs `exports`"),
        ('lp = "two.m"\nexports = "p1"', r"must be a \.mps or \.lp file"),
        ('case = "two.lp"', "is a linear program: name it with `lp`"),
        (OWN + "load_scale = 0.9", "`load_scale` applies only with `case`"),
        (OWN.replace('"two.lp"', '["two.lp", "two.lp"]'), r"lp covers 2 period\(s\), but the round has 1"),
    ],
)
def test_a_wrong_boundary_is_refused_when_the_scenario_is_read(meshed, keys, message):
    with pytest.raises(InputError, match=message):
        meshed(keys)
