"""A kernel gives the same bits in Python as in machine code, and numba is loaded only for much work."""

import numpy as np
import pytest

import gridseam as gs
from benchmarks.tables.projection import boundary_at
from gridseam.projection import compiled
from gridseam.projection.redundancy import may_bind
from gridseam.protocol.submission import Submission


@pytest.fixture
def patience(monkeypatch):
    """That of a new process."""
    monkeypatch.setattr(compiled, "_patience", compiled._Patience())
    return compiled._patience


@pytest.mark.parametrize(
    ("model", "buses", "form", "effort"),
    [
        (lambda: gs.FeederModel(gs.read_case("gridseam:feeder13")), [650], "vertices", gs.Effort()),
        (lambda: gs.AreaModel(gs.read_case("gridseam:rts24")), [1, 3, 13], "factored", gs.Effort()),
        (lambda: gs.AreaModel(gs.read_case("gridseam:rts24")), [1, 3], "vertices", gs.Effort(0.02)),
    ],
    ids=["curve", "factors", "hull"],
)
def test_an_upload_is_the_same_whoever_runs_the_kernels(monkeypatch, patience, model, buses, form, effort):
    def upload():
        offer = gs.project(model(), boundary_at(buses, 400), effort, consent=gs.Consent(form=form))
        return Submission.from_offer(offer).encode().body

    monkeypatch.setattr(compiled, "_PATIENCE_S", np.inf)
    by_python = upload()
    assert not patience.is_out
    compiled.use_machine_code()
    assert upload() == by_python


def test_work_that_is_spread_over_rounds_never_uses_up_the_patience(monkeypatch, patience):
    now = compiled.time.monotonic()
    for round_ in range(100):
        monkeypatch.setattr(compiled.time, "monotonic", lambda round_=round_: now + 300 * round_)
        patience.spend(0.8)
    assert not patience.is_out
    patience.spend(0.8)
    assert patience.is_out


def test_a_large_array_goes_to_machine_code_at_once(patience):
    for count, is_out in ((2, False), (300, True)):
        limits, ranges = np.full(count, count / 2), np.ones(count)
        assert may_bind(np.ones((count, count)), -limits, limits, -ranges, ranges).all()
        assert patience.is_out == is_out
