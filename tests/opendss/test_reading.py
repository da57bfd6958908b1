"""A model is a script. Reading it runs nothing, writes nothing, and changes nothing in this process."""

import os
import pickle
import subprocess
import sys

import pytest

import gridseam as gs
from gridseam.grids.opendss import process
from gridseam.grids.opendss.script import screen
from gridseam.scenario import ModelSpec
from gridseam.study.inputs import load_case
from tests.opendss.feeders import SMALL, curve, engine, load, small, write

PV = "New PVSystem.pv bus1=b kV=4.16 Pmpp=500 kVA=500"
SERVICE = """New Transformer.t phases=1 buses=[c.2 s.1] kvs=[2.4 0.12] kvas=[25 25]
New Load.s phases=1 bus1=s.1 kV=0.12 kW=5
"""


def contents(folder):
    return {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}


def read(folder, text):
    return gs.read_case(write(folder, "master.dss", text))


@pytest.fixture
def engine_at_home(tmp_path, monkeypatch):
    """A new engine whose working folder is the test's, so that whatever it writes would show there."""
    monkeypatch.setattr(process, "_children", {})
    monkeypatch.setattr(process.tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    yield
    for child in process._children.values():
        child.close()


@pytest.mark.usefixtures("engine_at_home")
def test_a_script_runs_no_program_and_writes_no_file(tmp_path):
    editor = write(tmp_path, "editor.sh", f"#!/bin/sh\ntouch {tmp_path}/ran\n")
    editor.chmod(0o755)
    kept = write(tmp_path, "kept.csv", "mine")
    write(
        tmp_path, "inner/more.dss", f"Export voltages {kept}\nsh powers\nSave circuit dir={tmp_path}/saved\n"
    )
    text = f"""{SMALL}
        New EnergyMeter.m Line.ab
        New Monitor.m Line.ab
        Set Editor={editor} Recorder=yes Log=yes QueryLog=yes TraceControl=yes DemandInterval=yes Year=2
        Set mode=daily number=2
        Solve
        Show voltages
        DOScmd {editor}
        FileEdit {kept}
        Redirect inner/more.dss
        var @verb=export
        @verb currents {kept}
        "expo" powers {kept}
        New LoadShape.s npts=2 interval=1 mult=[1 2] action=dblsave
        ~ act=s
        LoadShape.s.Action=d
        New LoadShape.t 2 1 [1 2]
        ~ dblfile={kept} dblsave
        New TShape.t npts=2 interval=1 temp=[1 2] action=sngsave
        New Generator.g bus1=b kV=4.16 kW=10 debugt=yes
        ~ DutyStart=0 yes
        BatchEdit Generator..* DebugTrace=y
        Select Generator.g
        debugtrace=y
        Edit EnergyMeter.m action=save
        ~ action=zonedump
        Edit Monitor.m action=save
        Solve mode=harmonics
        Solve mode=autoadd
        Distribute kW=10 file={tmp_path}/spread.dss
        Dump debug
        Estimate
        CloseDI"""
    master = write(tmp_path, "master.dss", text)
    before = contents(tmp_path)
    grid = gs.read_case(master)
    assert contents(tmp_path) == before
    assert grid.buses.load_mw.sum() == pytest.approx(0.35)
    assert "not run: closedi, distribute, doscmd, dump, export, fileedit" in grid.notes[0]


def test_every_command_that_passes_is_one_of_a_short_list(tmp_path):
    """The engine's whole vocabulary, each word cut short too."""
    known, passed = process.vocabulary(), set()
    for word in {each[:length] for each in known.commands for length in (1, 2, 3, 30)}:
        try:
            passed |= {
                each.split()[0].lower()
                for each in screen(write(tmp_path, "a.dss", f"{word} Line.a")).commands
            }
        except gs.InputError:
            continue
    assert passed == {
        *(
            "new",
            "edit",
            "batchedit",
            "enable",
            "disable",
            "open",
            "close",
            "clear",
            "solve",
            "init",
            "buildy",
        ),
        *("calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "allocateloads"),
        *("setloadandgenkv", "reconductor", "reduce", "remove"),
    }


@pytest.mark.parametrize(
    "line",
    [
        "New Generator.g bus1=b kV=4.16 model=6 UserModel=own.so",
        "New Generator.g bus1=b kV=4.16 D=1 own.so",
        "New Generator.g bus1=b kV=4.16\n~ shaftm=own.so",
        "New Storage.s bus1=b kV=4.16\nStorage.s.DynaDLL=own.so",
    ],
)
def test_no_library_is_loaded(tmp_path, line):
    with pytest.raises(gs.InputError, match=r"master.dss, line \d+: .* library own.so"):
        read(tmp_path, SMALL + line)


def test_the_process_stays_as_it_was(tmp_path):
    master = write(tmp_path, "deep/master.dss", "Set DefaultBaseFrequency=50\nCompile (..\\other\\net.dss)\n")
    write(tmp_path, "other/net.dss", SMALL + PV)
    code = f"""
import locale, os, sys, gridseam as gs
def state():
    return os.getcwd(), locale.setlocale(locale.LC_ALL), dict(os.environ)
before = state()
gs.pq_chart(gs.FeederModel(gs.read_case({str(master)!r})))
assert state() == before and "dss" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


def test_a_base_frequency_reaches_no_other_model_nor_the_users_own(tmp_path):
    own = engine(write(tmp_path, "own.dss", SMALL))
    cable = SMALL.replace("normamps=600", "c1=90000 c0=90000")
    grids = [read(tmp_path, each) for each in (cable, f"Set DefaultBaseFrequency=50\n{cable}\n", cable)]
    first, other, again = (abs(grid.phases.model.rest_volts).max() for grid in grids)
    assert again == first != other
    assert (own.Circuit.Name(), own.Solution.Frequency()) == ("small", 60)


def test_a_model_from_windows_opens(tmp_path):
    lines = SMALL.splitlines()
    write(tmp_path, "My Feeder/Data/Shape.CSV", "0.5\n1.0\n")
    write(tmp_path, "My Feeder/Data/Lines.DSS", "\n".join(lines[1:3]))
    loads = (
        "New LoadShape.s npts=2 interval=12 mult=(file='shape.csv')\n" + "\n".join(lines[3:5]) + " daily=s"
    )
    (tmp_path / "My Feeder/Data/Loads.dss").write_bytes(("! Müller\n" + loads).encode("cp1252"))
    text = [
        lines[0],
        "/* a",
        "Show */",
        r"Redirect .\data\LINES.dss // all",
        r'Redirect "C:\Old\data\loads.dss"',
    ]
    master = tmp_path / "My Feeder/MASTER.DSS"
    master.write_bytes("\r\n".join(text + lines[5:]).encode("utf-16"))
    assert gs.FeederModel(gs.read_case(master)).over(2, 720).at(0).buses.load_mw.sum() == pytest.approx(0.325)
    names = {path.name for path in ModelSpec(case=master).files(tmp_path)}
    assert names == {"MASTER.DSS", "Lines.DSS", "Loads.dss", "Shape.CSV"}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("Redirect lines.dss", r"master.dss, line 8: .*lines.dss: no such file"),
        ("New LoadShape.s npts=2 mult=(file=gone.csv)", r"line 8: .*gone.csv: no such file"),
        ("Redirect master.dss", "line 8: master.dss is redirected to without end"),
        ("Nwe Line.x", "line 8: 'Nwe' is no command"),
        ("New Line.x bus1=a bus2=b lenght=2", "line 8: Line.x has no property lenght"),
        ("New Lnie.x bus1=a", "line 8: 'Lnie.x' names no object"),
        ("New Line.x bus1=a bus2=b linecode=lost", "line 8: OpenDSS refuses it: .*lost"),
        ("New PVSystem.pv bus1=bb kV=4.16", "pvsystem.pv is at bus bb, which no branch .* did you mean b"),
        ("New Load.far bus1=d kV=4.16\nNew Line.x bus1=bb bus2=d", "load.far is at bus d, which no branch"),
        ("New Generator.g phases=1 bus1=c.1 kV=2.4", "generator.g is on node 1 of bus c, which has only 2"),
        ("New Storage.s bus1=c kV=4.16", "storage.s is on node 1, 3 of bus c"),
        (
            "New PVSystem.pv bus1=b Pmpp=500 kVA=500",
            "pvsystem.pv has kV=12.47, but its terminals have about 4",
        ),
        ("New PVSystem.pv phases=1 bus1=b.1.2 conn=delta kV=2.4", "pvsystem.pv has kV=2.4, but .* about 4"),
        ("Edit Load.b kW=90000 vminpu=0 vlowpu=0", "master.dss: its power flow does not converge"),
        ("New Capacitor.k bus1=bb kV=4.16", "capacitor.k is at bus bb, which no branch .* did you mean b"),
        (
            "New Reactor.k phases=1 bus1=c.1 kV=2.4 kvar=9",
            "reactor.k is on node 1 of bus c, which has only 2",
        ),
        (
            f"{PV}\nEdit Load.b kW=900000",
            "voltage at bus b is 0.* pvsystem.pv cannot run: check the loads' kW",
        ),
        (f"{SERVICE}CalcVoltageBases", "bus s has a base of 4.16 kV, .* add 0.208 to `Set VoltageBases"),
        (f"{SERVICE}Set VoltageBases=[4.16 0.24]\nCalcVoltageBases", "base of 0.24 kV, .* add 0.208"),
        ("Set CktModel=positive", "positive sequence"),
    ],
)
def test_a_mistake_is_named(tmp_path, more, message):
    with pytest.raises(gs.InputError, match=message):
        read(tmp_path, SMALL + more)


def test_what_is_no_whole_model_is_refused(tmp_path):
    for text, message in (
        (PV, "no `New Circuit`"),
        (SMALL.partition("Set")[0], "bus b, c has a load and no base"),
    ):
        with pytest.raises(gs.InputError, match=message):
            read(tmp_path, text)
    with pytest.raises(gs.InputError, match="is for an OpenDSS master"):
        load({"case": "gridseam:feeder13", "ders": write(tmp_path, "ders.dss", PV)})
    with pytest.raises(gs.InputError, match="an OpenDSS model is no area"):
        ModelSpec(case=write(tmp_path, "master.dss", SMALL)).load(tmp_path, "area")


def test_a_misrated_der_among_the_masters_own_is_named_and_not_dispatched(tmp_path):
    grid = read(tmp_path, f"{SMALL}{PV}\nNew Storage.s bus1=b")
    assert [der.name for der in grid.phases.model.ders] == ["pvsystem.pv"]
    assert "storage.s has kV=12.47" in grid.notes[-1]


def test_no_balanced_copy_is_made(tmp_path):
    grid = read(tmp_path, SMALL)
    with pytest.raises(gs.InputError, match="cannot be split"):
        gs.split_grid(grid)
    with pytest.raises(gs.InputError, match="is unbalanced"):
        gs.write_case(grid, tmp_path / "copy.m")


def test_what_lies_behind_an_open_switch_is_left_out(tmp_path):
    grid = read(tmp_path, SMALL + "New PVSystem.pv phases=1 bus1=c.2 kV=2.4\nOpen Line.bc 1")
    assert "no supply, and are left out: load.c, pvsystem.pv" in grid.notes[0]
    assert curve(gs.FeederModel(grid))[0] == pytest.approx([-0.3], abs=2e-3)


def test_tables_may_name_a_der_behind_an_open_switch(tmp_path):
    ders = "New Generator.g phases=1 bus1=c.2 kV=2.4 kW=90\nNew Storage.s phases=1 bus1=c.2 kV=2.4\n" + PV
    master = SMALL + "New Capacitor.k phases=1 bus1=c.2 kV=2.4 kvar=9\nOpen Line.bc 1"
    model = load(small(tmp_path, ders, master, pv=7, g=50, s=20))
    assert "left out: load.c, generator.g, storage.s, capacitor.k" in model.notes()[0]
    exports, costs = curve(model)
    assert (exports[-1], costs[-1]) == pytest.approx((0.2, 3.5), abs=5e-3)


def test_a_load_with_the_wrong_kv_is_noted_and_one_that_sags_is_not(tmp_path):
    [note] = read(tmp_path, SMALL + "Edit Load.c kV=4.16").notes
    assert "load.c has kV=4.16, but its terminals have about 2.4 kV" in note
    assert not read(tmp_path, SMALL + "Edit Load.b kW=30000").notes


@pytest.mark.parametrize(
    ("encoding", "text", "shape"),
    [
        ("utf-8-sig", "1\n2\n", "mult=(file=s.csv)"),
        ("utf-8-sig", "1\n2\n", "csvfile=s.csv"),
        ("utf-16", "kW\n1\n2\n", "mult=(file=s.csv header=yes)"),
    ],
)
def test_a_byte_order_mark_is_named_where_the_engine_cannot_pass_it(tmp_path, encoding, text, shape):
    (tmp_path / "s.csv").write_text(text, encoding=encoding)
    with pytest.raises(gs.InputError, match=r"line 8: s\.csv begins with a byte-order mark"):
        read(tmp_path, f"{SMALL}New LoadShape.s npts=2 interval=1 {shape}")
    (tmp_path / "s.csv").write_text("kW\n1\n2\n", encoding="utf-8-sig")
    shape = "New LoadShape.s npts=2 interval=1 mult=(file=s.csv header=yes)\nEdit Load.b daily=s"
    assert read(tmp_path, SMALL + shape).profiles


def test_a_period_that_takes_its_length_from_a_shape_says_so(tmp_path):
    master = write(tmp_path, "a.dss", f"{SMALL}New LoadShape.s 2 6 [1 2]\nEdit Load.b daily=s")
    for minutes in (None, 60):
        model, terms = load_case(ModelSpec(case=master), "feeder", period_minutes=minutes)
        assert terms["period_minutes"] == (minutes or 360)
        assert any("lasts 360 minutes" in note for note in model.notes()) == (minutes is None)


def test_a_model_outlives_its_engine_and_travels(tmp_path):
    model = load(small(tmp_path, PV))
    exports = curve(model)[0]
    child = process._children[os.getpid()].process
    child.kill()
    child.wait()
    assert curve(pickle.loads(pickle.dumps(model)))[0] == pytest.approx(exports, abs=1e-6)
