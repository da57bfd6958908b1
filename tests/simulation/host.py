"""A real agent on a host that can fail, behind a link that can lose, delay and repeat messages."""

import asyncio
import itertools
from bisect import bisect_right
from contextlib import suppress
from unittest.mock import patch

import httpx

import gridseam
from gridseam_agent.agent import Agent
from gridseam_agent.client import CoordinatorClient
from gridseam_agent.clock import Clock
from gridseam_agent.context import AgentContext, Policy
from gridseam_agent.database import StoreFile
from gridseam_agent.monitor import Monitor
from gridseam_agent.source import Snapshot
from gridseam_agent.store import Store
from tests.simulation import grid
from tests.simulation.centre import TOKENS
from tests.simulation.clockwork import EPOCH, seconds_at

POLL_S = 3.0
_TICK_S = 2.0
_LATENCY_S = 0.01
_project, _dispatch, _known = gridseam.project, gridseam.dispatch, {}


def _once(key, work):
    if key not in _known:
        try:
            _known[key] = work()
        except gridseam.GridseamError as error:
            _known[key] = error
    if isinstance(found := _known[key], Exception):
        raise found.with_traceback(None)
    return found


def solving_once():
    """Equal programs are solved once. An exact offer depends on no focus and no deadline."""

    def project(model, boundary, *_, consent, **__):
        key = (id(model), boundary.model_dump_json(), consent.form)
        return _once(key, lambda: _project(model, boundary, consent=consent))

    def dispatch(model, boundary, setpoint, **options):
        key = (id(model), boundary.model_dump_json(), setpoint.model_dump_json(), *options.items())
        return _once(key, lambda: _dispatch(model, boundary, setpoint, **options))

    return patch.multiple(gridseam, project=project, dispatch=dispatch)


class _Disk(StoreFile):
    def __init__(self, image):
        self._image = image
        super().__init__()

    def _migrate(self):
        if self._image:
            self._connection.deserialize(self._image)
        super()._migrate()

    def image(self):
        return self._connection.serialize()

    def set_full(self, full):
        self._connection.execute(f"PRAGMA query_only = {int(full)}")


class Link(httpx.AsyncBaseTransport):
    """`trouble` is None, "cut", "mute" (requests arrive, answers do not), "deaf" (to acknowledgements alone)
    or "bad" (anything can happen to each message)."""

    def __init__(self, centre, chance):
        self._centre, self._chance, self.trouble, self._copies = centre, chance, None, set()

    async def handle_async_request(self, request):
        fate = self.trouble
        if fate == "deaf":
            fate = "cut" if request.url.path.endswith("acknowledgement") else None
        elif fate == "bad":
            fate = self._chance.choice([None, None, "cut", "mute", "late", "slow", "twice", "stray"])
        if fate in ("twice", "stray"):  # a copy arrives later, when its sender may have given up
            copy = asyncio.create_task(self._deliver_late(request))
            self._copies.add(copy)
        await asyncio.sleep(self._chance.uniform(0, 3) if fate == "late" else _LATENCY_S)
        if fate in ("cut", "stray"):
            raise httpx.ConnectError("lost")
        response = await self._centre.answer(request)
        if fate == "slow":
            await asyncio.sleep(self._chance.uniform(0, 3))
        if fate == "mute" or self.trouble in ("cut", "mute"):
            raise httpx.ReadError("lost")
        return response

    async def _deliver_late(self, request):
        await asyncio.sleep(self._chance.uniform(0, 4))
        with suppress(httpx.HTTPError):
            await self._centre.answer(request)


async def _together(*parts):
    async with asyncio.TaskGroup() as group:
        for part in parts:
            group.create_task(part.run())


class Host:
    def __init__(self, name, link, form):
        self.name, self.link, self.token = name, link, TOKENS[name]
        self.conditions, self.problem, self.skew_s, self.full = "usual", None, 0.0, False
        self.image = self.backup = self.agent = self._task = self._seen = None
        self._policy = Policy(consent=gridseam.Consent(form=form), carry_state=False)
        self._boots, self._boot = itertools.count(), "first"

    def current(self):
        """It is its agent's source of models."""
        return Snapshot(grid.model(self.name, self.conditions), self.conditions)

    @property
    def alive(self):
        return self._task is not None

    def start(self, reboot=False):
        if self.alive:
            return
        loop, self._disk = asyncio.get_running_loop(), _Disk(self.image)
        self._disk.set_full(self.full)
        self._boot = str(next(self._boots)) if reboot else self._boot
        clock = Clock(lambda: EPOCH + loop.time() + self.skew_s, loop.time, lambda: (self._boot, loop.time()))
        client = CoordinatorClient("http://centre", lambda: self.token, None, POLL_S, self.link)
        store = Store(self._disk, self.name)
        self.agent = Agent(
            AgentContext(self.name, self, store, client, self._policy, None, None, clock=clock)
        )
        monitor = Monitor(self.agent, _TICK_S)
        self._tracker, self._task = monitor.tracker, asyncio.create_task(_together(self.agent, monitor))

    def kill(self):
        """Its plant goes on with the schedule that it was last given."""
        if self.alive:
            self.image = self._disk.image()
            self._task.cancel()
            self._task = None

    def back_up(self):
        self.backup = self._disk.image()

    def set_full(self, full):
        self.full = full
        self._disk.set_full(full)

    def export_mw(self, edges_s):
        """Its net export. Only news, or one of these times, can change that."""
        context = self.agent.context
        now = context.clock.now()
        news = (
            context,
            context.store.verdicts.entries(),
            self.agent.inbox,
            self._disk._connection.total_changes,
        )
        before, after = (bisect_right(edges_s, seconds_at(now) + margin_s) for margin_s in (0, 1e-4))
        stamp = (id(news[0]), news[1], id(news[2]), news[3], before if before == after else now)
        if self._seen is None or self._seen[0] != stamp:
            self._seen = stamp, news, sum(self._tracker.exports_mw().values())
        return self._seen[2]
