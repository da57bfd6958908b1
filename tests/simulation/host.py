"""A real agent on a host that can fail, behind a link that can lose, delay and repeat messages."""

import asyncio
import hashlib
import itertools
import pickle
from bisect import bisect_right
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from unittest.mock import patch

import httpx

import gridseam
from gridseam.projection.effort import Effort
from gridseam_agent import offers, overlay
from gridseam_agent.agent import Agent
from gridseam_agent.client import CoordinatorClient
from gridseam_agent.clock import Clock
from gridseam_agent.conditions import Calendar, Conditions
from gridseam_agent.context import AgentContext, Policy
from gridseam_agent.database import StoreFile
from gridseam_agent.monitor import Monitor
from gridseam_agent.records import Measurement
from gridseam_agent.source import Snapshot
from gridseam_agent.store import Store
from gridseam_agent.timeline import in_force
from tests.simulation import grid
from tests.simulation.centre import TOKENS
from tests.simulation.clockwork import EPOCH, moment, seconds_at

POLL_S = 3.0
TICK_S = 0.5
_SLOW_TICK_S = 2.0  # without a store, no rule depends on how soon an agent looks at itself
_LATENCY_S = 0.01
_MOST_KNOWN = 20_000
_make_offer, _dispatch, _known = offers.make_offer, gridseam.dispatch, {}


def _once(key, work):
    if key not in _known:
        try:
            _known[key] = work()
        except gridseam.GridseamError as error:
            _known[key] = error
    if isinstance(found := _known[key], Exception):
        raise found.with_traceback(None)
    return found


def _name(model):
    """The plain models live for ever. One that an agent has made for a round goes by its content."""
    if id(model) in grid.PLAIN:
        return id(model)
    return hashlib.blake2b(pickle.dumps([getattr(model, each.name) for each in fields(model)])).digest()


@contextmanager
def solving_once():
    """Equal programs are solved once. An exact offer depends on no deadline, and on a focus only through
    its own commitment."""
    if len(_known) > _MOST_KNOWN:
        _known.clear()

    def make_offer(task):
        model, consent = task.model, task.consent
        focus = task.focus if consent.commit == "own" and model.grid.units.committable.any() else ()
        key = (_name(model), task.boundary.model_dump_json(), consent.form, consent.commit, repr(focus))
        return _once(key, lambda: _make_offer(replace(task, effort=Effort(), focus=focus, earlier=None)))

    def dispatch(model, boundary, setpoint, **options):
        key = (_name(model), boundary.model_dump_json(), setpoint.model_dump_json(), *options.items())
        return _once(key, lambda: _dispatch(model, boundary, setpoint, **options))

    with patch.object(offers, "make_offer", make_offer), patch.object(gridseam, "dispatch", dispatch):
        yield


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
    def __init__(self, name, link, form, commit=None, stores=False):
        """With `commit`, one of its units may stop. With `stores`, it has a store."""
        self.name, self.link, self.token = name, link, TOKENS[name]
        self.conditions, self.problem, self.skew_s, self.full = "usual", None, 0.0, False
        self.image = self.backup = self.agent = self._task = self._seen = None
        self.calendar = Calendar()
        consent = gridseam.Consent(form="factored" if stores or commit else form, commit=commit or "own")
        self._policy, self._kind = (
            Policy(consent=consent, carry_state=stores or bool(commit)),
            (bool(commit), stores),
        )
        self.stored_mwh = grid.STORE.initial_mwh if stores else None
        self._boots, self._boot = itertools.count(), "first"

    def current(self):
        """It is its agent's source of models."""
        model, calendar = self.model(), self.calendar
        if not calendar.outages:
            return Snapshot(model, self.conditions)
        version = self.conditions + calendar.model_dump_json()
        return Snapshot(model, version, lambda times: overlay.under(model, Conditions(), times, calendar))

    def model(self):
        return grid.model(self.name, self.conditions, *self._kind)

    @property
    def alive(self):
        return self._task is not None

    @property
    def has_setpoint(self):
        context = self.agent.context
        return in_force(context.store.verdicts.entries(), context.clock.now()) is not None

    @property
    def in_reach(self):
        return self.alive and not self.link.trouble and self.agent.connected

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
        monitor = Monitor(self.agent, TICK_S if self.stored_mwh is not None else _SLOW_TICK_S)
        self._tracker, self._task = monitor.tracker, asyncio.create_task(_together(self.agent, monitor))
        self.measure()

    def measure(self):
        """Its control system reports the store's energy at each start, and when the disk has room again."""
        if self.stored_mwh is not None and self.alive and not self.full:
            context, state = self.agent.context, gridseam.State(stored_mwh=[self.stored_mwh])
            context.store.set_measurement(Measurement(state=state, at=moment(context.clock.steady())))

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
        self.measure()

    def orders_mw(self, edges_s):
        """Its net export, its store's output and its miss. Only news, or one of these times, changes them."""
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
            self._seen = stamp, news, (sum(self._tracker.exports_mw().values()), *self._plant_mw(now))
        return self._seen[2]

    def _plant_mw(self, now):
        verdicts = self.agent.context.store.verdicts
        entry = in_force(verdicts.entries(), now)
        if not entry:
            return 0.0, 0.0
        applied = verdicts.get(entry.id)
        dispatch, period = applied.dispatch, applied.period_at(now)
        second_mw = dispatch.generation_mw[period][1]
        if dispatch.committed:
            assert not 1e-4 < second_mw < grid.LEAST_MW - 1e-4, f"{self.name} runs a unit at {second_mw} MW"
        missed_mw = dispatch.missed_mw[period] if dispatch.missed_mw else 0.0
        return dispatch.storage_mw[period][0] if dispatch.storage_mw else 0.0, missed_mw
