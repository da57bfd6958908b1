import os
import sys

import pytest

import gridseam
from tests.support.tiers import SLOW

# Many containers forbid bytecode. Each of the tests' hundreds of processes would compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# BLAS threads spin while they wait, on cores that other tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _compiled_kernels():
    """Compile once, here, so that the processes that tests start find the kernels on disk."""
    gridseam.prepare()
