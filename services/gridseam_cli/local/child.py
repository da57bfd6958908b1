"""The program of a process that `run` starts. It lives as long as its connection to the parent stays open.

The system closes that connection however the parent ends, SIGKILL included.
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

from gridseam.core.errors import GridseamError

# This loads numpy before any thread waits on a pipe. The other order can deadlock on Windows.
from gridseam_cli.local.host import Host
from gridseam_serving.children import PipeEnd, parent_pipe


def _listen(
    parent: PipeEnd, loop: asyncio.AbstractEventLoop, orders: "asyncio.Queue[bytes]", folder: Path
) -> None:
    """Orders stay pickled here: unpickling imports, which is for the main thread."""
    with suppress(EOFError, OSError):
        while True:
            loop.call_soon_threadsafe(orders.put_nowait, parent.recv_bytes())
    shutil.rmtree(folder, ignore_errors=True)
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


async def _work(parent: PipeEnd, folder: Path) -> None:
    orders: asyncio.Queue[bytes] = asyncio.Queue()
    loop = asyncio.get_running_loop()
    threading.Thread(target=_listen, args=(parent, loop, orders, folder), daemon=True).start()
    try:
        async with asyncio.TaskGroup() as tasks:
            host = Host(folder, tasks)
            while True:
                parent.send(await pickle.loads(await orders.get())(host))
    except Exception as error:
        if os.environ.get("GRIDSEAM_TRACEBACK"):
            traceback.print_exc()
        with suppress(OSError):
            parent.send(_cause(error))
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
    if not os.environ.get("GRIDSEAM_TRACEBACK"):
        logging.disable()  # the parent reports each failure, once
    asyncio.run(_work(parent_pipe(), Path(sys.argv[2])))
