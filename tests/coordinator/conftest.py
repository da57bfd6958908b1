import pytest

from tests.coordinator.market import Market
from tests.support.coordinator import Coordinator
from tests.support.postgres import Postgres

UNLIMITED = {"requests_per_s": 1e6}


@pytest.fixture(scope="package")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="package")
def on_sqlite(tmp_path_factory):
    with Coordinator(tmp_path_factory.mktemp("sqlite"), **UNLIMITED) as coordinator:
        yield coordinator


@pytest.fixture(scope="package")
def on_postgres(tmp_path_factory, postgres):
    with Coordinator(
        tmp_path_factory.mktemp("postgres"), postgres.new_database(), **UNLIMITED
    ) as coordinator:
        yield coordinator


@pytest.fixture(params=["sqlite", "postgres"])
def market(request):
    """The three areas, registered, on each kind of database."""
    coordinator = request.getfixturevalue(f"on_{request.param}")
    seen = len(coordinator.log)
    with Market(coordinator) as market:
        yield market
    assert '"level": "error"' not in coordinator.log[seen:], coordinator.log[seen:]


@pytest.fixture
def local(on_sqlite):
    """The same on SQLite alone, for what the database has no part in."""
    with Market(on_sqlite) as market:
        yield market
