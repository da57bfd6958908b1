"""One seeded history: rounds and faults for a while, and then calm and one more round."""

import asyncio
import logging
import random
from contextlib import suppress

from sqlalchemy import select

from gridseam.protocol.admin import MemberChange
from gridseam.protocol.exchange import Instruction
from gridseam.protocol.rounds import OpenRound
from gridseam_agent import setpoints
from gridseam_coordinator.registry import members, outages
from gridseam_coordinator.rounds import publishing
from gridseam_coordinator.store import schema
from gridseam_serving.problems import Refusal
from tests.simulation import grid
from tests.simulation.centre import Centre, disk, on_virtual_time, restore_token
from tests.simulation.clockwork import VirtualLoop, seconds_at
from tests.simulation.host import Host, Link, solving_once
from tests.simulation.referee import ACK_S, Referee

_GATE_S = 1.0
_RECOVERY_S = 5.0  # longer than an agent's longest pause between attempts


class History:
    def __init__(self, seed):
        self.chance, self.story = random.Random(seed), [f"History({seed}):"]
        self._loop, self.centre = VirtualLoop(), Centre()
        forms = [self.chance.choice(["vertices", "factored"]) for _ in grid.NAMES]
        self.hosts = [
            Host(name, Link(self.centre, self.chance), form)
            for name, form in zip(grid.NAMES, forms, strict=True)
        ]
        self.referee = Referee(self.centre, self.hosts)
        random.seed(seed)  # the agents' pauses

    def run(self):
        """Raises an AssertionError that tells the story, if a rule is broken."""
        errors = _Errors()
        logging.root.addHandler(errors)
        try:
            with (
                on_virtual_time(self._loop),
                solving_once(),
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
        disk().prepare(chance.choice([0, 0, 10]))
        self.centre.start()
        for host in self.hosts:
            host.start()
        self._loop.on_idle = self.referee.look
        opens_s = [0.5, *([chance.uniform(0.6, 9)] if chance.random() < 0.6 else [])]
        scripts = [
            self._round(at_s, chance.choice([6, 14, 14]), chance.choice([1, 1, 2])) for at_s in opens_s
        ]
        for _ in range(chance.randint(2, 5)):
            # Half of them fall into the few moments between a call and its acknowledgements.
            at_s = chance.choice(opens_s) + (
                chance.uniform(0, 0.12) if chance.random() < 0.5 else chance.uniform(0, 6)
            )
            scripts.append(self._fault(at_s, chance.choice(_FAULTS), chance.choice(self.hosts)))
        await asyncio.gather(*scripts)
        await asyncio.sleep(_RECOVERY_S)
        last = await self._round(0, 6, 1)
        await asyncio.sleep(_GATE_S + 0.5)
        self.referee.check_whole(last)
        self._loop.on_idle = lambda: None
        self.referee.check_settlements()

    async def _round(self, at_s, seconds, periods):
        await asyncio.sleep(at_s)
        request = OpenRound(
            gate_s=_GATE_S, ack_s=ACK_S, periods=periods, period_minutes=seconds / periods / 60
        )
        if self.centre.service:
            round_ = await self.centre.service.open_round(request)
            self._tell(f"round {round_.id} opens, for {periods} x {seconds / periods} s")
            self.referee.expect(seconds_at(round_.starts_at), seconds, periods)
            return round_.id
        return None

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
        """The admin waits for a coordinator that is down."""
        while self.centre.service is None:
            await asyncio.sleep(0.5)
        return await self.centre.service.database.write(work, *arguments)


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
    await history.admin(outages.derate, tie, limit_mw)
    history.referee.limits_mw[tie] = limit_mw
    yield f"{tie} is derated to {limit_mw} MW"
    await history.admin(outages.lift, tie)
    history.referee.limits_mw[tie] = grid.TIES[tie][2]
    yield f"{tie} has its rating again"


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
