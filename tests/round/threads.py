"""The services of `gridseam run` on threads of this process, which spares each the import of the libraries.

Sockets, databases and the coordinator's solver process are the real ones.
"""

import asyncio
import pickle
import tempfile
import threading
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path

from gridseam_cli.local.host import Host


class Threads:
    """Stands in for `Processes`: each child carries out its orders in turn, on a copy of their arguments."""

    def __init__(self, folder):
        self.folder, self.children = folder, []

    def start(self, label):
        ready = Future()
        thread = threading.Thread(target=lambda: asyncio.run(self._work(ready)), name=label, daemon=True)
        thread.start()
        self.children.append((thread, send := ready.result()))
        return send

    def ask(self, send, order):
        send((pickle.dumps(order), reply := Future()))
        reply.exception()  # one order at a time: Alembic's migrations share a global
        return reply.result

    def listen(self, wait_s=0.0):
        pass

    async def _work(self, ready):
        orders, loop = asyncio.Queue(), asyncio.get_running_loop()
        ready.set_result(lambda item: loop.call_soon_threadsafe(orders.put_nowait, item))
        async with asyncio.TaskGroup() as tasks:
            host = Host(self.folder, tasks)
            while item := await orders.get():
                order, reply = item
                try:
                    reply.set_result(await pickle.loads(order)(host))
                except Exception as error:
                    reply.set_exception(error)
            await host.close()


@contextmanager
def supervised():
    with tempfile.TemporaryDirectory() as folder:
        threads = Threads(Path(folder))
        try:
            yield threads
        finally:
            for thread, send in reversed(threads.children):
                with suppress(RuntimeError):
                    send(None)
                thread.join()
