import pytest

from tests.support.reference import reference_folder


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    return reference_folder(tmp_path_factory.mktemp("days"))
