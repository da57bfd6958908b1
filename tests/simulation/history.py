"""One seeded history: rounds and faults for a while, and then calm and one more round."""

import asyncio
import logging
import random
from contextlib import suppress
from unittest.mock import patch

from sqlalchemy import select

from gridseam.protocol.admin import MemberChange
from gridseam.protocol.exchange import Instruction
from gridseam.protocol.rounds import OpenRound
from gridseam.protocol.timeline import PlanOutage
from gridseam_agent import setpoints
from gridseam_agent.conditions import Calendar
from gridseam_coordinator.registry import members, network, outages
from gridseam_coordinator.rounds import opening, publishing
from gridseam_coordinator.store import schema
from gridseam_serving.problems import Refusal
from tests.simulation import grid
from tests.simulation.centre import Centre, disk, on_virtual_time, restore_token
from tests.simulation.clockwork import VirtualLoop, moment, seconds_at
from tests.simulation.host import Host, Link, solving_once
from tests.simulation.referee import ACK_S, Referee

_GATE_S = 1.0
_RECOVERY_S = 5.0  # longer than an agent's longest pause between attempts
_DAY_ENDS_S = 25.5
_insert = opening._insert


class History:
    def __init__(self, seed, markets=True, only=None):
        """Without `markets` it has at most two rounds, plain units, and fewer kinds of fault.

        With `only`, it has one fault, of that name.
        """
        self.chance, self.story = random.Random(seed), [f"History({seed}, {markets}, {only!r}):"]
        self._loop, self.centre, self._markets = VirtualLoop(), Centre(), markets
        self._only = only and globals()[f"_{only}"]
        forms = [self.chance.choice(["vertices", "factored"]) for _ in grid.NAMES]
        kinds = [{} for _ in grid.NAMES]
        if markets and self.chance.random() < 0.3:
            self.chance.choice(kinds)["stores"] = True
        if markets and self.chance.random() < 0.2:
            self.chance.choice(kinds)["commit"] = self.chance.choice(["own", "shared"])
        self.hosts = [
            Host(name, Link(self.centre, self.chance), form, **kind)
            for name, form, kind in zip(grid.NAMES, forms, kinds, strict=True)
        ]
        self.referee, self.backup, self.ties_at_work = Referee(self.centre, self.hosts), None, set()
        random.seed(seed)  # the agents' pauses

    def run(self):
        """Raises an AssertionError that tells the story, if a rule is broken."""
        errors = _Errors()
        logging.root.addHandler(errors)
        try:
            with (
                on_virtual_time(self._loop),
                solving_once(),
                patch.object(opening, "_insert", self._expecting),
                asyncio.Runner(loop_factory=lambda: self._loop) as runner,
            ):
                runner.run(self._play())
            assert not errors.seen, errors.seen[0]
        except AssertionError as error:
            raise AssertionError("\n".join([str(error), *self.story])) from None
        finally:
            logging.root.removeHandler(errors)
        return self

    async def _play(self):
        chance = self.chance
        self.fallback_mw = chance.choice([0, 0, 10])
        disk().prepare(self.fallback_mw)
        self.centre.start()
        for host in self.hosts:
            host.start()
        self._loop.on_idle = self.referee.look
        opens_s, scripts = self._day_and_short_rounds() if self._markets else self._one_or_two_rounds()
        for _ in range(chance.randint(1, 4) if self._markets else chance.randint(2, 5)):
            # Half of them fall into the few moments between a call and its acknowledgements.
            at_s = chance.choice(opens_s) + (
                chance.uniform(0, 0.12) if chance.random() < 0.5 else chance.uniform(0, 6)
            )
            fault = chance.choice(_FAULTS + _OF_THE_TIMELINE * self._markets)
            scripts.append(self._fault(at_s, self._only or fault, chance.choice(self.hosts)))
            if self._only:
                break
        await asyncio.gather(*scripts)
        await asyncio.sleep(_RECOVERY_S)
        if self._markets:
            await asyncio.sleep(max(_DAY_ENDS_S - self._loop.time(), 0))
        last = await self._round(0, 6, 1)
        await asyncio.sleep(_GATE_S + 0.5)
        self.referee.check_whole(last)
        self._loop.on_idle = lambda: None
        self.referee.check_settlements()

    def _one_or_two_rounds(self):
        chance = self.chance
        opens_s = [0.5, *([chance.uniform(0.6, 9)] if chance.random() < 0.6 else [])]
        return opens_s, [
            self._round(at, chance.choice([6, 14, 14]), chance.choice([1, 1, 2])) for at in opens_s
        ]

    def _day_and_short_rounds(self):
        """The short ones start on a grid of three seconds, and may overlap."""
        chance, day = self.chance, self._round(0.5, _DAY_ENDS_S - 1.5, 3, "day")
        opens_s = sorted(chance.sample([3.5, 6.5, 9.5, 12.5], chance.choice([1, 1, 2])))
        lengths = [chance.choice([(3, 1), (6, 1), (6, 2), (12, 2)]) for _ in opens_s]
        market = chance.choice(["balancing", "balancing", None])
        return [0.5, *opens_s], [
            day,
            *(self._round(at, *each, market) for at, each in zip(opens_s, lengths, strict=True)),
        ]

    async def _round(self, at_s, seconds, periods, market=None):
        await asyncio.sleep(at_s)
        request = OpenRound(
            gate_s=_GATE_S, ack_s=ACK_S, periods=periods, period_minutes=seconds / periods / 60, market=market
        )
        if self.centre.service:
            if self._markets and (self.backup is None or self.chance.random() < 0.7):
                self.backup = disk().image()
            round_ = await self.centre.service.open_round(request)
            self._tell(f"round {round_.id} opens, for {periods} x {seconds / periods} s")
            return round_.id
        return None

    def _expecting(self, connection, values, taken):
        """Also the rounds that the coordinator opens by itself."""
        seconds = (values["ends_at"] - values["starts_at"]).total_seconds()
        self.referee.expect(seconds_at(values["starts_at"]), seconds, values["periods"])
        return _insert(connection, values, taken)

    async def _fault(self, at_s, fault, host):
        await asyncio.sleep(at_s)
        if self.chance.random() < 0.5:
            self.chance.choice(self.hosts).back_up()
        steps = fault(self, host)
        self._tell(await anext(steps))
        await asyncio.sleep(self.chance.choice([0.05, 0.5, 2, 6, 11]))
        self._tell(await anext(steps, "") or "")
        await steps.aclose()

    def _tell(self, event):
        if event:
            self.story.append(f"{self._loop.time():6.2f} s: {event}")
            self.referee.note_change()

    async def admin(self, work, *arguments):
        """The admin waits for a coordinator that is down, and backs the database up after each change."""
        while self.centre.service is None:
            await asyncio.sleep(0.5)
        found = await self.centre.service.database.write(work, *arguments)
        if self._markets and work is not publishing.cancel:
            self.backup = disk().image()
        return found

    def claim(self, tie):
        """Whether this fault may work on the tie. With two open, an area would be an island."""
        free = not (self._markets and self.ties_at_work)
        self.ties_at_work |= {tie} if free else set()
        return free


class _Errors(logging.Handler):
    """A traceback in either service's log is a fault of ours."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def emit(self, record):
        if record.exc_info:
            self.seen.append(self.format(record))


async def _kill(history, host):
    host.kill()
    yield f"{host.name} is killed"
    if not host.alive:
        state = history.chance.choice(["its own", "its own", "an older", "no"])
        host.image = {"its own": host.image, "an older": host.backup, "no": None}[state]
        host.start()
        yield f"{host.name} starts with {state} state"


async def _skew(history, host):
    host.kill()
    host.skew_s = history.chance.choice([-600, -4, 4, 600])
    host.start(reboot=True)
    yield f"{host.name} reboots with its clock {host.skew_s:+} s off"
    host.skew_s = 0
    yield f"{host.name} has its clock set"


async def _link(history, host):
    host.link.trouble = history.chance.choice(["cut", "mute", "deaf", "bad", "bad"])
    yield f"the link of {host.name} is {host.link.trouble}"
    host.link.trouble = None
    yield f"the link of {host.name} is mended"


async def _conditions(history, host):
    host.conditions = history.chance.choice(["peak", "outage", "outage", "low"])
    yield f"{host.name} is under {host.conditions}"
    if history.chance.random() < 0.5:
        host.conditions = "usual"
        yield f"{host.name} is as usual"


async def _full_disk(history, host):
    host.set_full(True)
    yield f"the disk of {host.name} is full"
    host.set_full(False)
    yield f"the disk of {host.name} has room"


async def _late_push(history, host):
    yield ""
    own = select(schema.setpoints.c.body).where(schema.setpoints.c.participant == host.name)
    if host.alive and (bodies := disk().connection.scalars(own).all()):
        instruction = Instruction.model_validate_json(history.chance.choice(bodies))
        setpoints.receive(host.agent.context, instruction)
        yield f"{host.name} is pushed revision {instruction.revision} of round {instruction.round}"


async def _crash(history, _):
    history.centre.kill()
    yield "the coordinator is killed"
    history.centre.start()
    yield "the coordinator starts"


async def _derate(history, _):
    tie, limit_mw = history.chance.choice(list(grid.TIES)), history.chance.choice([5, 20])
    if not history.claim(tie):
        yield ""
        return
    await history.admin(outages.derate, tie, limit_mw)
    history.referee.limits_mw[tie] = limit_mw
    yield f"{tie} is derated to {limit_mw} MW"
    await history.admin(outages.lift, tie)
    history.referee.limits_mw[tie] = grid.TIES[tie][2]
    history.ties_at_work.clear()
    yield f"{tie} has its rating again"


async def _outage(history, _):
    """It is planned a little ahead, and ends by itself."""
    chance, loop = history.chance, asyncio.get_running_loop()
    tie, limit_mw = chance.choice(list(grid.TIES)), chance.choice([None, None, 5, 20])
    if not history.claim(tie):
        yield ""
        return
    while history.centre.service is None:
        await asyncio.sleep(0.5)
    start_s = loop.time() + chance.choice([0, 1, 4])
    end_s = start_s + chance.choice([0.5, 6, 12])
    await history.admin(
        outages.plan, PlanOutage(tie=tie, starts_at=moment(start_s), ends_at=moment(end_s), limit_mw=limit_mw)
    )

    def put(opened, mw):
        history.referee.opened, history.referee.limits_mw[tie] = opened, mw
        history.referee.note_change()

    loop.call_at(start_s, put, *(((tie,), 0) if limit_mw is None else ((), limit_mw)))
    loop.call_at(end_s, put, (), grid.TIES[tie][2])
    yield f"{tie} is to have a limit of {limit_mw} from {start_s:.2f} to {end_s:.2f} s"
    await asyncio.sleep(end_s - loop.time())
    history.ties_at_work.clear()


async def _own_outage(history, host):
    """Of its cheap unit, in the day's second or third period. Only its agent knows."""
    start_s = history.chance.choice([9.5, 17.5])
    times = {"starts_at": moment(start_s), "ends_at": moment(start_s + 8)}
    host.calendar = Calendar(outages=[{"unit": 1} | times])
    yield f"{host.name} plans an outage from {start_s} s"
    if history.chance.random() < 0.3:
        host.calendar = Calendar()
        yield f"{host.name} calls its outage off"


async def _trip(history, _):
    tie = history.chance.choice(list(grid.TIES))
    # The fallback needs the tie from north to south.
    if (history.fallback_mw and tie == "ns") or not history.claim(tie):
        yield ""
        return
    await history.admin(network.replace, grid.network(history.fallback_mw, without=tie), ())
    history.referee.opened = (tie,)
    yield f"{tie} trips, and is taken out of the network"
    await history.admin(network.replace, grid.network(history.fallback_mw), ())
    history.referee.opened = ()
    history.ties_at_work.clear()
    yield f"{tie} is back"


async def _death(history, host):
    """It lasts for the rest of the day."""
    await asyncio.sleep(1)
    host.kill()
    yield f"{host.name} is killed"
    await asyncio.sleep(_DAY_ENDS_S - asyncio.get_running_loop().time())
    host.start()


async def _restore(history, _):
    history.centre.kill()
    if history.backup:
        disk().restore(history.backup)
        history.referee.restores += 1
    history.centre.start()
    yield "the coordinator's database is restored from its last backup"


async def _suspend(history, host):
    await history.admin(members.change, host.name, MemberChange(suspended=True), False)
    yield f"{host.name} is suspended"
    await history.admin(members.change, host.name, MemberChange(suspended=False), False)
    yield f"{host.name} is resumed"


async def _revoke(history, host):
    await history.admin(members.revoke, host.name)
    yield f"{host.name} is revoked"
    host.token = await history.admin(restore_token, host.name)
    yield f"{host.name} has a new token"


async def _cancel(history, _):
    round_id = history.chance.choice([1, 2])
    with suppress(Refusal):
        await history.admin(publishing.cancel, round_id)
    yield f"round {round_id} is cancelled, if it can be"


_FAULTS = (
    *(_kill, _link) * 3,
    *(_conditions,) * 2,
    *(_skew, _full_disk, _late_push, _crash, _derate, _suspend, _revoke, _cancel),
)
_OF_THE_TIMELINE = (_outage, _outage, _trip, _restore) * 3 + (_death, _own_outage, _own_outage)
