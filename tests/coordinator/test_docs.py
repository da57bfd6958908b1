"""The coordinator's pages, run as a reader would."""

import re
import shutil

import pytest

from tests.support.docs import ROOT, free_port, run_page


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_curl_walk_through(tmp_path):
    run_page("docs/rest-api.md", tmp_path, replace={"8600": free_port()})


def test_the_operator_s_first_round(tmp_path):
    run_page("docs/operating.md", tmp_path, replace={"8600": free_port()})


def test_every_route_and_problem_code_is_documented(local):
    page = (ROOT / "docs/rest-api.md").read_text()
    for path in local.http.get("/openapi.json").json()["paths"]:
        assert f"`{path.replace('{round_id}', '{id}')}`" in page
    sources = [
        p for d in ("coordinator", "serving") for p in (ROOT / "services" / f"gridseam_{d}").rglob("*.py")
    ]
    text = "".join(path.read_text() for path in sources if "console" not in path.parts)
    codes = set(re.findall(r'Refusal\(\s*\d+,\s*"([a-z-]+)"', text))
    assert len(codes) > 20
    assert {code for code in codes if f"`{code}`" not in page} == set()
