import shutil
import signal

import pytest

from tests.compose.stack import Stack, run


@pytest.fixture(scope="session")
def _compiled_kernels():
    """The image has its own."""


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """The demo after its first round. `shown` is what the README's command printed."""
    if not shutil.which("docker") or run("docker", "info", check=False).returncode:
        pytest.fail("no Docker engine answers: start one, and check that `docker info` works", pytrace=False)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up then too
    with Stack(tmp_path_factory.mktemp("compose")) as stack:
        stack.prepare()
        stack.shown = stack.compose()
        stack.sign_in()
        yield stack
