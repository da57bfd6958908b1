"""The program of a process that `run` starts. It lives as long as its standard input stays open.

The system closes that pipe however the parent ends, SIGKILL included.
"""

import asyncio
import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
from collections.abc import Awaitable, Callable
from typing import IO, Any

from gridseam.errors import GridseamError
from gridseam_cli.local.frames import read_frames, write_frame


class Channel:
    """A job's line to the parent."""

    def __init__(self, replies: IO[bytes]) -> None:
        self._replies = replies
        self._sending = threading.Lock()
        self._inbox: asyncio.Queue[bytes] = asyncio.Queue()

    def send(self, message: object) -> None:
        with self._sending:
            write_frame(self._replies, message)

    async def receive(self) -> Any:
        return pickle.loads(await self._inbox.get())

    def listen(self, loop: asyncio.AbstractEventLoop, folder: str) -> None:
        for frame in read_frames(sys.stdin.buffer):
            loop.call_soon_threadsafe(self._inbox.put_nowait, frame)
        shutil.rmtree(folder, ignore_errors=True)
        if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)
        os._exit(0)


Job = Callable[[Channel], Awaitable[None]]


async def _work(replies: IO[bytes], folder: str) -> None:
    channel = Channel(replies)
    threading.Thread(target=channel.listen, args=(asyncio.get_running_loop(), folder), daemon=True).start()
    try:
        job: Job = await channel.receive()
        await job(channel)
    except BrokenPipeError:
        pass
    except Exception as error:
        if os.environ.get("GRIDSEAM_TRACEBACK"):
            traceback.print_exc()
        channel.send(_cause(error))
    await asyncio.Event().wait()


def _cause(error: BaseException) -> GridseamError:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, GridseamError):
        return error
    return GridseamError(
        f"a service failed unexpectedly ({type(error).__name__}: {error}). "
        "Set GRIDSEAM_TRACEBACK=1 to see where, or use --in-process."
    )


if __name__ == "__main__":
    # Whatever a library prints must not land among the frames.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    asyncio.run(_work(pipe, sys.argv[1]))
