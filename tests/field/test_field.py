"""Files that were once misread. Each is a triangle of 60 MW lines, whose plain cost is 2,100."""

import zipfile
from pathlib import Path

import pytest

import gridseam
from gridseam.grids.ecosystems.files import cases_under

HERE = Path(__file__).parent
RIGHT = {
    "vsc_reversed.raw": 2700,
    "dgen.raw": 1300,
    "correction_table.raw": 1650,
    "star_zero_leg.raw": 2100,
    "v34.raw": 2100,
    "weights3.toml": 3900,
    "weights3_ramp.toml": 6600,
    "p_init.nc": 3600,
    "wind.toml": 2800,
    "mixed_carrier.nc": 2100,
    "new_line_type.nc": 1785,
    "tap_dependent.json": 3902.90,
    "load_cp2.json": 2027.90,
}
LAST_LINE = "1,3,'1',0.0,0.1,0,60,0,0,0,0,0,0,1,1,0,1,1\n"


def run(path):
    return gridseam.run(path, unit_costs=HERE / "costs.csv" if path.suffix == ".raw" else None)


def changed(folder, name, old, new):
    text = (HERE / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new, 1))
    return folder / name


@pytest.mark.parametrize("name", RIGHT)
def test_a_file_gives_its_right_value(name):
    assert run(HERE / name).total_cost == pytest.approx(RIGHT[name], abs=0.01)


def test_chords_over_a_wide_range_lie_where_the_unit_can_deliver():
    result = run(HERE / "wide_pmax.m")
    assert result.total_cost - result.chord_error - 1e-6 <= 4050 <= result.total_cost < 4050.5


@pytest.mark.parametrize(
    ("name", "old", "new", "cost"),
    [
        ("vsc_reversed.raw", "3,2,1,-20", "3,2,1,20", 1500),
        ("vsc_reversed.raw", "'V',1,", "'V',0,", 2100),
        ("vsc_reversed.raw", "-20,1.0,0,0,0", "-20,1.0,1000,0,0", 2710),  # 1 MW is lost on the way to bus 1
        ("dgen.raw", "20,0,1,''", "20,0,0,''", 2100),
        ("v34.raw", "120,0,0,0,0,0", "100,0,12,0,8,0", 2100),  # at constant current and admittance
        ("v34.raw", "0 / end\n0 / end\n", "0 / end\n3,'1',1,5,0\n0 / end\n", 2300),  # a shunt's conductance
        ("v34.raw", LAST_LINE, LAST_LINE.replace("0,0,0,0,0,0,1", "0,0,0,0,0.05,0,1"), 2300),
        ("correction_table.raw", "1,0.9,1.5,1.1,1.5", "1,0.9,1.0,1.1,2.0", 1650),
        ("correction_table.raw", "1,0.9,1.5,1.1,1.5", "1,-30,3,0,1.5,30,3", 1650),
    ],
)
def test_its_siblings_in_a_raw_file(tmp_path, name, old, new, cost):
    assert run(changed(tmp_path, name, old, new)).total_cost == pytest.approx(cost)


@pytest.mark.parametrize(("setpoint", "sent", "delivered"), [(20, 20, 19.611), (-20, 20.4, 20)])
def test_a_two_terminal_line_holds_its_setpoint_at_the_end_that_the_sign_names(
    tmp_path, setpoint, sent, delivered
):
    converter = ",1,25,5,0,10,230,1,1,1.5,0.51,0.00625,0,0,0,'1',0\n"
    line = f"0\n0\n0\n'D',1,10,{setpoint},100,0,0,0,'I',0,20,1\n1{converter}3{converter}"
    (found,) = gridseam.read_case(
        changed(tmp_path, "v34.raw", LAST_LINE + "0 / end\n" * 3, LAST_LINE + line)
    ).dc_lines
    assert (found.from_bus, found.to_bus) == (1, 3)
    assert (found.max_mw, found.max_mw - found.loss_mw) == pytest.approx((sent, delivered), abs=0.01)


def test_the_records_of_version_34(tmp_path):
    ratings = "60,0,70" + ",0" * 9
    lines = [
        *("0,100,34,0,1,60", "", "", "GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA", "@! I, NAME"),
        *("1,'A',230,3,1,1,1,1.0,0.0", "2,'B',230,1,1,1,1,1.0,0.0", "3,'C',230,2,2,1,1,1.0,0.0", "0"),
        *("3,'1',1,1,1,130,0,0,0,0,0,1,1,0,10,0,1", "0", "0"),
        *(f"{bus},'1',60,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,300,0,1,1,0,1,0,1,0,1,0,1,0" for bus in (1, 3)),
        *("0", f"1,2,'1',0.0,0.1,0,'a line',{ratings},0,0,0,0,1,1,0,1,1", "0"),
        *(f"2,3,'1',0.1,{ratings},1,1,1,1,'a switch'", "0"),
        *(
            "1,3,0,'1',1,1,1,0,0,2,'T',1,1,1",
            "0,0.1,100",
            f"1,0,0,{ratings},0,0,1.1,0.9,1.1,0.9,33,4,0,0,0,0",
        ),
        *("1,0", "0", "0", "0", "0", "4,0.9,1.5,0,1.1,1.5,0,0,0,0", *"0" * 11, "Q"),
    ]
    (path := tmp_path / "case.raw").write_text("\n".join(lines) + "\n")
    assert run(path).total_cost == pytest.approx(1650)
    assert gridseam.read_case(path).branches.emergency_mva.tolist() == [70] * 3


def test_a_missing_correction_table_is_refused(tmp_path):
    with pytest.raises(gridseam.InputError, match="correction table 1 is missing"):
        run(changed(tmp_path, "correction_table.raw", "1,0.9,1.5,1.1,1.5", "2,0.9,1.5,1.1,1.5"))


def test_each_case_of_a_folder_is_found(tmp_path):
    for name in ("a.raw", "b.raw"):
        (tmp_path / name).touch()
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        for profile in ("EQ.xml", "TP.xml"):
            archive.writestr(profile, "")
    assert [path.name for path in cases_under(tmp_path)] == ["a.raw", "b.raw", "model.zip"]
