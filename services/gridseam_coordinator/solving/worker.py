"""The solver process: clears one job at a time, and ends when its parent does."""

import gc
import logging
import os
import pickle
import signal
import sys
import threading
from collections.abc import Collection
from queue import SimpleQueue
from typing import Any

from gridseam.clearing import Clearing, clear
from gridseam.errors import GridseamError
from gridseam.network import Network
from gridseam.protocol.exchange import Hold
from gridseam.protocol.rounds import Result
from gridseam.protocol.submission import Submission
from gridseam_coordinator.rounds.fallbacks import explain_holds
from gridseam_coordinator.solving import snapshot
from gridseam_coordinator.solving.isolation import clear_around_faults
from gridseam_coordinator.solving.job import HEADER_BYTES, Job, Outcome, Residents
from gridseam_serving.logs import configure_logs

log = logging.getLogger("gridseam_coordinator.solving.worker")


def solve(job: Job, residents: Residents) -> Outcome:
    network = Network.model_validate_json(job.network)
    wanted = [area.name for area in network.areas if area.resident]
    specs = {name: residents.specs[name] for name in wanted if name in residents.specs}
    files = job.models
    try:
        if files is None and specs:
            files = snapshot.take(specs, residents.folder)
        models = {**residents.models, **(snapshot.load(files, network.periods) if files else {})}
        if missing := [name for name in wanted if name not in models]:
            raise GridseamError(f"this replica has no model of {missing[0]!r}: add it to its config")
        offers = {name: Submission.decode(body).to_offer() for name, body in job.offers.items()}
        resident = {name: models[name] for name in wanted}

        def clear_without(absent: Collection[str]) -> Clearing:
            present = dict(offers)
            for name in absent:
                del present[name]
            return clear(network, present, resident=resident, held=(*job.held, *absent))

        clearing, aside = clear_around_faults(offers, clear_without)
    except GridseamError as error:
        return Outcome.failure(job, f"The round could not be cleared: {error}", files)
    held: dict[str, Hold] = {**job.held, **dict.fromkeys(aside, "unusable")}
    fields = clearing.model_dump() | {
        "round": job.round,
        "revision": 0,
        "status": "degraded" if held and clearing.status == "cleared" else clearing.status,
        "message": " ".join(filter(None, (_sentence(clearing.message), explain_holds(network, held)))),
        "held": held,
    }
    return Outcome(Result.model_validate(fields), files)


def _sentence(text: str) -> str:
    return text and text[0].upper() + text[1:].rstrip(".") + "."


def _receive(messages: "SimpleQueue[bytes]") -> None:
    stream = sys.stdin.buffer
    while len(header := stream.read(HEADER_BYTES)) == HEADER_BYTES:
        messages.put(stream.read(int.from_bytes(header)))
    os._exit(0)  # also in the middle of a solve: nobody is left to take its result


def main() -> None:
    # Ctrl-C and a service manager signal the whole group. The parent decides when this process ends.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not enter the replies
    configure_logs("warning")
    messages: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_receive, args=(messages,), daemon=True).start()

    def reply(value: Any) -> None:
        data = pickle.dumps(value)
        try:
            replies.write(len(data).to_bytes(HEADER_BYTES) + data)
            replies.flush()
        except OSError:
            os._exit(0)

    residents: Residents = pickle.loads(messages.get())
    gc.freeze()  # so that no collection during a clearing walks all that was imported
    reply("ready")
    while True:
        job: Job = pickle.loads(messages.get())
        try:
            reply(solve(job, residents))
        except Exception as error:
            log.exception("solver failed", extra={"round": job.round})
            reply(Outcome.failure(job, f"The solver failed ({type(error).__name__}): the log has the cause."))


if __name__ == "__main__":
    main()
