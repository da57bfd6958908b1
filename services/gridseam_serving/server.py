"""Runs an application under uvicorn until SIGTERM or Ctrl-C, and lets requests in flight finish."""

import asyncio
import gc
import logging
import socket
from collections.abc import Callable, Generator
from contextlib import contextmanager, nullcontext
from types import FrameType

import uvicorn
from starlette.types import ASGIApp

from gridseam.core.errors import GridseamError, InputError
from gridseam_serving.memory import collect_beyond, collect_less, map_large_blocks
from gridseam_serving.settings import ServerSettings
from gridseam_serving.sockets import allow_many_connections
from gridseam_serving.tls import server_context

log = logging.getLogger(__name__)

_BACKLOG = 4096
_GRACE_S = 10
# Longer than clients keep an idle connection, so that they close it and never write to a closed one.
_KEEP_ALIVE_S = 75


class _Server(uvicorn.Server):
    def __init__(
        self, config: uvicorn.Config, url: str, on_stop: Callable[[], None] | None, stop: asyncio.Event | None
    ) -> None:
        super().__init__(config)
        self._url, self._on_stop, self._stop = url, on_stop, stop

    @contextmanager
    def capture_signals(self) -> Generator[None, None, None]:
        with nullcontext() if self._stop else super().capture_signals():
            yield

    async def on_tick(self, counter: int) -> bool:
        if self._stop is None:  # the process is this service's alone
            collect_beyond(len(self.server_state.connections))
        return await super().on_tick(counter) or bool(self._stop and self._stop.is_set())

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        try:
            await super().startup(sockets)
        except SystemExit:
            raise GridseamError("the service did not start: the log above has the cause") from None
        # With thousands of requests in flight, the default collector spends its time on what is still alive.
        gc.freeze()
        collect_less()
        map_large_blocks()
        log.info("listening", extra={"url": self._url})

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if self._on_stop:
            self._on_stop()
        await super().shutdown(sockets)
        log.info("stopped")

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # uvicorn's own handler raises the signal again afterwards, so that a clean stop looks like a crash.
        self.force_exit, self.should_exit = self.should_exit, True


def listen(settings: ServerSettings) -> socket.socket:
    """Take the port, so that a clash shows before any other work."""
    host = settings.host.strip("[]")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        sock = socket.create_server((host, settings.port), family=family, backlog=_BACKLOG)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {host}:{settings.port} ({cause}): choose another host or port"
        ) from None
    # Accepted connections inherit this. asyncio sets it only on sockets that it made itself.
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock


async def run(
    app: ASGIApp,
    settings: ServerSettings,
    on_stop: Callable[[], None] | None = None,
    sock: socket.socket | None = None,
    stop: asyncio.Event | None = None,
) -> None:
    """Serve on the running loop until a signal or, if it is given, until `stop` alone.

    `on_stop` is called first at shutdown: end long polls there.
    """
    tls = settings.tls_cert and server_context(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    allow_many_connections()
    config = uvicorn.Config(
        app,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        headers=[("X-Content-Type-Options", "nosniff")],
        backlog=_BACKLOG,
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=_GRACE_S,
        ssl_context_factory=(lambda _config, _default: tls) if tls else None,
    )
    with sock or listen(settings) as bound:
        host, port = bound.getsockname()[:2]
        url = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        await _Server(config, url, on_stop, stop).serve([bound])
