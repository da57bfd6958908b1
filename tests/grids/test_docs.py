from gridseam.grids.matpower.values import FUNCTION_NAMES
from tests.support.docs import ROOT, run_page

PAGE = "docs/grid-files.md"


def test_the_page_runs(tmp_path):
    run_page(PAGE, tmp_path)
    assert (tmp_path / "first.m").read_text().count(";") == (tmp_path / "rts" / "area1.m").read_text().count(
        ";"
    )


def test_the_page_lists_the_functions_that_are_read():
    (row,) = (
        line for line in (ROOT / PAGE).read_text("utf-8").splitlines() if line.startswith("| Functions")
    )
    assert set(row.split("`")[1].split()) == FUNCTION_NAMES
