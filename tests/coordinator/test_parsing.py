"""Huge bodies: read like small ones, and refused with the keys around the first fault."""

import json

import numpy as np
import pytest

from gridseam.protocol.submission import Submission
from gridseam_serving.parsing import parse
from gridseam_serving.problems import Refusal

VERTICES = np.random.default_rng(0).uniform(-100, 100, (60_000, 2))


def body(**changes):
    period = {"coordinates": [{"kind": "export", "bus": 5}], "vertices": VERTICES.tolist(), "exact": True}
    keys = {key: value for key, value in (period | changes).items() if value is not None}
    text = json.dumps({"periods": [keys]}).encode()
    assert len(text) > 2_000_000
    return text


def test_a_sound_one_is_read_whole_and_gets_its_defaults():
    found = parse(Submission, body())
    assert np.array_equal(found.periods[0].vertices, VERTICES)
    assert (found.stage, found.links, found.periods[0].halfspaces.size) == (1, [], 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exact": None}, "under periods.exact: it is missing or wrong"),
        ({"exact": 1}, "under periods.exact: it is missing or wrong"),
        ({"error_bound": -1}, "under periods.error_bound: it is missing or wrong"),
        ({"colour": "red"}, "under periods: the key `colour` is unknown"),
        ({"halfspaces": [[1, 2, 3], [1, 2]]}, "under periods.halfspaces: the rows differ in length"),
        ({"halfspaces": [[1, 2, float("nan")]]}, "under periods.halfspaces: every number must be finite"),
        ({"halfspaces": [[1, 2]]}, "under periods: `halfspaces` needs rows of 3 numbers"),
        ({"halfspaces": [[0] * 500_000]}, "a list of over 400000 numbers"),
    ],
)
def test_a_faulty_one_is_refused_with_its_cause(changes, words):
    with pytest.raises(Refusal) as refused:
        parse(Submission, body(**changes))
    assert words in str(refused.value)
