import gc
import os
import sys
from collections import Counter

import pytest

import gridseam
from gridseam.core.machine import available_cores
from gridseam_serving.memory import collect_less
from tests.support.tiers import LONGEST, SAMPLED, SLOW

# Many containers forbid bytecode. Each of the tests' hundreds of processes would compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# BLAS threads spin while they wait, on cores that other tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
collect_less()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, because tests wait for gates, retries and other processes."""
    return min(available_cores() + 1, 8)


@pytest.hookimpl(tryfirst=True)
def pytest_collection(session):
    """While the workers collect, their parent compiles the kernels for them all."""
    if session.config.pluginmanager.has_plugin("dsession"):
        gridseam.prepare()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        name = _name(item).partition("[")[0]
        cases[name] += 1
        if name.startswith(SLOW) or (name.startswith(SAMPLED) and cases[name] > 1):
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: not _name(item).startswith(LONGEST))
    gc.freeze()  # so that no collection walks the libraries that the tests have imported


def _name(item):
    return item.nodeid.removeprefix("tests/")


@pytest.fixture(scope="session", autouse=True)
def _compiled_kernels():
    """Compile once, here, so that the processes that tests start find the kernels on disk."""
    gridseam.prepare()
