"""A study of any length, cleared window by window, each from the state that the last one left."""

import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, fields, replace
from pathlib import Path

from gridseam.core.errors import GridseamError, SolverError
from gridseam.core.network import Record
from gridseam.core.setpoint import Setpoint
from gridseam.projection.effort import Effort
from gridseam.scenario import Study
from gridseam.study.alone import stand_alone
from gridseam.study.archive import Archive
from gridseam.study.compare import conclude, solve_jointly
from gridseam.study.grid_tables import period_labels
from gridseam.study.in_process import Earlier, play_in_process
from gridseam.study.joining import joined
from gridseam.study.outcome import Outcome, Progress, no_progress
from gridseam.study.real_time import follow
from gridseam.study.result import GridTables, StudyResult, Window
from gridseam.study.rule_check import broken_rules
from gridseam.study.windows import WindowPosition, at_periods, decided, laid_out, part_of, starting_from


class Carry(Record):
    """What one window hands to the next."""

    planned: WindowPosition = WindowPosition()
    alone: WindowPosition = WindowPosition()
    actual: WindowPosition = WindowPosition()
    focus: dict[str, tuple[Setpoint, ...]] = {}
    start: str = ""  # of the clearing


class Played(Record):
    result: StudyResult
    carry: Carry


@dataclass(frozen=True)
class Checks:
    verify: bool = False
    ac_check: bool = False


def roll(
    study: Study,
    effort: Effort,
    checks: Checks,
    *,
    folder: Path | None = None,
    executor: Executor | None = None,
    tables: bool = True,
    progress: Progress = no_progress,
) -> StudyResult:
    """With `folder`, windows are stored as they end, and those that it holds are not played again.

    The stretches go to the `executor`, if there is one. Without `tables`, the result has none by unit,
    branch or bus, which spares a long study most of its memory.
    """
    began, study = time.perf_counter(), laid_out(study)
    # Where the files lie makes no difference.
    plan = study.plan.model_copy(update={"baseline": None, "benefits": study.plan.compares})
    inputs = {each.name: getattr(study, each.name) for each in fields(Study)} | {"plan": plan}
    archive = Archive(folder, (inputs, effort.tolerance, checks)) if folder else None
    run, results = _Run(study, effort, checks, archive, executor), {}
    progress("Windows", 0, len(run.starts))
    for start, result in run.windows():
        if result.status != "cleared":
            return _failed(start, result)
        results[start] = result if tables or checks.verify else _without_tables(result)
        progress("Windows", len(results), len(run.starts))
    whole = joined([results.pop(start) for start in run.starts])
    changes: dict[str, object] = {"notes": (*whole.notes, *run.notes())}
    changes["seconds"] = whole.seconds.model_copy(update={"wall": time.perf_counter() - began})
    if checks.verify:
        changes["broken_rules"] = broken_rules(study, whole.participants)
    return whole.model_copy(update=changes)


class _Run:
    def __init__(
        self, study: Study, effort: Effort, checks: Checks, archive: Archive | None, executor: Executor | None
    ) -> None:
        assert study.plan.window
        self._study, self._checks, self._archive, self._executor = study, checks, archive, executor
        self._effort = replace(effort, workers=1) if executor else effort
        self._size, self._periods = study.plan.window, study.network.periods - study.beyond
        self._earlier = Earlier()
        self.starts = range(0, self._periods, self._size)
        count = min(study.plan.stretches, len(self.starts))
        self._firsts = [self.starts[len(self.starts) * each // count] for each in range(count)]

    def notes(self) -> list[str]:
        seams = ", ".join(str(first + 1) for first in self._firsts[1:])
        jump = (
            "Each starts from its own run of the window before, so states and stored energy may jump there."
        )
        return [f"New stretches begin in periods {seams}. {jump}"] if seams else []

    def windows(self) -> Iterator[tuple[int, StudyResult]]:
        """In the order in which they end."""
        ready: list[tuple[int, Carry | None]] = [(first, None) for first in reversed(self._firsts)]
        running: dict[Future[Played], int] = {}
        try:
            while ready or running:
                if ready:
                    start, carry = ready.pop()
                    if record := self._archive and self._archive.read(start):
                        played = Played.model_validate_json(record)
                    elif self._executor:
                        running[self._executor.submit(self._task(start, carry).play)] = start
                        continue
                    else:
                        played = self._stored(start, self._task(start, carry).play())
                else:
                    future = next(iter(wait(running, return_when=FIRST_COMPLETED).done))
                    played = self._stored(start := running.pop(future), future.result())
                yield start, played.result
                if (following := start + self._size) < self._periods and following not in self._firsts:
                    ready.append((following, played.carry))
        except BrokenExecutor:
            raise SolverError("a worker process died: check the machine's memory, and run it again") from None
        finally:
            for future in running:
                future.cancel()

    def _task(self, start: int, carry: Carry | None) -> "_Task":
        """A later stretch warms up on the window before its first."""
        study, keep = self._study, min(self._size, self._periods - start)
        seen = part_of(study, start, min(keep + study.plan.look_ahead, study.network.periods - start))
        before = carry or (self._task(start - self._size, Carry()) if start else Carry())
        return _Task(seen, start, keep, before, self._effort, self._checks, self._earlier)

    def _stored(self, start: int, played: Played) -> Played:
        if self._archive and played.result.status == "cleared":
            self._archive.write(start, played.result, played.model_dump_json().encode())
        return played


@dataclass(frozen=True)
class _Task:
    """One window. It can be sent to another process."""

    seen: Study
    start: int
    keep: int
    before: "Carry | _Task"
    effort: Effort
    checks: Checks
    earlier: Earlier  # for its memories

    def play(self) -> Played:
        carry = self.before if isinstance(self.before, Carry) else self.before.play().carry
        try:
            return self._play(carry)
        except GridseamError as error:
            raise error.within(_named(self.seen, self.start)) from None

    def _play(self, carry: Carry) -> Played:
        seen, last = starting_from(self.seen, carry.planned), self.keep - 1
        focus = {
            name: _moved(points, seen.plan.window or 0, seen.network.periods)
            for name, points in carry.focus.items()
        }
        earlier = replace(self.earlier, start=carry.start)
        rounds = play_in_process(seen, self.effort, focus, earlier=earlier)
        if not (rounds.best and rounds.best.cleared):
            return Played(result=conclude(seen, rounds), carry=Carry())
        best, kept, alone = rounds.best, part_of(seen, 0, self.keep), {}
        if seen.plan.compares:
            apart = starting_from(self.seen, carry.alone)
            alone = {
                name: each.first_periods(apart.models[name], apart.boundaries[name], self.keep)
                for name, each in stand_alone(apart, best.dispatches, no_progress).items()
            }
        real_time, actual = None, carry.actual
        if seen.actual:
            real_time, actual = follow(seen, best, self.keep, actual, self.effort)
            if real_time.status != "cleared":
                return Played(result=real_time, carry=Carry())
        joint = solve_jointly(seen, best.offers) if self.checks.verify else None
        window = Window(
            period=0,
            periods=self.keep,
            periods_seen=seen.network.periods,
            objective=best.objective or 0.0,
            **rounds.certificate._asdict(),
            joint_objective=joint and joint.objective,
        )
        missed, rounds = rounds.missed(seen.refine), replace(rounds, best=decided(seen, kept, best))
        result = conclude(kept, rounds, ac_check=self.checks.ac_check, alone=alone)
        place, known = _named(seen, self.start), set(kept.notes)
        notes = tuple(note if note in known else f"{place}: {note}" for note in (*missed, *result.notes))
        states_alone = {name: each.dispatch.state(last) for name, each in alone.items() if each.dispatch}
        return Played(
            result=result.model_copy(update={"windows": (window,), "notes": notes, "real_time": real_time}),
            carry=Carry(
                planned=WindowPosition.after(best, last),
                alone=WindowPosition(states=states_alone),
                actual=actual,
                focus=_hints(best),
                start=earlier.start,
            ),
        )


def _hints(best: Outcome) -> dict[str, tuple[Setpoint, ...]]:
    keys = ("exports_mw", "prices", "angles_rad", "angle_prices")
    return {
        name: tuple(Setpoint(**{key: getattr(point, key) for key in keys}) for point in points[:1])
        for name, points in best.focus.items()
    }


def _moved(points: tuple[Setpoint, ...], step: int, periods: int) -> tuple[Setpoint, ...]:
    """For the next window: what the last one saw ahead, and beyond that the same periods a window earlier."""
    known = next((len(series) for point in points for series in point.exports_mw.values()), 0)
    sources = [t + step if t + step < known else t % (known or 1) for t in range(periods)]
    return tuple(at_periods(point, sources) for point in points)


def _named(seen: Study, start: int) -> str:
    labels = period_labels(seen)
    return f"in the window from period {start + 1}" + (f" ({labels[0]})" if labels else "")


def _failed(start: int, result: StudyResult) -> StudyResult:
    label = f" ({result.period_labels[0]})" if result.period_labels else ""
    message = f"in the window whose period 1 is period {start + 1}{label} of the study, {result.message}"
    shortfalls = tuple(each.model_copy(update={"period": each.period + start}) for each in result.shortfalls)
    return result.model_copy(update={"message": message, "shortfalls": shortfalls, "lower_bound": None})


def _without_tables(result: StudyResult) -> StudyResult:
    def light(grid: GridTables) -> dict[str, None]:
        return {
            key: None for key, value in grid if isinstance(value, list) and value and type(value[0]) is list
        }

    entries = {name: entry.model_copy(update=light(entry)) for name, entry in result.participants.items()}
    real_time = result.real_time and _without_tables(result.real_time)
    return result.model_copy(update=light(result) | {"participants": entries, "real_time": real_time})
