import pytest

from tests.console.browser import CHROMIUM, chromium
from tests.console.rig import Areas, Visit
from tests.support.coordinator import Coordinator


@pytest.fixture(scope="module")
def browser():
    """By module: while Playwright runs, its event loop keeps any other test from starting one."""
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH: install it, as with `apt-get install chromium`")
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def coordinator(tmp_path_factory):
    with Coordinator(tmp_path_factory.mktemp("console"), requests_per_s=1e6) as running:
        yield running


@pytest.fixture
def areas(coordinator):
    seen, found = len(coordinator.log), Areas(coordinator)
    with found.http:
        yield found
    assert '"level": "error"' not in coordinator.log[seen:], coordinator.log[seen:]


@pytest.fixture
def visit(coordinator):
    """Makes a visit with a token, or with none."""
    made = []

    def make(token=None):
        made.append(Visit(coordinator.url, token))
        return made[-1]

    yield make
    for each in made:
        each.close()


@pytest.fixture
def admin(visit, coordinator):
    return visit(coordinator.token)
