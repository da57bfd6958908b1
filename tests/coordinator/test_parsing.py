"""Huge bodies: read like small ones, and refused with the keys around the first fault."""

import json
import random
from codecs import BOM_UTF8

import numpy as np
import pytest

from gridseam.protocol import packed
from gridseam.protocol.submission import Submission, compress
from gridseam_serving import parsing, pieces, piecewise
from gridseam_serving.parsing import parse
from gridseam_serving.problems import Refusal

VERTICES = np.random.default_rng(0).uniform(-100, 100, (60_000, 2))


def body(**changes):
    period = {"coordinates": [{"kind": "export", "bus": 5}], "vertices": VERTICES.tolist(), "exact": True}
    keys = {key: value for key, value in (period | changes).items() if value is not None}
    text = json.dumps({"periods": [keys]}).encode()
    assert len(text) > 2_000_000
    return text


@pytest.mark.parametrize("periods", [1, 2])
def test_a_sound_one_is_read_whole_and_gets_its_defaults(periods):
    found = parse(Submission, body(), periods)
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
@pytest.mark.parametrize("periods", [1, 2])
def test_a_faulty_one_is_refused_with_its_cause(changes, words, periods):
    with pytest.raises(Refusal) as refused:
        parse(Submission, body(**changes), periods)
    assert words in str(refused.value)


def small_bodies():
    """Each kind of list and text, and names that look like JSON."""
    axes = [{"kind": "use", "product": name} for name in ('],"[\\', "\\\\", '{"é":[,,')]
    period = {"coordinates": axes, "vertices": VERTICES[:24].reshape(-1, 4).round(2).tolist(), "exact": True}
    links = [{"terms": [[0, 1, 0.5]] * count, "upper": 1.0} for count in (1, 20, 0, 2, 3, 1, 1, 30, 1)]
    own = {"periods": [period] * 5, "links": links}
    yield own | {"alternatives": [own], "schedules": {"vertices": [[0.25] * 60] * 2}}

    def table(*numbers):
        return packed.to_text(np.array(numbers, dtype=float)).decode()

    steps = table(*VERTICES[:40, 0])
    part = {"rows": 0, "sites": table(40), "sizes": steps, "prices": steps, "constants": table(0)}
    part |= {"lower": "", "upper": "", "least": table(0, 0, 0), "most": table(1, 1, 1)}
    parts = [part | {"periods": [t], "matrix": {"runs": "", "values": ""}} for t in range(5)]
    yield {"periods": [], "factored": {"coordinates": axes, "parts": parts, "exact": True}}


def outcome(text, periods):
    try:
        return parse(Submission, text, periods).model_dump_json()
    except Refusal:
        return None


@pytest.fixture
def in_tiny_pieces(monkeypatch):
    """Bodies about several periods are then cut up, while those about one are read whole."""
    monkeypatch.setattr(parsing, "_HUGE_BYTES", 0)
    monkeypatch.setattr(parsing, "release_memory", lambda: None)
    monkeypatch.setattr(piecewise, "_MOST_PARTS_KEPT", 200)
    monkeypatch.setattr(pieces, "_CHUNK_BYTES", 40)


@pytest.mark.usefixtures("in_tiny_pieces")
@pytest.mark.parametrize("document", list(small_bodies()), ids=["vertices", "factored"])
def test_in_pieces_a_body_means_what_it_means_whole(document):
    chance, whole = random.Random(0), json.dumps(document).encode()
    expected = outcome(whole, 1)
    assert expected
    for text in (BOM_UTF8 + whole, json.dumps(document, indent=30, ensure_ascii=False).encode()):
        assert outcome(text, 2) == expected
    refused = 0
    for _ in range(150):
        at = chance.randrange(len(whole))
        at = whole.find(chance.choice([b"", b"]", b",", b'"']), at) % len(whole)
        put = chance.choice([b"", b",", b"[", b"]", b"}", b'"', b"\\", b"1", b" " * 90])
        text = b" " * chance.randrange(40) + whole[:at] + put + whole[at + chance.randrange(2) :]
        expected = outcome(text, 1)
        assert outcome(text, 2) == expected, text
        refused += expected is None
    assert 50 < refused < 140


@pytest.mark.usefixtures("in_tiny_pieces")
def test_a_long_list_neither_passes_for_a_name_nor_outgrows_its_limit():
    document = next(small_bodies())
    text = json.dumps(document).encode()
    assert not outcome(text.replace(b'"use"', b'"use", "product": [%s0]' % (b"0," * 99), 1), 2)
    period = document["periods"][0]
    axes = [{"kind": "use", "product": [0] * 99}] * 3
    assert not outcome(json.dumps({"periods": [period | {"coordinates": axes}]}).encode(), 2)
    assert not outcome(json.dumps({"periods": [period] * 101}).encode(), 2)


@pytest.mark.parametrize("count", [0, 1, 5, 6, 7, 50])
def test_a_table_is_the_same_when_read_in_stretches(monkeypatch, count):
    monkeypatch.setattr(packed, "_STRETCH", 16)
    text = packed.to_text(VERTICES[:count, 0].copy())
    assert np.array_equal(packed.from_text(text), VERTICES[:count, 0])
    for wrong in (text + b"AAAA", text + b"A", b"A" * 15 + b"=" + b"A" * 16 + text):
        with pytest.raises(ValueError, match="not base64"):
            packed.from_text(wrong)


def test_a_body_that_was_taken_with_a_byte_order_mark_can_be_cleared():
    text = BOM_UTF8 + json.dumps(next(small_bodies())).encode()
    assert Submission.decode(compress(text)).model_dump_json() == outcome(text, 1)
