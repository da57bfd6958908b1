"""The coordinator's own steps, on a database in memory and a clock that the test sets.

The areas are those of `tests.coordinator.market`: north sends south 50 MW, and east sends it 20.
"""

import asyncio
import json
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import gridseam
from gridseam.protocol.exchange import Acknowledgement, Decline
from gridseam.protocol.rounds import OpenRound
from gridseam.protocol.submission import Submission
from gridseam.protocol.timeline import Followed, PlanOutage
from gridseam_coordinator.balance import alarms, repairs
from gridseam_coordinator.registry import contact, network, outages, schedule
from gridseam_coordinator.rounds import answers, corrections, gate, inbox, opening, records, submissions
from gridseam_coordinator.solving import claims, replay, worker
from gridseam_coordinator.solving.job import Residents
from gridseam_coordinator.store import state
from gridseam_serving.bodies import Body
from tests.coordinator import market
from tests.simulation import grid
from tests.simulation.centre import disk

MIDNIGHT = datetime(2030, 1, 7, tzinfo=UTC)
DAY = MIDNIGHT.date()
NAMES = tuple(market.PRICES)


def at(hours):
    return MIDNIGHT + timedelta(hours=hours)


def only(answers):
    """The answer to a batch of one."""
    (answer,) = answers
    if isinstance(answer, Exception):
        raise answer
    return answer


class Desk:
    def __init__(self, monkeypatch, agreed=None, residents=None):
        self.now = at(-12)
        monkeypatch.setattr(state, "time", SimpleNamespace(time=lambda: self.now.timestamp()))
        disk().restore(None)
        self.do, self.residents = disk().write, residents or Residents()
        self.names = [name for name in NAMES if name not in self.residents.specs]
        self.do(network.replace, agreed or market.network(), self.residents.specs)
        self.offer = lambda name, boundary: market.offer(name, periods=boundary.periods)

    def go(self, moment):
        """To that time, with all that the coordinator does by itself."""
        self.now = moment if isinstance(moment, datetime) else at(moment)
        for round_id, *_ in self.do(gate.deadlines):
            self.do(gate.close_if_overdue, round_id)
            self.do(corrections.hold_silent, round_id)
        self.do(outages.close_passed)
        self.do(schedule.open_due, ())
        for round_id in self.do(corrections.moved):
            self.do(corrections.follow_move, round_id)
        self.do(repairs.open_rounds, (), 60.0, None)
        self.clear()

    def later(self, seconds):
        self.go(self.now + timedelta(seconds=seconds))

    def clear(self):
        while claim := self.do(claims.take, 10):
            self.now += timedelta(microseconds=1)
            job, inputs = self.do(claims.gather, claim.round)
            self.do(claims.finish, claim, job, worker.solve(job, self.residents), inputs)

    def open(self, start, periods=1, minutes=60, **keys):
        terms = {"gate_s": 20, "starts_at": at(start), "periods": periods, "period_minutes": minutes}
        return self.do(opening.open_round, OpenRound(**terms | keys), self.residents.specs).id

    def submit(self, round_id, name, offer=None):
        """False declines. A dictionary gives keywords of `market.offer`."""
        if offer is False:
            return self.do(submissions.decline, round_id, name, Decline(), ())
        boundary = only(self.do(submissions.boundaries, round_id, [name]))
        body = market.offer(name, periods=boundary.periods, **offer) if isinstance(offer, dict) else None
        body = offer(boundary) if callable(offer) else body or self.offer(name, boundary)
        text = json.dumps(body | {"stage": self.round(round_id).stage}).encode()
        vetted = submissions.vet(Body(text, len(text)), boundary)
        return only(self.do(submissions.accept, round_id, [submissions.Arrival(name, vetted, self.now)]))

    def play(self, start, periods=1, minutes=60, *, offers=None, absent=(), **keys):
        """A whole round. Those who are `absent` neither offer nor answer."""
        round_id = self.open(start, periods, minutes, **keys)
        for name in (name for name in self.names if name not in absent):
            self.submit(round_id, name, (offers or {}).get(name))
        self.later(20 if absent else 0)
        if self.result(round_id).setpoints:
            self.accept(round_id, [name for name in self.names if name not in absent])
        return round_id

    def day(self, **keys):
        """A day-ahead round of 24 hours."""
        return self.play(0, 24, **{"market": "day"} | keys)

    def accept(self, round_id, names=NAMES, **keys):
        answer = Acknowledgement(**{"revision": self.round(round_id).revision, "accepted": True} | keys)
        for refusal in self.do(
            answers.acknowledge, round_id, [answers.Given(name, answer) for name in names]
        ):
            only([refusal])

    def outage(self, tie, start, end, limit_mw=None):
        wanted = PlanOutage(tie=tie, starts_at=at(start), ends_at=end and at(end), limit_mw=limit_mw)
        found = self.do(outages.plan, wanted)
        self.clear()
        return found

    def following(self, name, *round_ids):
        """As a poll would name these rounds' latest setpoints."""
        given = [self.do(inbox.instruction, round_id, name, None) for round_id in round_ids]
        terms = [each.boundary.model_dump(include={"periods", "period_minutes"}) for each in given]
        return [
            str(Followed(id=each.id, round=each.round, starts_at=each.valid_from, **own))
            for each, own in zip(given, terms, strict=True)
        ]

    def poll(self, name, follows):
        said = contact.Poll(self.now, self.now + timedelta(days=9), (), follows)
        self.do(contact._store, {name: self.now}, {name: said})

    def round(self, round_id):
        return self.do(records.summary, round_id)

    def rounds(self):
        return self.do(records.latest, 1000)[::-1]

    def result(self, round_id, revision=None):
        return self.do(records.result, round_id, revision)

    def exports(self, round_id, period=0):
        setpoints = self.result(round_id).setpoints
        return [sum(mw[period] for mw in setpoints[name].exports_mw.values()) for name in NAMES]

    def survey(self):
        return self.do(alarms.survey)

    def alarms(self):
        return {(alarm.kind, alarm.subject): alarm.severity for alarm in self.survey().alarms}


def replays(desk, round_id):
    async def read(*arguments):
        return desk.do(*arguments)

    async def solve(job):
        return worker.solve(job, desk.residents)

    found = replay.replay(SimpleNamespace(read=read), SimpleNamespace(solve=solve), round_id, None)
    return asyncio.run(found).same


def ring(monkeypatch, consent, model=lambda name: grid.model(name, "usual"), **terms):
    """Three areas with AC ties, whose offers come from their models."""
    desk = Desk(monkeypatch, grid.network(0).model_copy(update=terms))

    def offer(name, boundary):
        found = gridseam.project(model(name), boundary, consent=consent)
        return json.loads(Submission.from_offer(found).model_dump_json())

    desk.offer = offer
    return desk
