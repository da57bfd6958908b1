import pytest

import gridseam


@pytest.fixture(scope="session", autouse=True)
def _compiled_kernels():
    """Compile once, here, so that the processes that tests start find the kernels on disk."""
    gridseam.prepare()
