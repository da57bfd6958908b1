"""Numbers as spreadsheets spell them. One table has one decimal mark; where that is in doubt, we stop."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?P<gap>[{other}{_SPACERS}])\d{{3}}((?P=gap)\d{{3}})*([{mark}]\d*)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_MARK_NAMES = {".": "point", ",": "comma"}
CURRENCY = r"(?:US|[ACR])?\$|[€£¥₹]|USD|EUR|GBP|CHF|AUD|CAD|CNY|JPY|INR|[SND][EOK]K|PLN"
_MONEY = re.compile(rf"([-+\u2212]?)\s*({CURRENCY})\s*(.+)|()(.+?)\s*({CURRENCY})")
_NO_LIMIT = re.compile(r"([-+\u2212]?)\s*(inf|infinity|infinite|∞|unlimited|no limit)", re.IGNORECASE)


def split_currency(text: str) -> tuple[str, str]:
    """The figure and the currency of `$64.25`, `64,25 €`, or `($5.00)`, which is how accountants write -5."""
    bracketed = text.startswith("(") and text.endswith(")")
    found = _MONEY.fullmatch(text[1:-1] if bracketed else text)
    if not found:
        return text, ""
    figure, currency = (found[1] + found[3], found[2]) if found[2] else (found[5], found[6])
    return f"-{figure.strip('()')}" if bracketed or re.fullmatch(r"\(.*\)", figure) else figure, currency


def infinite_sign(text: str) -> int | None:
    """1 for `inf`, -1 for `-inf`, 0 for `unlimited`, which fits either side, and None for other text."""
    if not (found := _NO_LIMIT.fullmatch(text)):
        return None
    return -1 if found[1] in ("-", "\u2212") else int("limit" not in text.lower())


def _parse(text: str, mark: str) -> float | None:
    text = text.replace("\u2212", "-")
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped["gap"], "")
    if mark == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def readings(text: str) -> dict[str, float]:
    """By decimal mark: the number that the text is with it, whatever its currency."""
    figure = split_currency(text)[0]
    return {mark: value for mark in ".," if (value := _parse(figure, mark)) is not None}


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) and math.isfinite(float(text))) or bool(readings(text))


@dataclass(frozen=True)
class Notation:
    """What a table shows of its decimal mark."""

    evidence: dict[str, str]  # for each mark, a cell that can be read with that mark only
    customary: str | None  # the mark that goes with the delimiter

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str | None) -> Self:
        evidence: dict[str, str] = {}
        for cell in cells:
            for mark, other in (".,", ",."):
                fresh = mark not in evidence and mark in cell
                if fresh and _parse(cell, mark) is not None and _parse(cell, other) is None:
                    evidence[mark] = cell
        return cls(evidence, {",": ".", ";": ","}.get(delimiter or ""))

    def read(self, text: str, *, whole: bool = False) -> float:
        """Raises ValueError, with the remedy, for text that is not one certain number."""
        if len(self.evidence) == 1:
            value = _parse(text, next(iter(self.evidence)))
            if value is not None:
                return value
        found = {mark: value for mark in ".," if (value := _parse(text, mark)) is not None}
        if whole:
            found = {mark: value for mark, value in found.items() if value.is_integer()} or found
        if not found:
            if text.startswith("="):
                raise ValueError("is a formula with no saved result: type the number, or save it from Excel")
            raise ValueError(f"{text[:40]!r} is not a number: write digits only, with no unit")
        if len(set(found.values())) == 1:
            # With both marks about, one may be a misplaced thousands separator.
            if len(self.evidence) == 2 and text == self.evidence[","]:
                raise ValueError(
                    f"{text!r} has a decimal comma, but {self.evidence['.']!r} has a point: use one of them"
                )
            return next(iter(found.values()))
        if not self.evidence and self.customary is not None and self.customary in text:
            return found[self.customary]
        mark = "." if "." in text else ","
        decimal = text.split(mark)[0] if whole else f"{text}0"
        raise ValueError(
            f"{text!r} is ambiguous, as its {_MARK_NAMES[mark]} may mark decimals or thousands: "
            f"write {decimal} or {text.replace(mark, '')}"
        )
