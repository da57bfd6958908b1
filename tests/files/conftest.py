import shutil

import pytest

from gridseam.grids.read import read_case
from tests.support.reference import REFERENCE


@pytest.fixture
def write(tmp_path):
    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def feeder_file(tmp_path):
    """The 13-bus feeder, as `feeder.m` beside whatever `write` writes."""
    return shutil.copy(REFERENCE / "ieee13-der.m", tmp_path / "feeder.m")


@pytest.fixture(scope="session")
def feeder():
    return read_case(REFERENCE / "ieee13-der.m")
