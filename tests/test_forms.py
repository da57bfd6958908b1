"""Outside `offers` and `protocol`, nothing asks which form an offer has."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def questions(source):
    """The lines that test an offer's class, or compare its `form`. An operator's consent has a form too."""
    for node in ast.walk(ast.parse(source)):
        by_class = isinstance(node, ast.MatchClass) or (
            isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass")
        )
        asks = by_class or isinstance(node, ast.Compare)
        if asks and re.search(r"\b(Factored)?Offer\b|offer\.form\b", ast.unparse(node)):
            yield node.lineno


@pytest.mark.parametrize(
    "source",
    [
        "isinstance(x, gridseam.FactoredOffer)",
        "type(x) is Offer",
        "last_offer.form == 'factored'",
        "match x:\n case Offer(): pass",
    ],
)
def test_the_search_finds_each_way_to_ask(source):
    assert list(questions(source))


def test_nothing_asks_which_form_an_offer_has():
    files = [path for top in ("shared", "services") for path in (ROOT / top).rglob("*.py")]
    assert len(files) > 100
    asked = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in files
        if path.relative_to(ROOT).parts[2] not in ("offers", "protocol")
        and "offer" in (source := path.read_text()).lower()
        for line in questions(source)
    ]
    assert asked == []
