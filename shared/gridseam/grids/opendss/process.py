"""The child process that holds the engine. One serves all circuits, and ends with its parent."""

import atexit
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from typing import Any
from uuid import uuid4

from gridseam.core.errors import Fault, InputError
from gridseam.grids.opendss.records import DssVocabulary, SettledFlow

# The engine never frees a circuit. Past this many commands the child is replaced, and loads what is used.
_MAX_COMMANDS, _COMMANDS_PER_CIRCUIT = 100_000, 500


class _Child:
    def __init__(self) -> None:
        if find_spec("dss") is None:
            raise InputError("an OpenDSS model needs dss-python: run pip install 'gridseam[opendss]'")
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path if path)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridseam.grids.opendss.engine"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=tempfile.gettempdir(),  # from a folder that it cannot write to, the engine makes another
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
        )
        self.parent, self.commands = os.getpid(), 0
        self.settings: dict[str, dict[str, str]] = {}  # by circuit: what each element was last told
        atexit.register(self.close)

    def call(self, key: str, method: str, *arguments: Any) -> Any:
        requests, answers = self.process.stdin, self.process.stdout
        assert requests
        assert answers
        try:
            pickle.dump((key, method, arguments), requests)
            requests.flush()
            done, answer = pickle.load(answers)
        except BaseException as error:
            self.close()  # an answer may still be on its way
            if not isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise
            done, answer = False, "it crashed"
        if not done:
            cause = f"the OpenDSS engine failed on this model ({' '.join(answer.split())})"
            raise InputError(Fault(cause, "check that OpenDSS itself solves it"))
        return answer

    def close(self) -> None:
        atexit.unregister(self.close)
        if os.getpid() == self.parent:
            self.process.kill()
            with suppress(OSError), self.process:
                pass


_children: dict[int, _Child] = {}  # by the parent's id, as a fork must not share its parent's pipes
_locks: dict[int, threading.RLock] = {}


@contextmanager
def _child(key: str) -> Iterator[_Child]:
    own = os.getpid()
    with _locks.setdefault(own, threading.RLock()):
        child = _children.get(own)
        if child and key not in child.settings and child.commands > _MAX_COMMANDS:
            child.close()
        if child is None or child.process.poll() is not None:
            child = _children[own] = _Child()
        yield child


@cache
def vocabulary() -> DssVocabulary:
    key = uuid4().hex
    with _child(key) as child:
        found: DssVocabulary = child.call(key, "vocabulary")
        return found


@dataclass(eq=False)
class DssCircuit:
    """A circuit in the engine. It holds what built it, so any process can build it again."""

    commands: list[str] = field(default_factory=list)
    watched: tuple[Any, ...] = ()  # the arguments of `Engine.watch`
    key: str = field(default_factory=lambda: uuid4().hex)

    def run(self, commands: Sequence[str], places: Sequence[str] = ()) -> None:
        """Add screened commands. `places` says where each stands, for an error."""
        with self._loaded() as child:
            child.commands += len(commands)
            if refusal := child.call(self.key, "run", commands):
                index, message = refusal
                cause = f"OpenDSS refuses it: {' '.join(message.split())[:400].rstrip('.')}"
                raise InputError(Fault(cause, "correct it", source=places[index] if places else ""))
            self.commands += commands

    def ask(self, method: str, *arguments: Any) -> Any:
        with self._loaded() as child:
            return child.call(self.key, method, *arguments)

    def watch(self, *watched: Any) -> None:
        self.watched = watched
        self.ask("watch", *watched)

    def flow(
        self,
        settings: Mapping[str, str],
        added: Mapping[str, str],
        *,
        acting: Sequence[str] = (),
        measured: Sequence[str] = (),
    ) -> SettledFlow | None:
        """The power flow with each element set by its command. Only changes are sent.

        `added` defines those that the model lacks. Once made, they are idle wherever they are left out.
        """
        with self._loaded() as child:
            last = child.settings[self.key]
            new = [added[name] for name in added if name not in last]
            idle = {name: f'Edit "{name}" kW=0 kvar=0' for name in last.keys() - settings.keys()}
            changes = {name: each for name, each in (idle | dict(settings)).items() if last.get(name) != each}
            last |= changes | dict.fromkeys(acting, "")
            found: SettledFlow | None = child.call(
                self.key, "flow", [*new, *changes.values()], acting, measured
            )
            return found

    @contextmanager
    def _loaded(self) -> Iterator[_Child]:
        with _child(self.key) as child:
            if self.key not in child.settings:
                child.commands += _COMMANDS_PER_CIRCUIT + len(self.commands)
                if refusal := child.call(self.key, "run", self.commands):
                    child.close()
                    raise InputError(Fault(f"the model no longer loads ({refusal[1]})", "read it again"))
                if self.watched:
                    child.call(self.key, "watch", *self.watched)
                child.settings[self.key] = {}
            yield child
