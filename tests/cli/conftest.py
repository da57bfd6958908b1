import json
import sys
from dataclasses import dataclass

import pytest

from gridseam_cli.main import main
from tests.support.reference import reference_folder


@dataclass
class Ended:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    return reference_folder(tmp_path_factory.mktemp("cli"))


@pytest.fixture
def gridseam(monkeypatch, capfd):
    """The command, called in this process to spare its start-up. Its services are real processes."""

    monkeypatch.delenv("GRIDSEAM_TRACEBACK", raising=False)

    def call(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["gridseam", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        ended = Ended(stop.value.code or 0, *capfd.readouterr())
        assert ended.code == code, ended
        assert "Traceback" not in ended.err
        return ended

    return call
