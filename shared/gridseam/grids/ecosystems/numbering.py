"""Bus numbers for formats that give buses names.

Ties name buses by number and agents read their files again before each round. So a number never depends
on a bus's position in its file: it is the same bus tomorrow, or it is gone and the tie says so.
"""

import hashlib
import re
from collections.abc import Sequence

from gridseam.grids.grid import FIRST_DERIVED_NUMBER

_NUMBERED = re.compile(r"(\D*)(\d{1,11})", re.ASCII)


def derived_number(name: str) -> int:
    """Twelve digits that depend on the name alone."""
    digest = hashlib.sha256(name.encode(errors="replace")).digest()
    return FIRST_DERIVED_NUMBER + int.from_bytes(digest[:8]) % (9 * FIRST_DERIVED_NUMBER)


def numbers_of(names: Sequence[str]) -> list[int]:
    """`Bus 7` is 7 if all names are one prefix and a number; `7` always is; other numbers are derived."""
    found = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    numbers = [int(match[2]) for match in found]
    if len(set(numbers)) == len(names) and len({match[1] for match in found}) == 1:
        return numbers
    plain = {match[0]: int(match[2]) for match in found if match[0] == str(int(match[2]))}
    return [plain[name] if name in plain else derived_number(name) for name in names]
