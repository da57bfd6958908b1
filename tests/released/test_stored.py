"""Today's services, started on the database and the stores that a release left behind."""

import json
from contextlib import closing

import pytest

from gridseam_coordinator.store.database import Database
from tests.coordinator.test_compatibility import differences
from tests.released.record import RELEASES
from tests.released.record_rounds import DATABASES, ROUNDS, restore
from tests.released.sites import FACTORED, Sites, assert_whole

STORED = [release / "stored" for release in RELEASES if (release / "stored").exists()]


@pytest.fixture(scope="module", params=STORED, ids=lambda path: path.parent.name)
def stored(request):
    return request.param


@pytest.fixture(scope="module")
def sites(stored, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with Sites(folder, FACTORED) as sites:
        for name in reversed(DATABASES):
            restore(stored / f"{name}.sql", folder / DATABASES[name])
            sites.start(name)
        yield sites


@pytest.mark.parametrize("name", DATABASES)
def test_each_service_says_of_its_rounds_what_the_release_said(stored, sites, name):
    for path, old in json.loads((stored / "answers.json").read_text())[name].items():
        new = sites.ask("GET", path) if name == "coordinator" else sites.running[name].get(f"/v1/{path}")
        for verdict in old.get("setpoints", ()) if name != "coordinator" else ():
            del verdict["basis"]  # names the files that it was last checked against, which a start renews
        assert_whole(old, new, path)


@pytest.mark.parametrize("number", ROUNDS)
def test_a_stored_round_replays_as_the_same(sites, number):
    assert sites.ask("POST", f"rounds/{number}/replay")["differences"] == []


def test_the_stored_database_migrates_to_the_schema(stored, tmp_path):
    with closing(Database(str(restore(stored / "coordinator.sql", tmp_path / "stored.db")))) as database:
        assert database.write_now(differences) == []


def test_the_next_round_clears(sites):
    result = sites.play(starts_at="2999-01-01T04:00:00Z")
    assert (result["round"], result["blurred"]) == (len(ROUNDS) + 1, True)
    assert result["security"]
