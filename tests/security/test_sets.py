"""Outages of several elements, of one circuit, of a unit and of a controllable tie."""

import json

import openpyxl
import pytest

import gridseam
from gridseam.core.errors import InputError
from gridseam.core.network import Security
from gridseam.grids.split_files import write_split
from gridseam.protocol.submission import Submission
from gridseam.round.offer import OfferTask, make_offer
from gridseam.security import check_security, split_lists
from tests.security import set_reference
from tests.security.rounds import PRICE, SHARING, Parts
from tests.support.soak import seeds


def parts_of(seed, folder, by="area"):
    grid = set_reference.drawn(seed)
    split = gridseam.split_grid(
        whole := gridseam.read_case(grid.write(folder)), by or dict.fromkeys(whole.buses.number.tolist(), 1)
    )
    outages, _, own = split_lists(split, grid.entries, None, [f"unit{row + 1}" for row in grid.makers])
    security = Security(overload_cost=PRICE, outages=outages)
    network = gridseam.Network.model_validate_json(
        split.network.model_copy(update={"security": security}).model_dump_json()
    )
    models = {name: gridseam.AreaModel(part, **own[name]._asdict()) for name, part in split.grids.items()}
    return grid, Parts(split, network, models)


def check(played):
    parts = played.parts
    return check_security(
        parts.network, parts.models, played.dispatches, played.clearing.flows_mw, played.report
    )


@pytest.mark.parametrize("seed", seeds(12, 200))
def test_a_round_equals_the_merged_program_and_the_check_agrees(seed, tmp_path):
    grid, parts = parts_of(seed, tmp_path)
    played = (parts.with_residents("area1") if seed % 5 == 4 else parts).play()
    optimum = set_reference.optimum(grid, PRICE)
    assert [played.objective, played.clearing.lower_bound] == pytest.approx([optimum] * 2, rel=1e-6)
    assert check(played).differences == []


@pytest.mark.parametrize("seed", seeds(3, 30))
def test_private_rows_secure_the_same_sets(seed, tmp_path):
    grid, parts = parts_of(seed, tmp_path, by=None)
    played = parts.play(gridseam.Consent(form="factored"))
    assert played.objective == pytest.approx(set_reference.optimum(grid, PRICE), rel=1e-6)


# Bus 3 takes 120 MW, from bus 1 at 20 or from its own unit at 60. A line of 60 MW joins them. Two stronger
# paths lead round it: over bus 2, and through a transformer with its star at bus 4.
CASE = """function mpc = ring
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 220 1 1.1 0.9;
 3 1 120 0 0 0 2 1 0 220 1 1.1 0.9; 4 1 0 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 300 0; 3 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 3 0 0.1 0 60 0 0 0 0 1 -360 360; 1 2 0 0.1 0 500 0 0 0 0 1 -360 360;
 2 3 0 0.1 0 500 0 0 0 0 1 -360 360; 1 4 0 0.02 0 500 0 0 0 0 1 -360 360;
 4 2 0 0.02 0 500 0 0 0 0 1 -360 360; 4 3 0 0.02 0 500 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 60 0];
mpc.branch_name = {'direct'; 'west'; 'east'; 'T hv'; 'T mv'; 'T lv'};
mpc.branch_equipment = {''; ''; ''; 'T'; 'T'; 'T'};
"""
PLAIN, WITHOUT_T, WITHOUT_BOTH = (20 * mw + 60 * (120 - mw) for mw in (120, 90, 60))


@pytest.fixture
def ring(tmp_path):
    (path := tmp_path / "ring.m").write_text(CASE)
    return path


@pytest.mark.parametrize("by", ["none", "area"])
@pytest.mark.parametrize(
    ("outages", "cost"),
    [
        (None, WITHOUT_T),
        (["T mv"], WITHOUT_T),
        (["not T"], PLAIN),
        (["all branches", "except T hv"], PLAIN),
        (["tower 7: T + west"], WITHOUT_BOTH),
        (["all", "T+east", "not T+east"], WITHOUT_T),
    ],
)
def test_lists_as_they_are_typed(ring, by, outages, cost):
    result = gridseam.run(ring, by, n_1=True, outages=outages, verify=True)
    assert result.total_cost == pytest.approx(cost)
    assert result.outage_check.differences == []


def test_all_ties_are_those_of_the_split(ring):
    assert gridseam.run(ring, outages=["all ties"]).total_cost == pytest.approx(WITHOUT_T)
    assert gridseam.run(ring, outages=["all ties", "not T lv"]).total_cost == pytest.approx(PLAIN)


def test_the_files_of_a_split_keep_a_transformer_on_the_border_whole(ring, tmp_path):
    write_split(gridseam.split_grid(gridseam.read_case(ring)), tmp_path / "parts")
    assert gridseam.run(tmp_path / "parts" / "scenario.toml", n_1=True).total_cost == pytest.approx(WITHOUT_T)


CGMES = """<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="http://iec.ch/TC57/CIM100#">
<cim:Contingency rdf:ID="_c"><cim:IdentifiedObject.name>tower</cim:IdentifiedObject.name></cim:Contingency>
{}</rdf:RDF>"""
ELEMENT = """<cim:ContingencyEquipment rdf:ID="_e{0}"><cim:ContingencyElement.Contingency rdf:resource="#_c"/>
<cim:ContingencyEquipment.Equipment rdf:resource="#_{0}"/></cim:ContingencyEquipment>"""
FILES = {
    "long.csv": "Our outages\n\nContingency;Element\ntower;T\ntower;west\nspare;east\n",
    "kinds.csv": "outage,branch,unit,use\ntower,4,,\ntower,west,,\n,direct,,monitor\n,,2,make up\n",
    "bare.csv": "east\nT,west\n",
    "one.csv": "outage\nT + west\n",
    "slips.csv": "outage,element\nTower\u00a07,T\ntower  7,west\n",
    "pandas.csv": "outage,branch,unit\ntower,4.0,\ntower,2.0,\n",
    "semicolons.csv": "T;west;\n;;\n",
    "table.m": "chgtab = [\n 1 0 CT_TBRCH 4 BR_STATUS CT_REP 0; % T\n 1 0 CT_TBRCH 2 BR_STATUS CT_REP 0;\n];",
    "psse.con": "COM ours\nCONTINGENCY 'A TOWER' / note\n OPEN LINE FROM BUS 2 TO BUS 1 CKT 1\n"
    " trip branch from bus 1 to bus 4\nEND\nEND\n",
    "powsybl.json": json.dumps({"contingencies": [{"id": "c", "elements": [{"id": "T"}, {"id": "west"}]}]}),
    "cgmes.xml": CGMES.format(ELEMENT.format("T") + ELEMENT.format("west")),
}


@pytest.mark.parametrize("name", FILES)
def test_lists_from_files(ring, name):
    (path := ring.with_name(name)).write_text(FILES[name], encoding="utf-8")
    assert gridseam.run(ring, outage_list=path).total_cost == pytest.approx(WITHOUT_BOTH)


def test_a_name_that_is_merged_over_rows_of_a_workbook_makes_them_a_set(ring):
    book = openpyxl.Workbook()
    for row in (["outage", "element"], ["tower", "T"], [None, "west"]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(path := ring.with_name("list.xlsx"))
    assert gridseam.run(ring, outage_list=path).total_cost == pytest.approx(WITHOUT_BOTH)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "outage,element\ntower,wesst\n", "a.csv.*'wesst' is not a branch.*did you mean 'west'"),
        ("a.csv", "element,use\nwest,maybe\n", "row 2: use 'maybe' is not known"),
        ("a.con", "CONTINGENCY X\n SET BUS 3 LOAD TO 0 MW\nEND\n", "line 2.*it is not read"),
        ("a.con", "CONTINGENCY X\n OPEN LINE FROM BUS 1 TO BUS 2 CKT 2\nEND\n", "has no such element"),
        ("a.m", "chgtab = [1 0 CT_TBUS 3 PD CT_REP 0];", "does not switch off one branch or unit"),
        ("a.json", "[1]", "no list of contingencies"),
        ("a.xml", "<a>", "not valid XML"),
    ],
)
def test_a_faulty_list_is_refused_with_its_place(ring, name, text, message):
    (path := ring.with_name(name)).write_text(text)
    with pytest.raises(InputError, match=message):
        gridseam.run(ring, outage_list=path)


def test_what_is_not_covered_is_listed(ring):
    result = gridseam.run(ring, outages=["cut: T + east + direct", "unit1"], make_up=["unit1"])
    assert sorted(map(str, result.security.uncovered)) == [
        "The loss of cut would split the grid, and is not covered.",
        "The loss of unit1 of area1 is not covered, as no unit is there to make up the power.",
    ]


def test_an_area_without_factors_leaves_a_shared_set_uncovered(ring):
    parts = Parts.of(ring)
    played = parts.play(area1=gridseam.Consent(form="factored"))
    assert [branch.name for branch in played.uncovered("partial")] == ["T"]
    # An earlier coordinator would take the windings for branches that never fail.
    task = OfferTask(
        parts.models["area1"],
        parts.network.boundary("area1"),
        gridseam.Effort(),
        consent=SHARING,
        reads=["outages"],
    )
    assert make_offer(task).offer.outages.private


@pytest.mark.parametrize(
    ("key", "value"),
    [("cuts", [[0, 99, 1]]), ("cuts", [[0, 0, 0]]), ("idle", []), ("makers", 5), ("losses", [[0, 0, 0]])],
)
def test_sets_that_do_not_fit_their_offer_are_refused(ring, key, value):
    sent = json.loads(Submission.from_offer(Parts.of(ring).offer("area1")).model_dump_json())
    sent["outages"]["sets"][key] = value
    with pytest.raises(ValueError, match="correct them"):
        Submission.model_validate_json(json.dumps(sent))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"reserves": "area,up_mw\n1,40\n"},
        {"commitment": "all", "mip_gap": 0},
        {"price_blur": 0.02},
        {
            "loads": "period,bus,load_mw\n1,3,100\n2,3,250\n",
            "planned_outages": "from,to,branch\n2,2,branch3\n",
        },
    ],
    ids=lambda options: next(iter(options)),
)
def test_lost_units_and_sets_hold_beside_other_features(tmp_path, options):
    for key, text in options.items():
        if "\n" in str(text):
            (path := tmp_path / f"{key}.csv").write_text(text)
            options = options | {key: path}
    outages = ["all ties", "unit23", "unit33", "branch25 + branch26", "branch3 + branch9 + unit9"]
    result = gridseam.run("gridseam:rts24", outages=outages, cost_segments=2, verify=True, **options)
    assert result.outage_check.differences == []
    assert result.security.security_cost > 1000
    assert result.lower_bound <= result.joint_cost * (1 + 1e-6) <= (1 + 2e-2) * result.lower_bound
