"""The rules that every history must keep, judged from what the agents really export."""

import asyncio
from bisect import bisect, insort
from collections import Counter
from contextlib import suppress
from itertools import pairwise

import pytest
from sqlalchemy import select

from gridseam.protocol.exchange import DISPATCHED
from gridseam_coordinator.balance import alarms
from gridseam_coordinator.rounds import records, settlement
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.schema import rounds
from gridseam_serving.problems import Refusal
from tests.simulation import grid
from tests.simulation.centre import disk
from tests.simulation.clockwork import moment, seconds_at
from tests.simulation.host import POLL_S, TICK_S

ACK_S = 1.0
_TOLD_WITHIN_S = 0.1  # a few messages
_REPORTED_WITHIN_S = _TOLD_WITHIN_S + 2 * TICK_S  # an agent's look at itself, and the storing of its poll
_MISSED_WITHIN_S = _REPORTED_WITHIN_S + POLL_S  # silence shows only when a poll is overdue
_MENDED_WITHIN_S = 7.0  # an agent's longest pause, and a few deadlines
_REPAIRED_WITHIN_S = 10.0  # an agent's longest pause, the look for mismatches, and a round
_ASKED_EVERY_S = 0.5
_MW = 1e-2


def _repair_is_cancelled(connection):
    """The admin has then taken the matter over, and the alarm stands."""
    return connection.scalar(select(rounds.c.id).where(rounds.c.repairs, rounds.c.status == "cancelled"))


class Referee:
    def __init__(self, centre, hosts):
        self._centre, self._hosts = centre, hosts
        self.limits_mw = {name: limit_mw for name, (_, _, limit_mw) in grid.TIES.items()}
        self.opened, self.counts, self.restores, self._compared = (), Counter(), 0, (None, False)
        self._looked_s, self._store_mw, self._flows_of = 0.0, {}, None
        self._edges_s, self._since_s, self._asked, self._changed_s = [], {}, None, 0.0
        self._cut_off_s = 0.0  # when an agent was last out of reach
        self._exports = []  # each change, with its time

    def expect(self, starts_s, seconds, periods):
        """The exports may change with each period of a round, so the loop must stop there."""
        for period in range(periods + 1):
            insort(self._edges_s, edge_s := starts_s + period * seconds / periods + 1e-5)
            asyncio.get_running_loop().call_at(edge_s + 1e-5, lambda: None)

    def note_change(self):
        self._changed_s = asyncio.get_running_loop().time()

    def look(self):
        """At every instant at which anything has happened."""
        now_s = asyncio.get_running_loop().time()
        orders = {host.name: host.orders_mw(self._edges_s) for host in self._hosts}
        exports = {name: mw for name, (mw, _, _) in orders.items()}
        if not self._exports or self._exports[-1][1] != exports:
            self._exports.append((now_s, exports))
        if self._flows_of != (exports, self.opened):
            self._flows, self._flows_of = grid.flows_mw(exports, self.opened), (exports, self.opened)
        if abs(sum(exports.values())) > _MW:
            wrongs = ["balance"]
        else:
            wrongs = [tie for tie, mw in self._flows.items() if abs(mw) > self.limits_mw[tie] + _MW]
        wrongs += self._overdrawn(now_s, {name: mw for name, (_, mw, _) in orders.items()})
        wrongs += [name for name, (_, _, missed_mw) in orders.items() if missed_mw]
        wrongs += ["the record"] * self._is_unrecorded(now_s, exports)
        self._since_s = {wrong: self._since_s.get(wrong, now_s) for wrong in wrongs}
        if not (self._centre.service and all(host.in_reach for host in self._hosts)):
            self._cut_off_s = now_s
        # A coordinator that is down says nothing, and that is the alarm of whatever watches it.
        due = {wrong: s for wrong, s in self._since_s.items() if now_s > s + _TOLD_WITHIN_S}
        news = (disk().writes, exports, list(due), now_s // _ASKED_EVERY_S)
        if self._centre.service and due and news != self._asked:
            self._asked, survey = news, disk().read(alarms.survey)
            for wrong, since_s in due.items():
                self._judge(wrong, survey, exports, now_s, since_s)

    def _is_unrecorded(self, now_s, exports):
        """After a restore the agents may be in balance, on setpoints that the coordinator has lost."""
        again = now_s // _ASKED_EVERY_S if self._compared[1] else None
        news = (self.restores, exports, self._changed_s, bisect(self._edges_s, now_s), again)
        if self.restores and news != self._compared[0]:
            believed = disk().read(alarms.survey).exports_mw
            differs = any(abs(mw - believed[name]) > _MW for name, mw in exports.items())
            # Records without any round name no fallback, and agents that keep to theirs have lost nothing.
            matters = disk().read(records.latest, 1) or any(host.has_setpoint for host in self._hosts)
            self._compared = news, differs and bool(matters)
        return self._compared[1]

    def _overdrawn(self, now_s, store_mw):
        """Those whose store is told to go on beyond its limit, by the energy that it truly has."""
        hours, found = (now_s - self._looked_s) / 3600, []
        for host in (host for host in self._hosts if host.stored_mwh is not None):
            level = host.stored_mwh - hours * self._store_mw.get(host.name, 0.0)
            host.stored_mwh, mw = min(max(level, 0.0), grid.STORE.energy_mwh), store_mw[host.name]
            self.counts["store moved"] += abs(mw) > _MW
            if (mw > _MW and host.stored_mwh == 0) or (
                mw < -_MW and host.stored_mwh == grid.STORE.energy_mwh
            ):
                found.append(host.name)
        self._looked_s, self._store_mw = now_s, store_mw
        return found

    def _judge(self, wrong, survey, exports, now_s, since_s):
        """`wrong` is "balance", "the record", a tie, or an area that cannot do as it is told."""
        kinds, undisturbed_s = {alarm.kind for alarm in survey.alarms}, now_s - max(since_s, self._changed_s)
        critical = {(alarm.kind, alarm.subject) for alarm in survey.alarms if alarm.severity == "critical"}
        facts = f"at {now_s:.2f} s, {wrong} is wrong: {exports} {self._flows}, by the records {survey}"
        self.counts["alarmed"] += 1
        unknown = [name for name, mw in exports.items() if abs(mw - survey.exports_mw[name]) > _MW]
        if unknown or wrong in exports:
            # The records cannot know better. They must doubt that very participant.
            suspects = {wrong} if wrong in exports else set(unknown)
            if not any(name in suspects or kind in ("imbalance", "mismatch") for kind, name in critical):
                within_s = _MISSED_WITHIN_S if self._cut_off_s >= since_s else _REPORTED_WITHIN_S
                assert now_s < max(since_s, self._centre.started_s) + within_s, f"Not told: {facts}"
                self.counts["not yet known"] += 1
            heard = not any(host.link.trouble or not host.alive for host in self._hosts)
            if "mismatch" in kinds and heard and not kinds & {"no-setpoints", "rejected", "imbalance"}:
                assert undisturbed_s < _REPAIRED_WITHIN_S or disk().read(_repair_is_cancelled), (
                    f"Not repaired: {facts}"
                )
            return
        if wrong == "the record":  # it has been put right since it was last compared
            return
        if wrong == "balance":
            told_mw = [alarm.mw for alarm in survey.alarms if alarm.kind == "imbalance"]
            assert told_mw == pytest.approx([sum(exports.values())], abs=_MW), f"Not told: {facts}"
        else:
            told = critical & {
                ("overload", wrong),
                ("unknown-flow", wrong),
                *(("overload", tie) for tie in self.opened),
            }
            assert told or any(kind == "unknown-flow" for kind, _ in critical), f"Not told: {facts}"
        excused = survey.plan is None or kinds & {"rejected", "unknown-flow"}
        excused = excused or any(host.link.trouble == "bad" for host in self._hosts)
        excused = excused or "could not be cleared again" in disk().read(records.summary, survey.plan).message
        assert excused or undisturbed_s < _MENDED_WITHIN_S, f"Not cleared again: {facts}"

    def check_whole(self, round_id):
        round_, exports = disk().read(records.summary, round_id), self._exports[-1][1]
        survey, result = disk().read(alarms.survey), disk().read(records.result, round_id)
        assert (round_.status, round_.revision, round_.unacknowledged) == ("cleared", 1, 0), round_
        assert not survey.alarms, survey.alarms
        assert self._since_s.keys() <= {"the record"}, self._since_s
        assert survey.exports_mw == pytest.approx(exports, abs=_MW)
        assert {tie: mw for tie, (mw,) in result.flows_mw.items()} == pytest.approx(self._flows, abs=_MW)
        for host in self._hosts:
            low, high = grid.export_range_mw(host.conditions, host.stored_mwh is not None)
            assert low - _MW <= exports[host.name] <= high + _MW

    def check_settlements(self):
        """Each sums to zero, and together they bill the flows that were in force, once."""
        layers = []
        for round_ in disk().read(records.latest, 20):
            layers += self._dispatched(round_)
            with suppress(Refusal):
                found = disk().read(settlement.of_round, round_.id)
                assert sum(round(100 * line.amount) for line in found.lines) == 0, found
                traded = (line.energy_mwh for line in found.lines if line.kind != "congestion-rent")
                assert sum(traded) == pytest.approx(0, abs=1e-5)
        expected, billed = Counter(), Counter()
        for start, end in pairwise(sorted({edge for _, *edges, _ in layers for edge in edges})):
            covering = [(decided, flows) for decided, a, b, flows in layers if a <= start < b]
            for tie, mw in max(covering, key=lambda each: each[0])[1].items() if covering else ():
                expected[tie] += mw * (end - start) / 3600
        lines = disk().read(settlement.of_day, moment(0).date(), "UTC", False).lines
        assert sum(round(100 * line.amount) for line in lines) == 0, lines
        for line in (line for line in lines if line.kind == "congestion-rent"):
            billed[line.name] += line.energy_mwh
        for tie in grid.TIES:
            assert billed[tie] == pytest.approx(expected[tie], abs=1e-6), f"Not settled: {tie}, {lines}"

    def _dispatched(self, round_):
        """By the audit log: when it was first decided, and each time in which it had one set of flows."""
        log = disk().read(audit.entries, 0, 10_000, round_.id)
        self.counts.update(entry.action for entry in log)
        results = [entry for entry in log if entry.action == "result"]
        ends = [entry.at for entry in results[1:]] + [round_.ends_at]
        length = (round_.ends_at - round_.starts_at) / round_.periods
        return [
            (results[0].id, seconds_at(max(entry.at, begins)), seconds_at(min(end, begins + length)), flows)
            for entry, end in zip(results, ends, strict=False)
            if entry.details["status"] in DISPATCHED
            for result in [disk().read(records.result, round_.id, entry.details["revision"])]
            for period in range(round_.periods)
            for begins in [round_.starts_at + period * length]
            for flows in [{tie: mw[period] for tie, mw in result.flows_mw.items()}]
        ]
