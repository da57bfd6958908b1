"""The names of a table's rows: the one to show, and all that a user may type."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches


class Names:
    """A row has a number, and may have an identifier (`sgen 3`) and a name that its author gave it."""

    def __init__(
        self,
        numbers: Sequence[int],
        identifiers: Sequence[str],
        given: Sequence[str],
        *,
        any_case: bool = False,
    ) -> None:
        """With `any_case`, the names are in lower case, and may be typed in any."""
        self._typed = str.lower if any_case else str
        blank = ("",) * len(numbers)
        pairs = list(zip(identifiers or blank, given or blank, strict=True))
        self.rows: dict[str, list[int]] = {}
        for row, pair in enumerate(pairs):
            for name in {_plain(name) for name in pair} - {""}:
                self.rows.setdefault(name, []).append(row)
        uses = Counter(name for pair in pairs for name in set(pair))
        repeated = {name for name, count in Counter(identifiers).items() if count > 1}
        self.shown = tuple(
            name if name and uses[name] == 1 else own if own and own not in repeated else str(number)
            for number, (own, name) in zip(numbers, pairs, strict=True)
        )

    def find(self, name: str) -> list[int]:
        return self.rows.get(self._typed(_plain(name)), [])

    def remedy(self, name: str, otherwise: str) -> str:
        """What to say of a name that no row has."""
        close = [] if name.isdecimal() else get_close_matches(self._typed(name), self.rows, n=1)
        return f"did you mean {close[0]!r}?" if close else otherwise


def _plain(name: str) -> str:
    """Fixed-width formats pad their names, and spreadsheets trim them."""
    return unicodedata.normalize("NFC", " ".join(name.split()))
