"""The one place that opens and decodes users' files, however their editor saved them."""

import codecs
import os
import stat
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from gridseam.core.errors import InputError

MAX_FILE_BYTES = 200_000_000

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_bytes(path: str | Path, *, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A file's content. Raises InputError if it is missing, a folder, unreadable or too large."""
    path = Path(path)
    if not str(path).isprintable() and not os.path.exists(path):
        raise InputError(
            f"{str(path)!r}: no such file, and its name holds a control character: "
            'between double quotes a backslash starts an escape, so write paths with "/"'
        )
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder: name a file in it")
        if status.st_size <= max_bytes:
            with path.open("rb") as stream:
                # A pipe has no size to check beforehand.
                data = stream.read() if stat.S_ISREG(status.st_mode) else stream.read(max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except FileNotFoundError:
        raise InputError(f"{path}: no such file: {_remedy_for_missing(path)}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check the path and its rights") from None
    raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB: check it is the right file")


def read_text(path: str | Path) -> str:
    """A file's text, with `\\n` line ends and no byte-order mark. See `decode`."""
    return decode(read_bytes(path), str(path))[0]


def decode(data: bytes, source: str) -> tuple[str, bool]:
    """Return the text, and whether its letters outside ASCII are certain.

    UTF-8, UTF-16 and UTF-32 are certain. Anything else is some code page, which the file does not name:
    it is read as Windows-1252, which gets numbers and keywords right whichever it was.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data)
    try:
        text, certain = data.decode(encoding), True
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{source} is not text, or is cut short: save it again as UTF-8") from None
        text, certain = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), False
    # DOS tools end a file with Ctrl-Z, and joining files leaves marks at the start of lines.
    text = text.rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"{source} is not a text file: check it is the right file, or save it as UTF-8")
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n"), certain


def _unmarked(data: bytes) -> str:
    """Without a mark, UTF-16 shows as a zero in most high bytes."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _remedy_for_missing(path: Path) -> str:
    if "\\" in path.name:
        return 'write the path with "/" in place of "\\"'
    try:
        names = {entry.name.lower(): entry.name for entry in path.parent.iterdir()}
    except OSError:
        names = {}
    close = get_close_matches(path.name.lower(), names, n=1, cutoff=0.8)
    return f"did you mean {names[close[0]]}?" if close else "check the path"


def spreadsheet_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula, also where it splits cells at semicolons."""
    return ";".join(
        "'" + part if part.lstrip(' "')[:1] in tuple("=+-@") else part for part in name.split(";")
    )


def listed(items: Sequence[object], shown: int = 10, separator: str = ", ", last: str = " ") -> str:
    """`1, 2, 3 and 40 more`. `last` stands before the `and`."""
    more = f"{last}and {len(items) - shown} more" if len(items) > shown else ""
    return separator.join(map(str, items[:shown])) + more


def in_periods(periods: Sequence[int]) -> str:
    """`in periods 1 to 3, 7`, for these periods, which count from 0."""
    own = set(periods)
    firsts, lasts = (sorted(t + 1 for t in own if t + side not in own) for side in (-1, 1))
    runs = [f"{a}" if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True)]
    return f"in period{'s' * (len(own) > 1)} {', '.join(runs)}"
