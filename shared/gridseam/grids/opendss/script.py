"""The screen between a user's script and the engine: only what describes the circuit passes.

A `.dss` file is a program. It can start others, load libraries and write files. So the engine is never
given a file to run. Each command that passes is written anew, with the whole names of its command, class
and properties, and the engine cannot take it for another. What the values mean is left to the engine.
"""

import codecs
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

from gridseam.core.errors import Fault, InputError
from gridseam.core.text import read_bytes, read_text
from gridseam.grids.opendss.process import vocabulary

_MAX_DEPTH, _MAX_FILES, _MAX_LINE = 32, 20_000, 10_000_000
_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = r"""\([^)]*\)?|"[^"]*"?|'[^']*'?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^ \t,=!/]|/(?!/))*"""
_PARAMETER = re.compile(rf"[ \t]*({_TOKEN})[ \t]*(?:=[ \t]*({_TOKEN})[ \t]*)?,?")
_VARIABLE = re.compile(r"@\w+(?!\w|\s*=)")  # before `=`, it is given a new value
_FILE_INSIDE = re.compile(r"\s*(file|sngfile|dblfile)\s*=", re.IGNORECASE)

# These change the circuit in memory, and do nothing else.
_COMMANDS = {
    *("enable", "disable", "open", "close", "clear", "calcvoltagebases", "setkvbase", "buildy", "init"),
    *("makebuslist", "reprocessbuses", "allocateloads", "setloadandgenkv", "reconductor", "reduce", "remove"),
}
_OPTIONS = {
    *("tolerance", "maxiterations", "miniterations", "maxcontroliter", "controlmode", "algorithm"),
    *("loadmult", "genmult", "year", "%growth", "allocationfactors", "cfactors", "numallociterations"),
    *("voltagebases", "frequency", "basefrequency", "defaultbasefrequency", "earthmodel", "%normal"),
    *("neglectloady", "longlinecorrection", "keeplist", "reduceoption", "keepload", "zmag", "zonelock"),
}
_SAME_AS = {"clearall": "clear", "estimate": "allocateloads"}
_REFUSED = {
    "makeposseq": "`MakePosSeq` leaves one phase of three: remove it",
    "rephase": "`Rephase` writes a script: run it in OpenDSS, and redirect to that script in its place",
}
_LIBRARIES = ("usermodel", "shaftmodel", "dynadll")
_DROPPED = ("debugtrace", "memorymapping", "userdata", "shaftdata", "dynadata", *_LIBRARIES)
_SWITCHES = ("swtcontrol", "relay", "recloser", "fuse")  # another class's `action` may write a file
_FILES = ("csvfile", "sngfile", "dblfile", "pqcsvfile")


class _Parameter(NamedTuple):
    name: str
    written: str  # the value, with its quotes

    @property
    def value(self) -> str:
        return self.written[1:-1] if _closer(self.written) else self.written

    def __str__(self) -> str:
        return f"{self.name}={self.written}" if self.name else self.written


@dataclass
class Script:
    """The commands of a file, and of all that it redirects to."""

    commands: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)  # the file and line of each
    files: list[Path] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    yearly: bool = False  # it asks for the yearly mode


def screen(path: Path) -> Script:
    own = _Screen(Script(), Path(os.path.abspath(path)).parent)
    own.read(path)
    return own.script


def quoted(text: str) -> str:
    """As one value."""
    for opener, closer in _QUOTES.items():
        if closer not in text:
            return f"{opener}{text}{closer}"
    raise InputError(Fault(f"{text} holds every kind of quote and bracket", "rename it"))


@dataclass
class _Screen:
    script: Script
    folder: Path
    variables: dict[str, str] = field(default_factory=dict)
    reading: list[Path] = field(default_factory=list)
    active: str = ""  # the object that `~` goes on with
    place: str = ""

    def read(self, path: Path) -> None:
        if path in self.reading or len(self.reading) > _MAX_DEPTH or len(self.script.files) > _MAX_FILES:
            raise self._error(f"{path.name} is redirected to without end", "remove the circle")
        lines, in_comment = read_text(path).split("\n"), False
        self.script.files.append(path)
        self.reading.append(path)
        for number, line in enumerate(lines, 1):
            if in_comment := in_comment or line.startswith("/*"):
                in_comment = "*/" not in line
                continue
            self.place = f"{path}, line {number}"
            if parameters := list(_parameters(self._expanded(line))):
                self._take(*parameters)
        self.reading.pop()

    def _expanded(self, line: str) -> str:
        if "@" in line and self.variables:
            line = _VARIABLE.sub(lambda found: self.variables.get(found[0].lower(), found[0]), line)
        if len(line) > _MAX_LINE:
            raise self._error("the line is too long", "check that this is a script")
        return re.sub(r"^\s*~", "~ ", line)

    def _take(self, first: _Parameter, *rest: _Parameter) -> None:
        if first.name:  # `Class.name.property=value`, or `property=value`
            owner, _, key = first.name.rpartition(".")
            self._edit("Edit", owner or self.active, [first._replace(name=key), *rest])
            return
        command = _whole(first.value, vocabulary().commands)
        command, target = _SAME_AS.get(command, command), rest[0].value if rest else ""
        if not command:
            raise self._error(
                f"{first.value[:40]!r} is no command of OpenDSS", "correct it, or start it with !"
            )
        if command in _REFUSED:
            raise self._error(_REFUSED[command], "")
        if command in ("new", "edit", "batchedit"):
            self._edit(command, target, rest[1:])
        elif command in ("more", "m", "~"):
            self._edit("Edit", self.active, rest)
        elif command == "select":
            self.active = self._object(target)
        elif command in ("redirect", "compile"):
            self._redirect(target, stays=command == "compile")
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                self._add("Solve")
        elif command == "cd":
            self.folder = self._find(target, folder=True)
        elif command == "var":
            self.variables |= {each.name.lower(): each.written for each in rest}
        elif command in _COMMANDS:
            if command in ("open", "close", "enable", "disable") and "." in target:
                self.active = target
            self._add(command, *rest)
        elif command not in self.script.skipped:
            self.script.skipped.append(command)

    def _redirect(self, name: str, *, stays: bool) -> None:
        path, before = self._find(name, suffix=".dss"), self.folder
        self.folder = path.parent
        self.read(path)
        self.folder = path.parent if stays else before

    def _set(self, parameters: Sequence[_Parameter]) -> None:
        for each in self._named(parameters, vocabulary().options, "`Set` has no option"):
            if each.name in _OPTIONS:
                self._add("Set", each)
            elif each.name == "datapath":
                self.folder = self._find(each.value, folder=True)
            elif each.name in ("object", "element"):
                self.active = self._object(each.value)
            elif each.name in ("mode", "loadshapeclass"):
                self.script.yearly = each.value.lower().startswith("y")
            elif each.name == "cktmodel" and each.value.lower().startswith("p"):
                raise self._error("a model of the positive sequence has one phase of three", "give all three")

    def _edit(self, command: str, target: str, parameters: Sequence[_Parameter]) -> None:
        target = self._object(target)
        kind = target.partition(".")[0].lower()
        self.active = "vsource.source" if kind == "circuit" else target
        keys = vocabulary().properties["vsource" if kind == "circuit" else kind]
        kept = []
        for each in self._named(parameters, keys, f"{target} has no property"):
            if each.name in _LIBRARIES and each.value.lower() != "none":
                cause = f"{target} takes its model from the library {each.value}, and none is ever loaded"
                raise self._error(cause, "give it a built-in model")
            saves = each.name == "action" and kind not in _SWITCHES
            if saves and kind == "loadshape" and each.value.lower().startswith("n"):
                kept.append(each._replace(written="normalize"))
            elif not saves and each.name not in _DROPPED:
                kept.append(self._with_path(each))
        self._add(command, quoted(target), *kept)

    def _object(self, target: str) -> str:
        """With its class, which is that of the last one if it has none."""
        target = target if "." in target else f"{self.active.partition('.')[0]}.{target}"
        kind, _, name = target.partition(".")
        if not name or (kind.lower() not in vocabulary().properties and kind.lower() != "circuit"):
            raise self._error(
                f"{target.strip('.')!r} names no object of a known class", "write it as Line.L1"
            )
        return target

    def _named(self, given: Sequence[_Parameter], keys: tuple[str, ...], lack: str) -> Iterator[_Parameter]:
        """A value with no name is for the property after the last one."""
        position = -1
        for each in given:
            key = _whole(each.name, keys) if each.name else "".join(keys[position + 1 : position + 2])
            if not key:
                raise self._error(f"{lack} {each.name or f'for the value {each.written[:40]}'}", "correct it")
            position = keys.index(key)
            yield _Parameter(key, each.written)

    def _with_path(self, each: _Parameter) -> _Parameter:
        """The engine is given the whole path of a file of numbers."""
        if each.name in _FILES:
            return each._replace(
                written=quoted(str(self._data(each.value, text=each.name.endswith("csvfile"))))
            )
        if not _FILE_INSIDE.match(each.value):
            return each
        first, *rest = list(_parameters(each.value)) or [_Parameter("file", "")]
        path = self._data(first.value, text=first.name.lower() == "file", options=rest)
        inside = " ".join(map(str, [first._replace(written=quoted(str(path))), *rest]))
        return each._replace(written=quoted(inside))

    def _data(self, name: str, *, text: bool, options: Sequence[_Parameter] = ()) -> Path:
        """The engine takes a byte-order mark for part of the first cell, which it may not need."""
        self.script.files.append(path := self._find(name))
        start = b""
        with suppress(OSError), path.open("rb") as stream:
            start = stream.read(3 * text)
        skips = any(each.value.lower() not in ("1", "no", "n", "false", "f") for each in options)
        if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) or (
            start == codecs.BOM_UTF8 and not skips
        ):
            cause = f"{path.name} begins with a byte-order mark, which OpenDSS cannot read"
            raise self._error(cause, "save it as plain CSV, and not as CSV UTF-8 or Unicode text")
        return path

    def _find(self, name: str, *, folder: bool = False, suffix: str = "") -> Path:
        """As Windows would: with backslashes, and in any letter case."""
        typed = Path(name.strip().replace("\\", "/"))
        tried = [self.folder / typed, self.folder / f"{typed}{suffix}"]
        if re.match(r"[A-Za-z]:/", str(typed)):  # on a drive of the machine where it was saved
            tails = [Path(*typed.parts[i:]) for i in range(1, len(typed.parts) + folder)]
            tried += [self.folder / tail for tail in tails]
        for path in map(_in_any_case, tried):
            if os.path.isdir(path) if folder else os.path.isfile(path):
                return path
        try:
            if not folder and not os.path.exists(tried[0]):
                read_bytes(tried[0])  # it says what may have been meant
        except InputError as error:
            raise error.within(self.place) from None
        raise self._error(f"{name!r} is no {'folder' if folder else 'file'}", "correct the path")

    def _add(self, *words: object) -> None:
        self.script.commands.append(" ".join(map(str, words)))
        self.script.places.append(self.place)

    def _error(self, cause: str, remedy: str) -> InputError:
        return InputError(Fault(cause, remedy, source=self.place))


def _parameters(line: str) -> Iterator[_Parameter]:
    """As in the engine, they end at a comment or at an empty value."""
    for found in _PARAMETER.finditer(line):
        name, written = ("", found[1]) if found[2] is None else (found[1], found[2])
        if (closer := _closer(written)) and (len(written) == 1 or not written.endswith(closer)):
            written += closer
        each = _Parameter(name[1:-1] if _closer(name) else name, written)
        if not each.value:
            return
        yield each


def _closer(token: str) -> str:
    return _QUOTES.get(token[:1], "")


@cache
def _whole(word: str, known: tuple[str, ...]) -> str:
    """The name that the engine takes this word for, or nothing."""
    word = word.lower()
    return word if word in known else next((each for each in known if word and each.startswith(word)), "")


def _in_any_case(path: Path) -> Path:
    path = Path(os.path.normpath(path))
    if os.path.exists(path) or path.parent == path:
        return path
    parent = _in_any_case(path.parent)
    names = sorted(os.listdir(parent)) if os.path.isdir(parent) and os.access(parent, os.R_OK) else []
    return parent / next((name for name in names if name.lower() == path.name.lower()), path.name)
