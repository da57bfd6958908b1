"""What the release check counts as a broken promise."""

from tests.released import surface


def test_a_table_may_join_a_text_but_not_replace_it_or_demand_more():
    text, table = {"key: string"}, {"key: object", "key > name: required"}
    assert surface.broken(text, text | table) == []
    assert surface.broken(text, table) == ["lost key: string"]
    assert surface.broken({"key: object"}, table) == ["new key > name: required"]
