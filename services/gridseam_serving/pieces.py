"""A huge JSON text in small pieces, since a parser's tree takes up to fifty times the room of its text.

One pass finds the long lists, with places to cut them, and the long texts. In a piece each of those has
a stand-in: a short text that no sender can guess.
"""

import secrets
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter

import numpy as np

_CHUNK_BYTES = 8192
# A list with fewer cuts stays where it is. It is short, or has a few items that are themselves cut.
_FEWEST_CUTS = 3
# No message comes near these, however it is laid out. Only keys that it lacks or repeats make more.
_DEEPEST, _MOST_BYTES, _MOST_COMMAS, _MOST_PARTS = 20, 16 * 1024**2, 600_000, 300_000

_OPEN, _CLOSE, _COMMA, _QUOTE = 1, -1, 2, 3
_KINDS = np.zeros(256, np.int8)
_KINDS[list(b'[{]},"')] = _OPEN, _OPEN, _CLOSE, _CLOSE, _COMMA, _QUOTE
_BLANKS = b" \t\r\n"
_START = attrgetter("start")


def count_parts(text: bytes) -> int:
    """Keys, lists and objects. An object counts twice."""
    return text.count(b"[") + 2 * text.count(b"{") + text.count(b":")


@dataclass
class _Extent:
    start: int
    end: int = 0
    cuts: list[int] = field(default_factory=list)  # some of the commas between its own items


class CutText:
    """Each fault is a ValueError."""

    def __init__(self, text: bytes) -> None:
        self._text, self._key = text, secrets.token_hex(8)
        self._spans = sorted(_long_spans(text), key=_START)
        self._waiting: dict[str, _Extent] = {}

    def piece(self, start: int, end: int, around: bytes = b"") -> bytes:
        view, parts = memoryview(self._text), list[bytes | memoryview]([around[:1]])
        while (at := bisect_left(self._spans, start, key=_START)) < len(self._spans):
            if (span := self._spans[at]).end > end:
                break
            blank, name = self._text[span.start] not in b'["', f"{self._key}-{at}"
            self._waiting |= {} if blank else {name: span}
            parts += [view[start : span.start], b" " if blank else b'"%s"' % name.encode()]
            start = span.end
        parts += [view[start:end], around[1:]]
        if sum(map(len, parts)) <= _MOST_BYTES:
            text = b"".join(parts)
            if text.count(b",") <= _MOST_COMMAS and count_parts(text) <= _MOST_PARTS:
                return text
        raise ValueError("it holds far more than any message has keys for, or a list that has no end")

    def batches(self, name: str) -> Iterator[bytes]:
        """The items of the list that this stands in for, as several lists."""
        if not (span := self._take(name, b"[")):
            raise ValueError("a list belongs here")
        for before, after in pairwise([span.start, *span.cuts, span.end - 1]):
            if (batch := self.piece(before + 1, after, b"[]")).translate(None, _BLANKS) == b"[]":
                raise ValueError("a list has a comma too many")
            yield batch

    def text(self, given: str) -> str | memoryview:
        """The long text that this stands in for, or else itself."""
        span = self._take(given, b'"')
        return memoryview(self._text)[span.start + 1 : span.end - 1] if span else given

    def check_all_taken(self) -> None:
        """What nobody has asked for is unchecked, and its stand-in may have passed for a name."""
        if self._waiting:
            raise ValueError("a long list or text stands where none belongs, or under a key that is repeated")

    def _take(self, name: str, first: bytes) -> _Extent | None:
        span = self._waiting.get(name)
        return self._waiting.pop(name) if span and self._text[span.start] in first else None


def _long_spans(text: bytes) -> Iterator[_Extent]:
    """Lists, texts without escapes, and stretches of blanks."""
    stack: list[_Extent] = []  # the lists and objects that are open where a chunk begins
    quoted, escaped, quote_at = 0, False, 0
    for offset in range(0, len(text), _CHUNK_BYTES):
        chunk = text[offset : offset + _CHUNK_BYTES]
        if not quoted and not chunk.strip(_BLANKS):
            yield _Extent(offset, offset + len(chunk))
            continue
        if escaped or b"\\" in chunk:
            chunk = (b"_" * escaped + chunk[escaped:]).replace(b"\\\\", b"__").replace(b'\\"', b"__")
            escaped = chunk.endswith(b"\\")
        if quoted and b'"' not in chunk:
            continue
        if quoted and (end := offset + chunk.index(b'"') + 1) - quote_at > _CHUNK_BYTES:
            yield from [_Extent(quote_at, end)] * (text.find(b"\\", quote_at, end) < 0)
        kinds = _KINDS.take(np.frombuffer(chunk, np.uint8))
        at = np.flatnonzero(kinds)
        if b'"' in chunk:
            is_quote = kinds[at] == _QUOTE
            inside = (np.cumsum(is_quote) + quoted) & 1
            at, quoted, quote_at = at[~is_quote & (inside == 0)], inside[-1], offset + chunk.rindex(b'"')
        if len(at):
            closed = _follow(stack, at + offset, kinds[at])
            lists = (span for span in closed if (text[span.start], text[span.end - 1]) == tuple(b"[]"))
            yield from (span for span in lists if len(span.cuts) >= _FEWEST_CUTS)


def _follow(stack: list[_Extent], at: np.ndarray, kinds: np.ndarray) -> list[_Extent]:
    """Bring the stack past a chunk's brackets and commas, and return those of it that they close."""
    is_comma = kinds == _COMMA
    depth = len(stack) + np.cumsum(np.where(is_comma, 0, kinds))
    lowest = np.minimum.accumulate(np.minimum(depth, len(stack)))
    if (kept := int(lowest[-1])) < 0 or depth.max() > _DEEPEST:
        raise ValueError(f"its brackets do not match, or lie more than {_DEEPEST} deep")
    for level, span in enumerate(stack, start=1):
        if level >= kept:
            span.cuts += at[is_comma & (depth == level) & (lowest == level)][:1].tolist()
        if level > kept:
            span.end = int(at[np.argmax(lowest < level)]) + 1
    closed, levels = stack[kept:], range(kept + 1, depth[-1] + 1)
    stack[kept:] = [_Extent(int(at[(kinds == _OPEN) & (depth == level)][-1])) for level in levels]
    return closed
