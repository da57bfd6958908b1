import unicodedata

import pytest

from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import Record
from gridseam.core.toml import read_toml, validate
from gridseam.scenario import ModelSpec


def load_toml(path, record):
    return validate(record, read_toml(path), str(path))


class Config(Record):
    name: str
    token: str = ""
    port: int = 8000
    model: ModelSpec | None = None


def faults(path):
    with pytest.raises(InputError) as caught:
        load_toml(path, Config)
    return [line.removeprefix(f"{path}: ") for line in str(caught.value).splitlines()]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_as_editors_save_it(write, encoding):
    path = write("c.toml", '# für Nord\r\nname = "north"\r\n\r\n[model]\r\ncase = "n.m"\r\n', encoding)
    assert load_toml(path, Config) == Config(name="north", model=ModelSpec(case="n.m"))


def test_a_value_in_an_unnamed_code_page_is_ambiguous(write):
    (fault,) = faults(write("c.toml", 'name = "Süd"', "cp1252"))
    assert fault.startswith("name: ")
    assert fault.endswith("ambiguous: save it as UTF-8")


def test_a_key_in_an_unnamed_code_page_is_ambiguous(write):
    (fault,) = faults(write("c.toml", '[resident."Süd"]\ncase = "s.m"', "cp1252"))
    assert fault.endswith("ambiguous: save it as UTF-8")


def test_names_are_composed_and_paths_are_not(write):
    apart = unicodedata.normalize("NFD", "Süd")
    data = read_toml(write("c.toml", f'name = "{apart}"\ncase = "{apart}"\n[[tie]]\nto.area = "{apart}"'))
    assert data == {"name": "Süd", "case": apart, "tie": [{"to": {"area": "Süd"}}]}


def test_every_fault_is_listed_and_a_mistyped_key_is_not_also_missing(write):
    path = write(
        "c.toml", 'nmae = "n"\nport = "high"\n[model]\ncase = "n.m"\nLoad-Scale = 1\ncost_scale = nan'
    )
    assert sorted(faults(path)) == [
        "model, Load-Scale: unknown key: did you mean `load_scale`?",
        "model, cost_scale: should be a finite number",
        "nmae: unknown key: did you mean `name`?",
        "port: should be a valid integer, unable to parse string as an integer",
    ]


def test_true_is_not_a_number(write):
    assert faults(write("c.toml", 'name = "n"\nport = true')) == [
        "port: should be a number, not true or false"
    ]


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("name = \u201cnorth\u201d", "straight quotes"),
        ("port =\u00a01", "non-breaking space"),
        ("port = \u22121", "plain minus"),
        ('case = "C:\\grids\\x.m"', 'paths with "/"'),
        ("scale = 0,9", "decimal point"),
        ("on = True", "lower case"),
        ("scale = .9", "digit on both sides"),
        ("limit = 5 MW", "without its unit"),
        ("[area]\n[area]", "double brackets"),
        ("port: 1", "key = value"),
        ("name = north", "double quotes"),
        ("```toml", "backticks"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_slip_of_syntax_gets_its_remedy(write, line, remedy):
    assert remedy in faults(write("c.toml", f"{line}\n"))[0]


@pytest.mark.parametrize("line", ["token = s3cret", 'tokn = "s3cret"', 'port = "s3cret"', 'token = "s3cret'])
def test_no_message_quotes_a_value(write, line):
    assert "s3cret" not in "".join(faults(write("c.toml", f'name = "n"\n{line}\n')))


def test_a_fault_names_its_file_and_key_apart_from_its_words(write):
    path = write("c.toml", 'name = "n"\n[model]\ncase = "n.m"\nload_scal = 1')
    with pytest.raises(InputError) as caught:
        load_toml(path, Config)
    assert caught.value.faults == (
        Fault("unknown key", "did you mean `load_scale`?", source=str(path), field="model, load_scal"),
    )


def test_a_long_listing_counts_what_it_leaves_out():
    with pytest.raises(InputError) as inner:
        raise_faults([f"fault {n}" for n in range(60)])
    assert str(inner.value).splitlines()[-2:] == ["fault 49", "and 10 more faults"]
