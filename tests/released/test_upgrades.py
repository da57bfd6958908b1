"""A release, taken from the git history, beside today's code: as a peer, as stored data, and as a manual."""

from contextlib import ExitStack
from functools import cache

import pytest

from tests.released.record import RELEASES
from tests.released.sites import FACTORED, PLAIN, Sites, assert_whole, check_out
from tests.support.docs import run_page
from tests.support.postgres import Postgres

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def checkouts(tmp_path_factory):
    @cache
    def folder_and_path(release):
        folder = tmp_path_factory.mktemp("release")
        return folder, check_out(release, folder)

    return folder_and_path


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.mark.parametrize(
    ("kind", "order"),
    [("postgres", ("coordinator", "north", "south")), ("sqlite", ("north", "south", "coordinator"))],
    ids=["coordinator-first", "agents-first"],
)
def test_rounds_clear_at_each_step_of_an_upgrade_and_none_is_lost(tmp_path, checkouts, release, kind, order):
    released_path = checkouts(release)[1]
    network, agents = PLAIN if release.name == "0.1.0" else FACTORED
    if release.name != "0.1.0":
        network = network | {"security": {}}
    with ExitStack() as stack:
        database = stack.enter_context(Postgres()).new_database() if kind == "postgres" else None
        sites = stack.enter_context(Sites(tmp_path, (network, agents), database))
        sites.start("coordinator", released_path)
        sites.register()
        for name in agents:
            sites.start(name, released_path)
        first = sites.play()
        stored = {name: sites.running[name].get("/v1/rounds/1")["setpoints"] for name in agents}

        for name in order:
            sites.start(name)
            assert sites.play()["cost"] == pytest.approx(first["cost"], rel=1e-7)

        assert_whole(first, sites.ask("GET", "rounds/1/result"), "round 1")
        assert sites.ask("POST", "rounds/1/replay")["differences"] == []
        for name, [before] in stored.items():
            [after] = sites.running[name].get("/v1/rounds/1")["setpoints"]
            assert after["instruction"]["setpoint"] == before["instruction"]["setpoint"]
            # The upgraded agent may have solved it again, to see that it still holds.
            assert_whole(before["dispatch"]["generation_mw"], after["dispatch"]["generation_mw"], name)


@pytest.mark.parametrize("page", ["python-api.md", "own-models.md", "ecosystems.md"])
def test_a_page_of_the_released_manual_still_runs(tmp_path, checkouts, release, page):
    run_page(checkouts(release)[0] / "docs" / page, tmp_path)
