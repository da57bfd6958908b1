import json
import shutil

import pytest

from gridseam_agent.settings import Settings
from tests.support.docs import ROOT, free_port, run_page


def test_the_walk_through_clears_a_round_over_mutual_tls(tmp_path):
    if missing := [tool for tool in ("curl", "openssl") if not shutil.which(tool)]:
        pytest.skip(f"needs {' and '.join(missing)}")
    run_page(
        "docs/separate-hosts.md", tmp_path, replace={old: free_port() for old in ("8600", "8601", "8602")}
    )


def test_the_agents_page_has_a_config_that_works_and_names_every_key(tmp_path):
    [output] = run_page("docs/agent.md", tmp_path)
    assert json.loads(output)["boundary_buses"] == [3]
    text = (ROOT / "docs" / "agent.md").read_text()
    assert [key for key in Settings.model_fields if f"`{key}`" not in text] == []
