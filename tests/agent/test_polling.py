"""When the poll after a setpoint is sent, on a virtual clock."""

import asyncio
from datetime import timedelta
from types import SimpleNamespace

import pytest

from gridseam_agent.polling import Polls
from tests.simulation.clockwork import VirtualLoop, moment


@pytest.mark.parametrize(
    ("arrives_s", "ack_s", "events", "polls"),
    [
        (10, None, {11: "answer"}, [(11, "c")]),
        (10, None, {18: "answer"}, [(15, "c"), (18, "c")]),
        (10, 4, {}, [(12, "c")]),
        (24, None, {}, [(25, "c")]),
        (10, None, {11: "fault"}, [(11, None)]),
        (10, None, {10: "untold fault"}, [(10, "c")]),
    ],
)
def test_it_waits_for_the_answer_but_never_past_its_time_or_with_a_fault(arrives_s, ack_s, events, polls):
    loop, sent, faults = VirtualLoop(), [], set()
    given = SimpleNamespace(id="s", ack_by=ack_s and moment(arrives_s) + timedelta(seconds=ack_s))

    async def inbox(after, _now):
        sent.append((loop.time(), after))
        await asyncio.sleep(arrives_s if len(sent) == 1 else 25)
        if "untold fault" in events.values():
            faults.add("clock")
        return SimpleNamespace(now=moment(loop.time()), instructions=[given])

    def happen(event):
        context.answers += event == "answer"
        faults.update(["store"] * (event == "fault"))
        own.tell()

    async def main():
        await own.read("b", knows_time=True)
        for at_s, event in events.items():
            loop.call_at(at_s, happen, event)
        await own.read("c", knows_time=True)

    clock = SimpleNamespace(steady=loop.time, now=lambda: moment(loop.time()))
    context = SimpleNamespace(client=SimpleNamespace(inbox=inbox, wait_s=25), clock=clock, answers=0)
    own = Polls(context, lambda: faults)
    loop.run_until_complete(main())
    loop.close()
    assert sent == [(0, "b"), *polls]
