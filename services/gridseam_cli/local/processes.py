"""Starts processes, hears from them, and stops them on every way out."""

import os
import shutil
import signal
import subprocess
import tempfile
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import connection
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

from gridseam.core.errors import GridseamError
from gridseam_serving.children import start_child

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_USUAL_HANDLERS = signal.SIG_DFL, signal.default_int_handler
# Windows cannot interrupt a wait that has no timeout.
_WAKE_S = 0.5
# A group of its own: a Ctrl-C does not reach it, and its own children end with it.
_APART = {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0), "start_new_session": True}

T = TypeVar("T")
Order = Callable[[Any], Awaitable[T]]
"""A method of `Host` with its arguments bound. A child carries out its orders in turn."""


class Child:
    def __init__(self, label: str, folder: Path) -> None:
        self.label = label
        self.awaited: deque[list[Any]] = deque()
        self._process, self.pipe = start_child("gridseam_cli.local.child", str(folder), **_APART)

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
        self.pipe.close()
        return code


class Processes:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._children: list[Child] = []
        self._stop_signal: int | None = None

    def start(self, label: str) -> Child:
        self._children.append(child := Child(label, self.folder))
        return child

    def ask(self, child: Child, order: Order[T]) -> Callable[[], T]:
        """Send an order now. The function returned waits for the reply."""
        box: list[T] = []
        child.awaited.append(box)
        with suppress(OSError):  # it has ended, which `listen` reports
            child.pipe.send(order)

        def reply() -> T:
            while not box:
                self.listen(_WAKE_S)
            return box[0]

        return reply

    def listen(self, wait_s: float = 0.0) -> None:
        """Take in the replies that have come. Raises the error of a process that failed."""
        living = [child for child in self._children if not child.pipe.closed]
        ready = connection.wait([child.pipe for child in living], wait_s)
        self.leave_if_told()
        for child in (child for child in living if child.pipe in ready):
            try:
                message = child.pipe.recv()
            except (EOFError, OSError):
                raise GridseamError(
                    f"the process of {child.label} ended unexpectedly (exit code {child.reap()}): "
                    "check the machine's memory, or use --in-process"
                ) from None
            if isinstance(message, GridseamError):
                raise message
            child.awaited.popleft().append(message)

    def tell_to_leave(self, number: int, frame: FrameType | None) -> None:
        """A signal's handler. It must not raise: that can leave a lock of the HTTP client held for ever.

        The end of the children ends every wait for them, and a second signal ends this process at once.
        """
        self._stop_signal = number
        signal.signal(number, signal.SIG_DFL)
        for child in self._children:
            child.kill()

    def leave_if_told(self) -> None:
        if self._stop_signal:
            raise (
                KeyboardInterrupt
                if self._stop_signal == signal.SIGINT
                else SystemExit(128 + self._stop_signal)
            )

    def stop(self) -> None:
        for child in self._children:
            child.kill()
        for child in self._children:
            child.reap()


@contextmanager
def supervised() -> Iterator[Processes]:
    """Processes with a private temporary folder, all of which are gone afterwards."""
    processes = Processes(Path(tempfile.mkdtemp(prefix="gridseam-")))
    with ExitStack() as stack:
        stack.callback(processes.leave_if_told)
        if threading.current_thread() is threading.main_thread():
            for number in _STOP_SIGNALS:
                if signal.getsignal(number) in _USUAL_HANDLERS:  # nohup's choice stands
                    stack.callback(signal.signal, number, signal.signal(number, processes.tell_to_leave))
        stack.callback(shutil.rmtree, processes.folder, ignore_errors=True)
        stack.callback(processes.stop)
        yield processes
