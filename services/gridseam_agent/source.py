"""The agent's model as it stands now: its files, the operator's conditions, and the carried state."""

import hashlib
import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Protocol

from gridseam.core.errors import InputError
from gridseam.core.network import Boundary
from gridseam.models.base import Model, State
from gridseam_agent import overlay
from gridseam_agent.conditions import Conditions
from gridseam_agent.records import Elapsed

log = logging.getLogger(__name__)

_READ_ATTEMPTS = 3


@dataclass(frozen=True)
class Snapshot:
    model: Model
    version: str  # of the files and conditions: equal only for equal ones, across restarts too
    state: State | None = None
    elapsed: Elapsed | None = None
    forecast: Callable[[overlay.Span], Model] | None = None  # the model for a round, if it depends on when

    @property
    def basis(self) -> str:
        """Equal only for equal models."""
        parts = [each.model_dump_json() for each in (self.state, self.elapsed) if each and each != State()]
        return _name(self.version, *parts) if parts else self.version

    def over(self, boundary: Boundary, starts_at: datetime) -> "Snapshot":
        if self.forecast is None:
            return self
        span = overlay.Span(starts_at, boundary.periods, boundary.period_minutes)
        return Snapshot(self.forecast(span), self.version)

    def with_state(self, state: State) -> "Snapshot":
        return replace(
            self, model=self.model if state == State() else self.model.with_state(state), state=state
        )

    def after(self, boundary: Boundary, elapsed: Elapsed | None) -> "Snapshot":
        model = overlay.after(self.model, boundary, elapsed) if elapsed else self.model
        return self if model is self.model else replace(self, model=model, elapsed=elapsed)


class Source(Protocol):
    problem: str | None

    def current(self) -> Snapshot:
        """It may read files: call it off the event loop."""


class FixedSource:
    """A model that was handed over as an object."""

    def __init__(self, model: Model) -> None:
        self._snapshot = Snapshot(model, _name())
        self.problem: str | None = None

    def current(self) -> Snapshot:
        return self._snapshot

    def replace(self, model: Model) -> None:
        self._snapshot = Snapshot(model, _name(self._snapshot.version))


@dataclass(frozen=True)
class Recipe:
    """How to load a model, as the config says now."""

    text: str
    files: Sequence[Path]
    load: Callable[[], Model]

    def fingerprint(self) -> str:
        paths = [
            inner for path in self.files for inner in (sorted(path.iterdir()) if path.is_dir() else [path])
        ]
        return _name(self.text, *map(file_stamp, paths))


class FileSource:
    """Reads the files again when they change. While they are faulty, the last good model stands."""

    def __init__(self, recipe: Callable[[], Recipe], conditions: Conditions) -> None:
        self._recipe = recipe
        self._lock = threading.Lock()
        self._read = self._load(recipe())
        self._tried = self._read.version
        self._snapshot: Snapshot | None = None
        self.conditions = conditions
        self.problem: str | None = None
        try:
            self._snapshot = _under(self._read, conditions)
        except InputError as error:
            self._complain(error)

    def current(self) -> Snapshot:
        with self._lock:
            self._refresh()
            if self._snapshot is None:
                raise InputError(self.problem)
            return self._snapshot

    def set_conditions(self, conditions: Conditions, save: Callable[[], None]) -> None:
        """Takes effect only if the conditions fit the model and `save` succeeds."""
        with self._lock:
            self._refresh()
            snapshot = _under(self._read, conditions)
            save()
            self._snapshot, self.conditions = snapshot, conditions
            if self._tried == self._read.version:
                self.problem = None

    def _refresh(self) -> None:
        try:
            recipe = self._recipe()
        except InputError as error:
            self._tried = ""
            self._complain(error)
            return
        if (fingerprint := recipe.fingerprint()) == self._tried:
            return
        self._tried = fingerprint
        try:
            self._read = self._load(recipe)
            self._tried = self._read.version
            self._snapshot = _under(self._read, self.conditions)
        except InputError as error:
            self._complain(error)
        else:
            self.problem = None
            log.info("model read again")

    def _complain(self, error: InputError) -> None:
        remedy = "The last good model stands" if self._snapshot else "Calls are declined"
        problem = f"{error}\n{remedy} until the files, and the conditions laid over them, are right."
        if problem != self.problem:
            log.error("model not usable", extra={"problem": problem})
        self.problem = problem

    @staticmethod
    def _load(recipe: Recipe) -> Snapshot:
        for _ in range(_READ_ATTEMPTS):
            before = recipe.fingerprint()
            model = recipe.load()
            if recipe.fingerprint() == before:
                return Snapshot(model, before)
        raise InputError("the model's files change while they are read: write a copy, then rename it")


def file_stamp(path: Path) -> str:
    """Changes when the file is written, replaced or removed."""
    try:
        found = path.stat()
    except (OSError, ValueError):
        return f"{path} missing"
    return f"{path} {found.st_ino} {found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"


def _under(read: Snapshot, conditions: Conditions) -> Snapshot:
    model_for = partial(overlay.under, read.model, conditions)
    forecast = lru_cache(maxsize=2)(model_for) if conditions.forecast else None
    return Snapshot(model_for(), _name(read.version, conditions.model_dump_json()), forecast=forecast)


def _name(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()[:16]
