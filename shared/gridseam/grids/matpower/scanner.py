"""MATLAB text as tokens."""

import re
from typing import NamedTuple

_TOKEN = re.compile(
    r"""
    (?P<gap>(?:[ \t\f\v\u00a0\u2000-\u200b\u202f]+ | \.\.\.[^\n]*\n? | [%\#][^\n]*)*+)
    (?: (?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
      | (?P<name>[A-Za-z]\w*)
      | (?P<string>(?<![\w)\]}.'])'(?:[^'\n]|'')*+' | "(?:[^"\n]|"")*+")
      | (?P<symbol>\.[*/^'] | [=~!<>]= | && | \|\| | [\s\S] | \Z)
    )""",
    re.VERBOSE | re.ASCII,
)
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_SPELLINGS = {"!=": "~=", "!": "~", ".'": "'", "\u2212": "-"}


class BadLine(Exception):
    """What is wrong with a statement, and the remedy. Whoever catches it knows the file and the line."""


class Token(NamedTuple):
    kind: str  # "number", "name", "string", or the symbol itself; "" at the end of the text
    text: str
    start: int
    end: int
    spaced: bool  # between brackets, a space parts one element from the next


class Scanner:
    """Holds the current token."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.token = Token("\n", "", 0, 0, False)
        self._counted = (0, 1)

    def start(self) -> None:
        self._drop_block_comments()
        self.seek(0)

    def seek(self, offset: int) -> None:
        match = _TOKEN.match(self.text, offset)
        assert match is not None
        kind = str(match.lastgroup)
        text, start = match[kind], match.start(kind)
        kind = _SPELLINGS.get(text, text) if kind == "symbol" else kind
        self.token = Token(kind, text, start, match.end(), start > offset)

    def advance(self) -> Token:
        """Step on, and return the token that is left behind."""
        token = self.token
        self.seek(token.end)
        return token

    def accept(self, kind: str) -> bool:
        found = self.token.kind == kind
        if found:
            self.advance()
        return found

    def expect(self, kind: str) -> Token:
        if self.token.kind != kind:
            raise self.unexpected("a name" if kind == "name" else f"`{kind}`")
        return self.advance()

    def unexpected(self, wanted: str) -> BadLine:
        token = self.token
        if not token.kind:
            return BadLine(f"the file ends where {wanted} should follow: check that it is whole")
        found = "the end of the line" if token.kind == "\n" else repr(token.text[:40])
        return BadLine(f"found {found} where {wanted} should be: correct the line, or comment it out with %")

    def line_at(self, offset: int) -> int:
        """Counts on from the last answer, so that many questions in order cost one pass."""
        start, line = self._counted if self._counted[0] <= offset else (0, 1)
        self._counted = (offset, line + self.text.count("\n", start, offset))
        return self._counted[1]

    def _drop_block_comments(self) -> None:
        """`%{` and `%}`, each alone on its line, enclose a comment. They nest."""
        if "%{" not in self.text and "#{" not in self.text:
            return
        kept, depth, start = [], 0, 0
        for mark in _BLOCK_MARK.finditer(self.text):
            if mark[1] == "{":
                if not depth:
                    kept.append(self.text[start : mark.start()])
                    start = mark.start()
                depth += 1
            elif depth:
                depth -= 1
                if not depth:
                    kept.append("\n" * self.text.count("\n", start, mark.end()))
                    start = mark.end()
        if depth:
            self.token = self.token._replace(start=start)
            raise BadLine("this block comment never ends: close it with %} on a line of its own")
        self.text = "".join([*kept, self.text[start:]])
