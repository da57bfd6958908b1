"""Starts processes, hears from them, and stops them on every way out."""

import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

from gridseam.errors import GridseamError
from gridseam_cli.local.frames import read_frames, write_frame

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
# Windows cannot interrupt a wait that has no timeout.
_WAKE_S = 0.5

T = TypeVar("T")
Order = Callable[[Any], Awaitable[T]]
"""A method of `Host` with its arguments bound. A child carries out its orders in turn."""


class Child:
    def __init__(
        self, label: str, folder: Path, inbox: "queue.SimpleQueue[tuple[Child, bytes | None]]"
    ) -> None:
        self.label = label
        self.awaited: deque[list[Any]] = deque()
        # In a session of its own, a Ctrl-C reaches the parent alone, which then stops it quietly.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridseam_cli.local.child", str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._listener = threading.Thread(target=self._listen, args=(inbox,), daemon=True)
        self._listener.start()

    def send(self, message: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # it has ended, which the listener reports
            write_frame(self._process.stdin, message)

    def kill(self) -> None:
        """All its state is in the temporary folder, so there is nothing to save."""
        if self._process.returncode is None:
            with suppress(OSError):
                if hasattr(os, "killpg"):
                    os.killpg(self._process.pid, signal.SIGKILL)
                else:
                    self._process.kill()

    def reap(self) -> int:
        self.kill()
        code = self._process.wait()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()
        return code

    def _listen(self, inbox: "queue.SimpleQueue[tuple[Child, bytes | None]]") -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            for frame in read_frames(pipe):
                inbox.put((self, frame))
        inbox.put((self, None))


class Processes:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._children: list[Child] = []
        self._inbox: queue.SimpleQueue[tuple[Child, bytes | None]] = queue.SimpleQueue()

    def start(self, label: str) -> Child:
        self._children.append(child := Child(label, self.folder, self._inbox))
        return child

    def ask(self, child: Child, order: Order[T]) -> Callable[[], T]:
        """Send an order now. The function returned waits for the reply."""
        box: list[T] = []
        child.awaited.append(box)
        child.send(order)

        def reply() -> T:
            while not box:
                self.listen(_WAKE_S)
            return box[0]

        return reply

    def listen(self, wait_s: float = 0.0) -> None:
        """Take in one reply, if there is any. Raises the error of a process that failed."""
        try:
            child, frame = self._inbox.get(timeout=wait_s)
        except queue.Empty:
            return
        if frame is None:
            raise GridseamError(
                f"the process of {child.label} ended unexpectedly (exit code {child.reap()}): "
                "check the machine's memory, or use --in-process"
            )
        message = pickle.loads(frame)
        if isinstance(message, GridseamError):
            raise message
        child.awaited.popleft().append(message)

    def stop(self) -> None:
        for child in self._children:
            child.kill()
        for child in self._children:
            child.reap()


@contextmanager
def supervised() -> Iterator[Processes]:
    """Processes with a private temporary folder, all of which are gone afterwards."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in _STOP_SIGNALS:
                if signal.getsignal(number) == signal.SIG_DFL:  # nohup's choice stands
                    stack.callback(signal.signal, number, signal.signal(number, _leave))
        processes = Processes(Path(tempfile.mkdtemp(prefix="gridseam-")))
        stack.callback(shutil.rmtree, processes.folder, ignore_errors=True)
        stack.callback(processes.stop)
        yield processes


def _leave(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)
