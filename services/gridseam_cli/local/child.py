"""The program of a process that `run` starts. It lives as long as its standard input stays open.

The system closes that pipe however the parent ends, SIGKILL included.
"""

import asyncio
import logging
import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import IO

from gridseam.errors import GridseamError
from gridseam_cli.local.frames import read_frames, write_frame


def _listen(loop: asyncio.AbstractEventLoop, orders: "asyncio.Queue[bytes]", folder: Path) -> None:
    for frame in read_frames(sys.stdin.buffer):
        loop.call_soon_threadsafe(orders.put_nowait, frame)
    shutil.rmtree(folder, ignore_errors=True)
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


async def _work(replies: IO[bytes], folder: Path) -> None:
    orders: asyncio.Queue[bytes] = asyncio.Queue()
    threading.Thread(target=_listen, args=(asyncio.get_running_loop(), orders, folder), daemon=True).start()
    try:
        from gridseam_cli.local.host import Host

        async with asyncio.TaskGroup() as tasks:
            host = Host(folder, tasks)
            while True:
                write_frame(replies, await pickle.loads(await orders.get())(host))
    except Exception as error:
        if os.environ.get("GRIDSEAM_TRACEBACK"):
            traceback.print_exc()
        with suppress(BrokenPipeError):
            write_frame(replies, _cause(error))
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
    if not os.environ.get("GRIDSEAM_TRACEBACK"):
        logging.disable()  # the parent reports each failure, once
    asyncio.run(_work(pipe, Path(sys.argv[1])))
