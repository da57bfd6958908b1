"""Record a database and its messages as a new compatibility fixture. Run it once for each release.

    python -m tests.coordinator.record_fixtures tests/coordinator/fixtures/VERSION

A fixture that has been released is never changed: it stands for what users have on their disks.
"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.coordinator.market import network, offer
from tests.support.coordinator import Coordinator

TOKENS = {name: f"not-a-secret-{name}".ljust(32, "0") for name in ("admin", "north", "south", "east")}
RESIDENT = {"own": {"case": "own.m"}}
OWN_CASE = """function mpc = own
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 10 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 50 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 7 0];
"""


def record(coordinator):
    """Round 1 is revised after a rejection. Round 2 is left open, with two of its three offers."""
    messages = []

    def send(who, method, path, body=None):
        text = None if body is None else json.dumps(body)
        with coordinator.client(TOKENS[who]) as http:
            response = http.request(method, f"/v1/{path}", content=text).raise_for_status()
        reply = response.json() if response.content else None
        messages.append(
            {
                "who": who,
                "method": method,
                "path": path,
                "body": text,
                "status": response.status_code,
                "reply": reply,
            }
        )

    wanted = network().model_dump(mode="json", exclude_defaults=True)
    wanted["areas"].append({"name": "own", "resident": True})
    send("admin", "PUT", "network", wanted)
    names = list(TOKENS)[1:]
    send("admin", "POST", "participants", {"participants": [{"name": n, "token": TOKENS[n]} for n in names]})
    send("admin", "PUT", "deratings/es", {"limit_mw": 15})
    opening = {"version": 1, "gate_s": 3600, "starts_at": "2999-01-01T00:00:00Z"}
    send("admin", "POST", "rounds", opening)
    send("north", "GET", "inbox")
    for name in names:
        send(name, "POST", "rounds/1/submission", offer(name))
    send("admin", "GET", "rounds/1?wait_s=60")
    send("north", "GET", "inbox")
    send("east", "POST", "rounds/1/acknowledgement", {"version": 1, "revision": 1, "accepted": False})
    send("admin", "GET", "rounds/1?wait_s=60")
    send("admin", "POST", "rounds", opening)
    for name in names[:2]:
        send(name, "POST", "rounds/2/submission", offer(name))
    for path in ("result", "result?revision=1", "settlement", "participants", "network"):
        send("admin", "GET", f"rounds/1/{path}")
    send("admin", "GET", "audit?round=1")
    send("east", "GET", "rounds/1/setpoint")
    return messages


def main(target):
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "own.m").write_text(OWN_CASE)
        with Coordinator(folder, token=TOKENS["admin"], resident=RESIDENT) as coordinator:
            messages = record(coordinator)
            coordinator.stop()
        with closing(sqlite3.connect(Path(folder, "gridseam.db"))) as database:
            (target / "database.sql").write_text("\n".join(database.iterdump()) + "\n")
    (target / "messages.jsonl").write_text("".join(json.dumps(message) + "\n" for message in messages))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
