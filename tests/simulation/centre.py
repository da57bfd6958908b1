"""The real coordinator and its routes, on a database in memory and a solver in this process."""

import asyncio
import sqlite3
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import httpx
from fastapi import Request, Response
from sqlalchemy import StaticPool, create_engine

from gridseam.protocol.admin import Registration, Rotation
from gridseam.protocol.exchange import Acknowledgement, Decline
from gridseam_coordinator import coordinator
from gridseam_coordinator.api import participant
from gridseam_coordinator.registry import members, network
from gridseam_coordinator.settings import Settings
from gridseam_coordinator.signals import Bell, Topic, repeat
from gridseam_coordinator.solving import worker
from gridseam_coordinator.solving.job import Residents
from gridseam_coordinator.store import database, state, tokens
from gridseam_serving.bodies import parse
from gridseam_serving.problems import Refusal
from tests.simulation import grid

TOKENS = {name: name * 10 for name in grid.NAMES}
_SETTINGS = Settings(admin_token="admin" * 10, requests_per_s=1e6)
_SOLVING_S = 0.05
_MOST_KNOWN = 10_000


class Disk:
    """What outlives the coordinator: one connection, shared by all histories, as its statements are."""

    def __init__(self):
        self._driver = sqlite3.connect(":memory:")
        self.connection = create_engine(
            "sqlite://", creator=lambda: self._driver, poolclass=StaticPool
        ).connect()
        with self.connection.begin():
            database.migrate(self.connection)
        self._empty, self._prepared = self._driver.serialize(), {}
        self.known, self.writes = {}, 0

    def image(self):
        self.connection.rollback()
        return self._driver.serialize()

    def restore(self, image):
        """None: an empty database."""
        self.connection.rollback()
        self.known.clear()
        # Not straight into the connection: once that has used `json_each`, SQLite would crash.
        with closing(sqlite3.connect(":memory:")) as copy:
            copy.deserialize(image or self._empty)
            copy.backup(self._driver)

    def prepare(self, fallback_mw):
        """A network whose participants are registered, and no round."""
        self.restore(self._prepared.get(fallback_mw))
        if fallback_mw not in self._prepared:
            self.write(network.replace, grid.network(fallback_mw), ())
            self.write(members.register, [Registration(name=n, token=t) for n, t in TOKENS.items()], False)
            self._prepared[fallback_mw] = self._driver.serialize()

    def read(self, work, *arguments):
        """An answer that did not look at the clock stands until the next write."""
        loop, key = asyncio.get_running_loop(), (work, *arguments)
        if key in self.known:
            return self.known[key]
        self.connection.info.clear()
        before, found = loop.readings, work(self.connection, *arguments)
        if loop.readings == before:
            self.known[key] = found
        return found

    def write(self, work, *arguments):
        self.connection.rollback()
        self.connection.info.clear()
        self.known.clear()
        self.writes += 1
        with self.connection.begin():
            return work(self.connection, *arguments)


disk = cache(Disk)


class _Database:
    url, file = None, Path("never-written")

    def __init__(self, _url):
        self.bells = {topic: Bell() for topic in Topic}
        self.write_now, self.close = disk().write, lambda: None

    async def read(self, work, *arguments):
        return disk().read(work, *arguments)

    async def write(self, work, *arguments):
        found = disk().write(work, *arguments)
        for topic in disk().connection.info.pop("topics", ()):
            self.bells[topic].ring()
        return found


def _key(job):
    earlier = job.earlier and job.earlier.model_dump_json(include={"setpoints", "flows_mw"})
    return repr(replace(job, round=0, search=None, times=None, span=None, earlier=earlier))


class _Solver:
    """Equal jobs are solved once."""

    has_started, timeout_s, _solved = True, 900.0, {}

    def __init__(self, *_):
        pass

    async def start(self):
        pass

    close = start

    async def solve(self, job):
        await asyncio.sleep(_SOLVING_S)
        if len(self._solved) > _MOST_KNOWN:
            self._solved.clear()
        if (key := _key(job)) not in self._solved:
            self._solved[key] = worker.solve(job, Residents())
        solved = self._solved[key]
        return replace(solved, result=solved.result.model_copy(update={"round": job.round}))


class _NoPusher(_Solver):
    async def step(self):
        await asyncio.Future()


@contextmanager
def on_virtual_time(loop):
    stand_ins = {"Database": _Database, "SolverProcess": _Solver, "Pusher": _NoPusher}
    stand_ins["repeat"] = lambda step, bell, every_s=0.5: repeat(step, bell, every_s)
    with ExitStack() as stack:
        stack.enter_context(patch.multiple(coordinator, client_context=lambda *_: None, **stand_ins))
        stack.enter_context(patch.object(state, "time", SimpleNamespace(time=loop.wall)))
        yield


async def _serve(service, request):
    """As FastAPI would, in a fifth of the time."""
    try:
        caller = await service.identify(request.headers["authorization"].removeprefix("Bearer "))
        answer = await _route(service, caller, request)
    except Refusal as refusal:
        return httpx.Response(refusal.status, content=refusal.response().body)
    if isinstance(answer, Response):
        return httpx.Response(answer.status_code, content=answer.body)
    return httpx.Response(200, content=answer.model_dump_json()) if answer else httpx.Response(204)


def _route(service, caller, request):
    *path, route = request.url.path.split("/")
    query, round_id = request.url.params, path[-1].isdigit() and int(path[-1])
    ailments = query.get_list("ailment")

    async def receive():
        return {"type": "http.request", "body": request.content}

    match route:
        case "inbox":
            wait_s, sent_at = float(query.get("wait_s", 0)), float(query.get("sent_at", 0)) or None
            return participant.read_inbox(
                caller, service, ailments, query.get("after"), wait_s, sent_at, query.get_list("follows")
            )
        case "submission":
            body = Request({"type": "http", "headers": [(b"content-encoding", b"gzip")]}, receive)
            warm = query.get("base"), query.get("digest")
            return participant.submit(caller, service, round_id, body, ailments, *warm)
        case "decline":
            return participant.decline(caller, service, round_id, parse(Decline, request.content), ailments)
        case "setpoint":
            return participant.read_setpoint(caller, service, round_id, int(query.get("revision", 0)) or None)
    return participant.acknowledge(caller, service, round_id, parse(Acknowledgement, request.content))


class Centre:
    def __init__(self):
        self.service, self._tasks, self.started_s = None, set(), 0.0

    def start(self):
        if self.service is None:
            self.service = service = coordinator.Coordinator(_SETTINGS)
            self.started_s = asyncio.get_running_loop().time()
            self._spawn(self._run(service))

    def kill(self):
        self.service = None
        for task in self._tasks:
            task.cancel()

    async def answer(self, request):
        """A request that has arrived is served to its end, whatever becomes of its sender."""
        if self.service is None:
            raise httpx.ConnectError("refused")
        task = self._spawn(_serve(self.service, request))
        await asyncio.wait([task])
        if task.cancelled():
            raise httpx.ReadError("reset")
        return task.result()

    async def _run(self, service):
        async with service.running():
            await asyncio.Future()

    def _spawn(self, work):
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task


def restore_token(connection, name):
    """After a revocation, as `rotate` does. Returns the new token."""
    return tokens.rotate(connection, Rotation(participant=name)).token
