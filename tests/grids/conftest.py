import pytest

from gridseam.grids.read import read_case


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a case file, and read it."""

    def read(content, name="small.m"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_case(path)

    return read
