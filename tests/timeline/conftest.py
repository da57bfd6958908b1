import pytest

from tests.timeline.desk import Desk


@pytest.fixture
def desk(monkeypatch):
    return Desk(monkeypatch)
