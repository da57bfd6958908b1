import json
import shutil

import pytest

from gridseam_agent.settings import Settings
from tests.support.docs import ROOT, free_port, run_page


def test_the_walk_through_clears_a_round_over_mutual_tls(tmp_path):
    if missing := [tool for tool in ("curl", "openssl") if not shutil.which(tool)]:
        pytest.skip(f"needs {' and '.join(missing)}")
    # Through letters first: one new port could hold the digits of an old one.
    marks = {"8600": "<hub>", "8601": "<north>", "8602": "<south>"}
    run_page(
        "docs/separate-hosts.md", tmp_path, replace=marks | {mark: free_port() for mark in marks.values()}
    )


def test_the_agents_page_has_a_config_that_works_and_names_every_key(tmp_path):
    [output] = run_page("docs/agent.md", tmp_path)
    assert json.loads(output)["boundary_buses"] == [3]
    text = (ROOT / "docs" / "agent.md").read_text()
    assert [key for key in Settings.model_fields if f"`{key}`" not in text] == ["model"]
