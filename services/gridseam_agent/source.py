"""The agent's model as it stands now: its files, the operator's conditions, and the carried state."""

import hashlib
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Protocol

from gridseam.core.errors import InputError
from gridseam.grids.stamps import zone_named
from gridseam.grids.times import RoundTimes
from gridseam.models.base import Model
from gridseam.scenario.reading import Cache
from gridseam.scenario.sampling import has_series
from gridseam.scenario.spec import Kind, ModelSpec
from gridseam_agent import overlay
from gridseam_agent.conditions import Calendar, Conditions
from gridseam_agent.start import Start

log = logging.getLogger(__name__)

_READ_ATTEMPTS = 3
_NO_ROUND = RoundTimes(1, around=(), opening=True)


@dataclass(frozen=True)
class Snapshot:
    model: Model
    version: str  # of the files and conditions: equal only for equal ones, across restarts too
    for_round: Callable[[RoundTimes], Model] | None = None  # if the model depends on when


@dataclass(frozen=True)
class RoundModel:
    """The model for one round, with all that it starts from."""

    model: Model
    version: str
    start: Start

    @property
    def basis(self) -> str:
        """Equal only for equal models."""
        return _name(self.version, *marks) if (marks := self.start.marks) else self.version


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

    spec: ModelSpec
    folder: Path
    kind: Kind

    def load(self, times: RoundTimes = _NO_ROUND, cache: Cache | None = None) -> Model:
        return self.spec.load(self.folder, self.kind, times=times, cache=cache)

    def read(self, version: str) -> Snapshot:
        """Every file is read now. Each round then takes its own part of their series."""
        cache: Cache = {}
        model = self.load(cache=cache)
        own = model.grid_model()
        if not (self.spec.has_timed_data or (own and has_series(own.grid))):
            return Snapshot(model, version)
        return Snapshot(model, version, lambda times: self.load(times, dict(cache)))

    def fingerprint(self) -> str:
        paths = [
            inner
            for path in self.spec.files(self.folder)
            for inner in (sorted(path.iterdir()) if path.is_dir() else [path])
        ]
        return _name(self.spec.model_dump_json(exclude_defaults=True), *map(file_stamp, paths))


class FileSource:
    """Reads the files again when they change. While they are faulty, the last good model stands."""

    def __init__(self, recipe: Callable[[], Recipe], conditions: Conditions, calendar: Calendar) -> None:
        self._recipe = recipe
        self._lock = threading.Lock()
        self._read, self._zone = self._load(recipe())
        self._tried = self._read.version
        self._snapshot: Snapshot | None = None
        self.conditions, self.calendar = conditions, calendar
        self.problem: str | None = None
        try:
            self._snapshot = self._under(conditions, calendar)
        except InputError as error:
            self._complain(error)

    def current(self) -> Snapshot:
        with self._lock:
            self._refresh()
            if self._snapshot is None:
                raise InputError(self.problem)
            return self._snapshot

    def lay(self, changes: Conditions | Calendar, save: Callable[[], None]) -> None:
        """In place of the last of their kind. They take effect only if they fit and `save` succeeds."""
        with self._lock:
            self._refresh()
            both = (changes, self.calendar) if isinstance(changes, Conditions) else (self.conditions, changes)
            snapshot = self._under(*both)
            save()
            self._snapshot, (self.conditions, self.calendar) = snapshot, both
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
            self._read, self._zone = self._load(recipe)
            self._tried = self._read.version
            self._snapshot = self._under(self.conditions, self.calendar)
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

    def _under(self, conditions: Conditions, calendar: Calendar) -> Snapshot:
        read, zone = self._read, self._zone

        @lru_cache(maxsize=3)
        def for_round(times: RoundTimes) -> Model:
            model = read.for_round(times) if read.for_round else read.model
            return overlay.under(model, conditions, replace(times, zone=zone), calendar)

        by_clock = conditions.forecast or conditions.charging or calendar.outages
        is_timed = read.for_round or by_clock or conditions.lengths()
        planned = [calendar.model_dump_json()] if calendar.outages else []
        return Snapshot(
            overlay.under(read.model, conditions, None, calendar),
            _name(read.version, conditions.model_dump_json(), *planned),
            for_round if is_timed else None,
        )

    @staticmethod
    def _load(recipe: Recipe) -> tuple[Snapshot, tzinfo]:
        for _ in range(_READ_ATTEMPTS):
            read = recipe.read(recipe.fingerprint())
            if recipe.fingerprint() == read.version:
                return read, zone_named(recipe.spec.time_zone)
        raise InputError("the model's files change while they are read: write a copy, then rename it")


def file_stamp(path: Path) -> str:
    """Changes when the file is written, replaced or removed."""
    try:
        found = path.stat()
    except (OSError, ValueError):
        return f"{path} missing"
    return f"{path} {found.st_ino} {found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"


def _name(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()[:16]
