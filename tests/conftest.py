import pytest

import gridseam
from tests.support.tiers import SLOW


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _compiled_kernels():
    """Compile once, here, so that the processes that tests start find the kernels on disk."""
    gridseam.prepare()
