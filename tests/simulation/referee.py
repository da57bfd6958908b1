"""The rules that every history must keep, judged from what the agents really export."""

import asyncio
from bisect import insort
from collections import Counter
from itertools import pairwise

import pytest

from gridseam.protocol.exchange import DISPATCHED
from gridseam_coordinator.balance import alarms
from gridseam_coordinator.rounds import records, settlement
from gridseam_coordinator.store import audit
from gridseam_serving.problems import Refusal
from tests.simulation import grid
from tests.simulation.centre import disk
from tests.simulation.clockwork import seconds_at
from tests.simulation.host import POLL_S

ACK_S = 1.0
_TOLD_WITHIN_S = ACK_S + POLL_S
_MENDED_WITHIN_S = 7.0  # an agent's longest pause, and a few deadlines
_ASKED_EVERY_S = 0.5
_MW = 1e-2


class Referee:
    def __init__(self, centre, hosts):
        self._centre, self._hosts = centre, hosts
        self.limits_mw = {name: limit_mw for name, (_, _, limit_mw) in grid.TIES.items()}
        self.counts = Counter()
        self._edges_s, self._since_s, self._asked_s, self._changed_s = [], {}, 0.0, 0.0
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
        exports = {host.name: host.export_mw(self._edges_s) for host in self._hosts}
        if not self._exports or self._exports[-1][1] != exports:
            self._exports.append((now_s, exports))
            self._flows = grid.flows_mw(exports)
        if abs(sum(exports.values())) > _MW:
            wrongs = ["balance"]
        else:
            wrongs = [tie for tie, mw in self._flows.items() if abs(mw) > self.limits_mw[tie] + _MW]
        self._since_s = {wrong: self._since_s.get(wrong, now_s) for wrong in wrongs}
        # A coordinator that is down says nothing, and that is the alarm of whatever watches it.
        if self._centre.service and now_s >= self._asked_s + _ASKED_EVERY_S:
            for wrong, since_s in self._since_s.items():
                if now_s > max(since_s, self._centre.started_s) + _TOLD_WITHIN_S:
                    self._asked_s = now_s
                    self._judge(wrong, exports, now_s, now_s - max(since_s, self._changed_s))

    def _judge(self, wrong, exports, now_s, undisturbed_s):
        survey = disk().read(alarms.survey)
        raised = {(alarm.kind, alarm.subject) for alarm in survey.alarms}
        kinds = {kind for kind, _ in raised}
        facts = f"at {now_s:.2f} s, {wrong} is wrong: {exports} {self._flows}, by the records {survey}"
        self.counts["alarmed"] += 1
        if unknown := [name for name, mw in exports.items() if abs(mw - survey.exports_mw[name]) > _MW]:
            # The records cannot know better. They must doubt that very participant.
            doubted = {name for kind, name in raised if kind in ("unheard", "ailing", "unacknowledged")}
            assert doubted & set(unknown) or "imbalance" in kinds, f"Not told: {facts}"
            return
        if wrong == "balance":
            told_mw = [alarm.mw for alarm in survey.alarms if alarm.kind == "imbalance"]
            assert told_mw == pytest.approx([sum(exports.values())], abs=_MW), f"Not told: {facts}"
        else:
            assert raised & {("overload", wrong), ("unknown-flow", wrong)}, f"Not told: {facts}"
        excused = survey.plan is None or kinds & {"rejected", "unknown-flow"}
        excused = excused or any(host.link.trouble == "bad" for host in self._hosts)
        assert excused or undisturbed_s < _MENDED_WITHIN_S, f"Not cleared again: {facts}"

    def check_whole(self, round_id):
        round_, exports = disk().read(records.summary, round_id), self._exports[-1][1]
        survey, result = disk().read(alarms.survey), disk().read(records.result, round_id)
        assert (round_.status, round_.revision, round_.unacknowledged) == ("cleared", 1, 0), round_
        assert not survey.alarms, survey.alarms
        assert not self._since_s, self._since_s
        assert {tie: mw for tie, (mw,) in result.flows_mw.items()} == pytest.approx(self._flows, abs=_MW)
        for host in self._hosts:
            low, high = grid.export_range_mw(host.conditions)
            assert low - _MW <= exports[host.name] <= high + _MW

    def check_settlements(self):
        """Each sums to zero, and together they bill every second that had setpoints, once."""
        billed_s, spans = 0.0, []
        for round_ in disk().read(records.latest, 10):
            spans += self._dispatched(round_)
            try:
                found = disk().read(settlement.of_round, round_.id)
            except Refusal:
                continue
            assert sum(round(100 * line.amount) for line in found.lines) == 0, found
            assert sum(e.energy_mwh for e in found.lines if e.kind != "congestion-rent") == pytest.approx(
                0, abs=1e-5
            )
            billed_s += 3600 * found.hours
        edges = sorted({edge for span in spans for edge in span})
        covered_s = sum(b - a for a, b in pairwise(edges) if any(start <= a < end for start, end in spans))
        assert billed_s == pytest.approx(covered_s, abs=1e-3), spans

    def _dispatched(self, round_):
        """By the audit log: the spans in which the round's latest result had setpoints."""
        log = disk().read(audit.entries, 0, 10_000, round_.id)
        self.counts.update(entry.action for entry in log)
        results = [entry for entry in log if entry.action == "result"]
        ends = [entry.at for entry in results[1:]] + [round_.ends_at]
        return [
            (seconds_at(max(entry.at, round_.starts_at)), seconds_at(min(end, round_.ends_at)))
            for entry, end in zip(results, ends, strict=False)
            if entry.details["status"] in DISPATCHED
        ]
