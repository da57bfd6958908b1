"""Progress on standard error: a bar on a terminal, and a line for each slow stage in a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from gridseam_cli.terminal import err

Report = Callable[[str, int, int], None]

_LOG_EVERY_S = 5.0


@contextmanager
def show_progress() -> Iterator[Report]:
    """Yield a function that takes the stage, how much of it is done, and out of how much."""
    with _bar() if err.is_terminal else _lines() as report:
        yield report


@contextmanager
def _bar() -> Iterator[Report]:
    text = TextColumn("{task.description}", markup=False)
    columns = (
        SpinnerColumn(),
        text,
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=err, transient=True, redirect_stdout=False, refresh_per_second=4) as bar:
        task = bar.add_task("Starting", total=1)

        def report(stage: str, done: int, total: int) -> None:
            if stage != bar.tasks[0].description:
                bar.reset(task, description=stage)
            bar.update(task, completed=done, total=total)

        yield report


@contextmanager
def _lines() -> Iterator[Report]:
    line, over = "", threading.Event()
    began: dict[str, tuple[float, int]] = {}  # when each stage first had something done, and how much

    def report(stage: str, done: int, total: int) -> None:
        nonlocal line
        line = f"{stage}: {done} of {total}" if total > 1 else stage
        since, then = began.setdefault(stage, (time.monotonic(), done)) if done else (0.0, done)
        if (
            then < done < total
            and (left_s := (time.monotonic() - since) / (done - then) * (total - done)) > 5
        ):
            line += f", about {left_s / 60:.0f} min left" if left_s > 90 else f", about {left_s:.0f} s left"

    def log() -> None:
        shown = ""
        while not over.wait(_LOG_EVERY_S):
            if line != shown:
                err.print(shown := line, soft_wrap=True)

    thread = threading.Thread(target=log, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        over.set()
        thread.join()
