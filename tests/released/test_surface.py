"""Today's names, flags, keys, routes and results against those that each release recorded."""

import json
from functools import cache

import pytest

from tests.released import surface
from tests.released.record import OUTPUTS, RELEASES, openapi_documents, output_of

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)

# Keys that the inputs alone decide. Of the others, only the type is promised.
SETTLED = {
    *("status", "total_cost", "lower_bound", "joint_cost", "joint_status", "stand_alone_cost", "saving"),
    *("role", "parent", "from", "to", "limit_mw", "terms", "uploads", "rounds"),
    *("buses", "load_mw", "load_mvar"),
}
output_today = cache(output_of)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def assert_kept(old, new, place, settled=False):
    if isinstance(old, dict):
        assert old.keys() - new.keys() == set(), place
        for key, value in old.items():
            assert_kept(value, new[key], f"{place}/{key}", settled or key in SETTLED)
    elif isinstance(old, list):
        assert isinstance(new, list), place
        assert len(old) == len(new) or not settled, place
        for pair in zip(old, new, strict=False):
            assert_kept(*pair, f"{place}/*", settled)
    elif settled:
        assert new == (pytest.approx(old, rel=1e-7, abs=1e-4) if isinstance(old, float) else old), place
    else:
        assert type(new) is type(old) or {type(new), type(old)} == {int, float}, place


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    return openapi_documents(tmp_path_factory.mktemp("services"))


@pytest.mark.parametrize(
    ("name", "today"),
    [("python", surface.python_names), ("commands", surface.commands), ("files", surface.file_keys)],
    ids=["python", "commands", "files"],
)
def test_nothing_is_lost_and_nothing_more_is_demanded(release, name, today):
    lines = set((release / f"{name}.txt").read_text().splitlines())
    assert surface.broken(lines, set(today())) == []


@pytest.mark.parametrize("service", ["coordinator", "agent"])
def test_routes_and_messages_are_kept(release, documents, service):
    lines = set(surface.routes(recorded(release, f"openapi-{service}")))
    assert surface.broken(lines, set(surface.routes(documents[service]))) == []


def test_the_guard_sees_a_lost_key_and_a_new_demand(release):
    document = recorded(release, "openapi-coordinator")
    lines = set(surface.routes(document))
    del document["components"]["schemas"]["Replay"]["properties"]["same"]
    document["paths"]["/v1/audit"]["get"]["parameters"][0]["required"] = True
    assert surface.broken(lines, set(surface.routes(document))) == [
        "lost POST /v1/rounds/{round_id}/replay > 200 > same: boolean",
        "new GET /v1/audit > query after: required",
    ]


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_commands_json_keeps_its_keys_and_their_meaning(release, name):
    old, new = recorded(release, name), output_today(*OUTPUTS[name])
    assert_kept(old, new, name)
    if name == "project":
        assert sorted(new["vertices"]) == [pytest.approx(row, abs=1e-6) for row in sorted(old["vertices"])]


def test_a_stored_result_still_serves_as_the_previous_one(release):
    result = output_of(*OUTPUTS["run"], "--previous", release / "run.json")
    assert result["total_cost"] == pytest.approx(recorded(release, "run")["total_cost"], rel=1e-7)
