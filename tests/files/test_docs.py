import json
import re

import pytest

from gridseam.ac_check import AcCheck
from gridseam.core.network import Security
from gridseam.scenario import Refine
from gridseam.scenario.file import AreaEntry, FeederEntry, ScenarioFile, Tie
from tests.support.docs import ROOT, run_page


def document(output):
    return json.JSONDecoder().raw_decode(output[re.search(r"^\{", output, re.MULTILINE).start() :])[0]


def test_the_page_on_scenarios_runs(tmp_path):
    town = document(run_page("docs/scenarios.md", tmp_path)[-1])["participants"]["town"]
    assert [len(outputs) for outputs in town["generation_mw"]] == [9, 9]
    assert town["ac_check"].keys() == AcCheck.model_fields.keys()
    assert min(town["ac_check"]["losses_mw"]) > 0


def test_the_page_on_own_models_runs(tmp_path):
    vertices = document(run_page("docs/own-models.md", tmp_path)[0])["vertices"]
    assert sorted(vertices) == [pytest.approx(point) for point in ([-40, 0], [10, 1000], [80, 3450])]


def test_every_key_is_in_the_manual():
    pages = ("scenarios", "privacy", "outages", "ac-feeders")
    page = "".join((ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in pages)
    records = (ScenarioFile, AreaEntry, FeederEntry, Tie, Refine, Security, AcCheck)
    keys = {field.alias or name for record in records for name, field in record.model_fields.items()}
    assert keys - set(re.findall(r"`\[*(\w+)\]*`", page)) == set()
