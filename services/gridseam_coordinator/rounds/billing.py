"""The deals that the stored rounds make over a stretch of time: what each settlement is summed from."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import pairwise

from sqlalchemy import Connection, select

from gridseam.core.network import Tie
from gridseam.round.settle import ClearedPeriod, Deal, DealTotals
from gridseam_coordinator.rounds import ledger
from gridseam_coordinator.rounds.ledger import Revision, Stand
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.schema import state
from gridseam_serving.problems import Refusal

Part = tuple[int, int]
"""A round, and one of its periods."""

Deals = dict[Part, list[tuple[Revision, Deal]]]


class Billing:
    def __init__(self, connection: Connection, start: datetime, end: datetime) -> None:
        self._connection, self._start, self._end = connection, start, end
        self._network = cache(partial(documents.network, connection))
        self.book = book = ledger.read(connection, start, end)
        self._edges = {edge for revisions in book.rounds for edge in revisions[0].span.edges}
        self.planned = self._deals(None)
        self._alike: dict[object, Deals] = {(): self.planned}
        self._billed: dict[str, Deals] = {}

    def check_whole(self) -> None:
        """A difference needs the rounds that it is a difference from."""
        pruned_until = self._connection.scalar(select(state.c.pruned_until))
        if pruned_until is not None and self._start < pruned_until:
            raise Refusal(
                409,
                "no-settlement",
                f"Rounds from before {pruned_until:%Y-%m-%d %H:%M} UTC have been removed, so this would be "
                "incomplete: use the copy that you saved, or raise `retention_days`.",
            )

    def accounts(self, networks: Iterable[str]) -> DealTotals:
        """Empty ones, for all who are in these stored networks."""
        participants: dict[str, None] = {}
        ties: dict[str, Tie] = {}
        for network in map(self._network, dict.fromkeys(networks)):
            participants |= dict.fromkeys(network.participants)
            ties |= {tie.name: tie for tie in network.connections()}
        return DealTotals(participants, list(ties.values()))

    def post(self, accounts: DealTotals, parts: Sequence[Part]) -> None:
        selected: dict[int, list[Deal]] = {}

        def select_from(deals: Deals) -> list[Deal]:
            if id(deals) not in selected:
                selected[id(deals)] = [deal for part in parts for _, deal in deals.get(part, ())]
            return selected[id(deals)]

        accounts.add(select_from(self.planned), lambda name: select_from(self._of(name)))
        # Only the round that lays the schedule down makes units whole: later ones would do so again.
        for revision, deal in (each for part in parts for each in self.planned.get(part, ())):
            losses, round_ = revision.result.unit_losses, revision.round
            if losses and deal.baseline is None and self._network(round_.network).make_whole:
                for name, loss in losses.items():
                    accounts.make_whole(
                        name, loss * deal.hours * 60 / (round_.periods * round_.period_minutes)
                    )

    def unacknowledged(self, parts: Collection[Part]) -> list[str]:
        """Those who are billed for a setpoint that they took part in, and have not accepted."""
        settled = {revision for part in parts for revision, _ in self.planned.get(part, ())}
        doubts = {
            name
            for revision in settled
            for name, answer in revision.answers.items()
            if not (answer.accepted_at or name in revision.result.held or revision.round.ack_s)
        }
        return sorted(doubts)

    def _of(self, name: str) -> Deals:
        """Those who answered in time share the plan's deals."""
        if name not in self._billed:
            late = tuple(
                (id(each), answer.accepted, answer.accepted_at, answer.acknowledged_at, answer.stays)
                for each in self.book.revisions
                if _needs_answer(each, name)
                and not (
                    (answer := each.answers[name]).accepted and answer.accepted_at <= each.round.starts_at
                )
            )
            if late not in self._alike:
                self._alike[late] = self._deals(name)
            self._billed[name] = self._alike[late]
        return self._billed[name]

    def _deals(self, name: str | None) -> Deals:
        inner = (at for at in (*self._edges, *self.book.changes(name)) if self._start < at < self._end)
        hours: dict[tuple[Revision, int, Revision | None, int], float] = defaultdict(float)
        for start, end in pairwise(sorted({self._start, self._end, *inner})):

            def verdict(revision: Revision, start: datetime = start) -> Stand | None:
                """Where no answer is needed of it, a setpoint counts from its issue."""
                return revision.stand(name if name and _needs_answer(revision, name) else None, start)

            before, its_period = None, 0
            for revision in self.book.deals(start, verdict):
                period = revision.span.period_at(start)
                hours[revision, period, before, its_period] += (end - start) / timedelta(hours=1)
                before, its_period = revision, period
        found: Deals = defaultdict(list)
        for (revision, period, before, its_period), length in hours.items():
            baseline = ClearedPeriod(before.result, its_period) if before else None
            deal = Deal(ClearedPeriod(revision.result, period), length, baseline)
            found[revision.round.id, period].append((revision, deal))
        return dict(found)


def _needs_answer(revision: Revision, name: str) -> bool:
    answer = revision.answers.get(name)
    return bool(answer and revision.round.ack_s and (answer.lapsed or name not in revision.result.held))
