from contextlib import closing

import pytest

from tests.agent.site import Site
from tests.agent.stub import Stub


@pytest.fixture
def stub():
    with closing(Stub()) as stub:
        yield stub


@pytest.fixture
def site(tmp_path, stub):
    """Configured, and not yet started."""
    with closing(Site(tmp_path, stub.url)) as site:
        yield site
