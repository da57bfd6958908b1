"""A study's round over HTTP, read back from the coordinator and from the agents' own records."""

import time
from collections.abc import Mapping

from gridseam.core.errors import InfeasibleError, SolverError
from gridseam.core.setpoint import Focus
from gridseam.projection.effort import Effort
from gridseam.protocol.rounds import OpenRound, Refinement, Result
from gridseam.scenario import Study
from gridseam.study.outcome import Outcome, Progress, blame, undeliverable
from gridseam.study.rounds import Rounds
from gridseam_cli.local.host import Account
from gridseam_cli.local.services import running

# A study waits for everyone, so that its result never depends on the speed of the machine.
_GATE_S = 7 * 86400
_MAX_FOCUS = 16


def play_on_services(study: Study, effort: Effort, focus: Focus, progress: Progress) -> Rounds:
    """The same as `play_in_process`, through a coordinator and agents in processes of their own."""
    start = time.perf_counter()
    with running(study, effort, focus, progress) as services:
        top = set(services.levels.top.participants)
        request = OpenRound(
            gate_s=_GATE_S,
            mip_gap=study.plan.mip_gap,
            mip_nodes=study.plan.mip_nodes,
            refine=Refinement(**study.refine.model_dump()) if study.refine else None,
            focus={name: list(points[:_MAX_FOCUS]) for name, points in focus.items() if name in top},
        )
        state = services.play(request)
        rounds = _read(services.admin.result(state.id), services.accounts(state.id))
        rounds.wall_seconds = time.perf_counter() - start
    return rounds


def _read(result: Result, accounts: Mapping[str, Account]) -> Rounds:
    """A service carries on without a participant that fails. A study stops, and says why."""
    rounds = Rounds()
    for name, account in accounts.items():
        for sent in account.report.offers:
            if sent.problem is None:
                rounds.count_upload(name, sent.bytes, sent.seconds)
            elif isinstance(error := blame(name, sent.problem.error()), InfeasibleError):
                return Rounds(refusal=str(error))
            else:
                raise error
    for name, account in accounts.items():
        if rejection := account.report.error():
            raise undeliverable(name, rejection)
    offers = {name: account.offer for name, account in accounts.items() if account.offer}
    clearing = result.clearing()
    if result.held or result.status not in ("cleared", "infeasible", "unresolved"):
        raise SolverError(f"the round ended as {result.status}: {result.message}")
    dispatches = {name: each.report.dispatch for name, each in accounts.items() if each.report.dispatch}
    verdicts = {name: each.report.setpoints[-1] for name, each in accounts.items() if each.report.setpoints}
    forgone = {
        name: verdict.forgone_profit for name, verdict in verdicts.items() if offers[name].may_forgo_profit
    }
    rounds.best = Outcome(clearing, offers, dict(clearing.dispatches) | dispatches, forgone)
    return rounds
