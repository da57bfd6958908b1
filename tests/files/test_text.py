import pytest

from gridseam.core.errors import InputError
from gridseam.core.text import decode, read_bytes, read_text

TEXT = "name = 'Süd'\nlimit = 1.5\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", name) for name in ("utf-8", "utf-16-le", "utf-16-be")]
    + [("\ufeff", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")],
)
def test_unicode_is_read_with_certainty(mark, encoding, line_end):
    assert decode((mark + TEXT.replace("\n", line_end)).encode(encoding), "f") == (TEXT, True)


def test_a_code_page_is_read_but_not_trusted():
    assert decode(TEXT.encode("cp1252") + b"\x1a", "f") == (TEXT, False)


@pytest.mark.parametrize("data", [TEXT.encode("utf-16")[:-1], b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"x" * 99])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(InputError, match=r"not (a )?text"):
        decode(data, "f")


@pytest.mark.parametrize(
    ("name", "message"),
    [("north.m", r"did you mean North\.m"), ("", "is a folder"), ("grids\north.m", "backslash")],
)
def test_a_wrong_path_gets_its_remedy(write, tmp_path, name, message):
    write("North.m", "")
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name)


def test_the_size_limit_is_exact(write):
    path = write("f", "12345")
    assert read_bytes(path, max_bytes=5) == b"12345"
    with pytest.raises(InputError, match="larger than the limit"):
        read_bytes(path, max_bytes=4)
