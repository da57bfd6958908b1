"""The solver process: clears one job at a time, and ends when its parent does."""

import gc
import logging
import os
import signal
import threading
import time
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from gridseam.clearing.commitment import Switches
from gridseam.core.errors import GridseamError
from gridseam.core.memory import Memory
from gridseam.core.network import Network
from gridseam.lp.start import Warm
from gridseam.protocol.exchange import HoldCause
from gridseam.protocol.rounds import Result, error_kind
from gridseam.protocol.submission import Submission
from gridseam.round import keep
from gridseam.round.clear import Cleared, clear_round
from gridseam.round.plan import DayPlan
from gridseam_coordinator.rounds.fallbacks import explain_holds, holds
from gridseam_coordinator.solving import snapshot
from gridseam_coordinator.solving.job import Job, JobResult, Residents
from gridseam_serving.children import PipeEnd, parent_pipe
from gridseam_serving.logs import configure_logs
from gridseam_serving.memory import be_killed_first

log = logging.getLogger("gridseam_coordinator.solving.worker")


def solve(job: Job, residents: Residents, memory: Memory | None = None) -> JobResult:
    network = Network.model_validate_json(job.network)
    if job.initial_mw:
        ties = [
            t.model_copy(update={"initial_mw": job.initial_mw.get(t.name, t.initial_mw)})
            for t in network.ties
        ]
        network = network.model_copy(update={"ties": ties})
    wanted = [area.name for area in network.areas if area.resident]
    specs = {name: residents.specs[name] for name in wanted if name in residents.specs}
    if job.displaces and not job.offers and not wanted:
        message = "Nobody made an offer, so the setpoints in force stand."
        return replace(JobResult.failure(job, message, error="other"), asked=False)
    files = job.models
    try:
        if files is None and specs:
            files = snapshot.take(specs, residents.folder)
        models = {**residents.models, **(snapshot.load(files, network.periods, job.times) if files else {})}
        if missing := [name for name in wanted if name not in models]:
            raise GridseamError(f"this replica has no model of {missing[0]!r}: add it to its config")
        offers, equivalents = (
            {name: Submission.decode(body).to_offer() for name, body in bodies.items()}
            for bodies in (job.offers, job.equivalents)
        )
        resident = {name: models[name] for name in wanted}
        for name, inheritance in job.inherited.items():
            if name in resident and job.span:
                resident[name] = inheritance.laid_on(resident[name], job.span)
        began, warm = time.monotonic(), Warm(job.start, memory)

        def clear(network: Network, switches: Switches | None = None) -> Cleared:
            """A clearing that may be followed by another leaves it half of the time."""
            search = job.search.after(time.monotonic() - began)
            if job.earlier and switches is None and search.deadline_s:
                search = search.after(search.deadline_s / 2)
            return clear_round(
                network,
                offers,
                resident=resident,
                held=job.held,
                held_at=job.held_at,
                equivalents=equivalents,
                kept=job.kept,
                hold_faulty=True,
                search=search,
                switches=job.switches or switches,
                warm=warm,
            )

        if job.earlier:
            cleared = keep.clear_again(clear, network, job.earlier, job.untouched, job.past)
        else:
            cleared = keep.clear_from(clear, network, job.baseline_mw) if job.baseline_mw else clear(network)
    except GridseamError as error:
        return JobResult.failure(job, f"The round could not be cleared: {error}", files, error_kind(error))
    held: dict[str, HoldCause] = dict(job.held)
    held |= {name: "unusable" for name in offers if name not in cleared.offers}
    clearing = cleared.clearing
    sentences = (
        *map(_sentence, (clearing.message, *clearing.notes[:5])),
        explain_holds(network, held, job.held_at, job.past),
    )
    fields = clearing.model_dump() | {
        "round": job.round,
        "revision": 0,
        "status": "degraded" if held and clearing.status == "cleared" else clearing.status,
        "message": " ".join(filter(None, sentences)),
        "blurred": cleared.blurred,
    }
    plans = {
        name: DayPlan.of(resident[name], job.span, clearing.setpoints[name], dispatch)
        for name, dispatch in clearing.dispatches.items()
        if job.span and (dispatch.stored_mwh or dispatch.committed)
    }
    result = Result.model_validate(fields | holds(held))
    return JobResult(result, files, cleared.certifying, cleared.bundled, plans, end=warm.end)


def _sentence(text: str) -> str:
    return text and text[0].upper() + text[1:].rstrip(".") + "."


def _receive(parent: PipeEnd, messages: "SimpleQueue[Any]") -> None:
    try:
        while True:
            messages.put(parent.recv())
    except (EOFError, OSError):
        pass
    except Exception:
        log.exception("message not read")
    os._exit(0)  # also in the middle of a solve: nobody is left to take its result


def main() -> None:
    # Ctrl-C and a service manager signal the whole group. The parent decides when this process ends.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
    configure_logs("warning")
    be_killed_first()
    parent = parent_pipe()
    messages: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_receive, args=(parent, messages), daemon=True).start()
    residents: Residents = messages.get()
    memory = Memory()
    gc.freeze()  # so that no collection during a clearing walks all that was imported
    with suppress(OSError):
        parent.send("ready")
        while True:
            job: Job = messages.get()
            try:
                solved = solve(job, residents, memory)
            except Exception as error:
                log.exception("solver failed", extra={"round": job.round})
                solved = JobResult.failure(
                    job, f"The solver failed ({type(error).__name__}): the log has the cause."
                )
            parent.send(solved)


if __name__ == "__main__":
    main()
