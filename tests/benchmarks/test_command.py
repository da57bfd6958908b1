import multiprocessing
import os
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks import page, rounds
from benchmarks.capped import MEMORY_CAP_BYTES, NoAnswer, Timed, capped
from benchmarks.table import Settings, Table, figure, small
from benchmarks.tables import projection

PROSE = """Before.

<!-- begin machine -->
<!-- end machine -->

<!-- begin gaps -->
old
<!-- end gaps -->
After.
"""


@pytest.fixture
def draft_page(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "PAGE", tmp_path / "benchmarks.md")
    page.PAGE.write_text(PROSE)
    return page.PAGE


def test_the_quick_run_passes_every_cross_check():
    tables = [name for name in command.TABLES if name != "agents" or sys.platform == "linux"]
    arguments = [sys.executable, "-m", "benchmarks", "--quick", "--cap", "2", *tables]
    done = subprocess.run(arguments, cwd=command.FOLDER.parent, capture_output=True, text=True, timeout=550)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("\n| --- |") == len(tables)


def test_a_run_is_killed_at_its_cap():
    assert capped(partial(time.sleep, 3600), 0.2) == NoAnswer(0.2)
    assert not multiprocessing.active_children()
    answer = capped(os.getpid, 120)
    assert answer.value != os.getpid()


def test_a_run_that_breaks_has_no_answer():
    assert capped(partial(os._exit, 1), 120) == NoAnswer(reason="crashed")
    assert capped(partial(int, "x"), 120) == NoAnswer(reason="failed")
    if sys.platform == "linux":
        assert capped(partial(np.empty, MEMORY_CAP_BYTES), 120) == NoAnswer(reason="out of memory")


@pytest.mark.parametrize(("shift", "fault"), [(1.0, "beyond that of"), (-1.0, "short of that of")])
def test_a_projection_that_differs_fails_its_check(monkeypatch, shift, fault):
    def shifted(function, *_):
        found = function()
        return Timed(found + np.array([0.0, shift]), 1.0) if isinstance(found, np.ndarray) else NoAnswer(1.0)

    monkeypatch.setattr(projection, "capped", shifted)
    assert f"{fault} Textbook PVE" in projection.feeders(Settings(quick=True)).faults[0]


def test_a_false_bound_or_cost_fails_its_check():
    round_, best, table = rounds.first_round("td5", None), rounds.optimum("td5", None).value, Table()
    assert rounds.true_gap(table, "td5", replace(round_, cost=1.01 * best), best) == pytest.approx(0.01)
    assert table.faults == []
    rounds.true_gap(table, "td5", replace(round_, lower_bound=1.001 * best, cost=0.99 * best), best)
    assert table.faults == [
        "td5: the lower bound is 1.0e-3 above the optimum",
        "td5: the cost is 1.0e-2 below the optimum",
    ]


def test_writing_changes_only_what_is_between_the_markers(draft_page, monkeypatch):
    monkeypatch.setitem(command.TABLES, "gaps", lambda _: Table([{"Case": r"a\1", "Gap": "0"}]))
    for _ in range(2):
        assert command.main(["gaps", "--write"]) == 0
    assert draft_page.read_text() == PROSE.replace(
        "old\n", "\n| Case | Gap |\n| --- | ---: |\n| a\\1 | 0 |\n\n"
    ).replace("<!-- end machine", f"\n{page.machine()}\n\n<!-- end machine")


def test_a_failed_check_shows_and_a_broken_table_keeps_its_old_figures(draft_page, monkeypatch):
    monkeypatch.setitem(command.TABLES, "gaps", lambda _: 1 / 0)
    assert command.main(["gaps", "--write"]) == 1
    assert draft_page.read_text() == PROSE
    monkeypatch.setitem(command.TABLES, "gaps", lambda _: Table([{"Case": "a"}], ["a is wrong"]))
    assert command.main(["gaps", "--write"]) == 1
    assert "**Failed check:** a is wrong" in draft_page.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gap"], "there is no benchmark 'gap'"),
        (["--write", "--quick"], "the page holds the default run"),
        (["--write", "admm"], "<!-- begin admm -->"),
        (["--cap", "nan"], "--cap above 0"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(draft_page, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        command.main(arguments)
    assert message in capsys.readouterr().err
    assert draft_page.read_text() == PROSE


def test_a_module_with_a_main_is_listed_and_runs(tmp_path, monkeypatch, capsys):
    folder = tmp_path / "benchmarks"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "helper.py").write_text("def other(): ...\n")
    (folder / "extra.py").write_text('"""An extra."""\ndef main(): print("1.5 s")\nmain()\n')
    monkeypatch.setattr(command, "FOLDER", folder)
    assert command.programs() == {"extra": "An extra."}
    assert command.main(["extra"]) == 0
    assert "## extra\n\n```text\n1.5 s\n```" in capsys.readouterr().out


def test_the_page_has_a_place_for_every_table():
    text = page.PAGE.read_text(encoding="utf-8")
    assert [name for name in ("machine", *command.TABLES) if not page.has_block(text, name)] == []


def test_figures():
    assert [figure(value) for value in (0, 0.0012345, 1.5, 12345.6)] == ["0", "0.00123", "1.50", "12,346"]
    gaps = (None, -1e-12, 2.34e-5, np.float64(-0.5))
    assert [small(gap) for gap in gaps] == ["none", "< 1e-9", "2.3e-5", "-5.0e-1"]
