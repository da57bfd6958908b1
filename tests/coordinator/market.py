"""Three areas with straight-line costs, whose clearing can be worked out by hand.

    north (10/MWh) --50 MW--> south (30/MWh) <--20 MW-- east (20/MWh)

Both ties fill. The cost is 9000 + 10 * 50 - 30 * 70 + 20 * 20 = 7800 an hour.
"""

import json
import queue
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from sqlalchemy import create_engine

from gridseam.core.network import Network
from gridseam.protocol.admin import MemberChange
from gridseam.protocol.exchange import Inbox, Instruction
from gridseam.protocol.rounds import OpenRound

PRICES = {"north": 10, "south": 30, "east": 20}
BUSES = {"north": 1, "south": 2, "east": 3}
EXPORTS = {"north": 50, "south": -70, "east": 20}
COST = 7800


def tie(name, sender, limit_mw, receiver="south"):
    ends = {"from": {"area": sender, "bus": BUSES.get(sender, 1)}, "to": {"area": receiver, "bus": 2}}
    return {"name": name, "limit_mw": limit_mw, "controllable": True} | ends


def network(east_fallback_mw=0.0, **terms):
    areas = [
        {"name": "north"},
        {"name": "south", "fallback_mw": {2: -east_fallback_mw}},
        {"name": "east", "fallback_mw": {3: east_fallback_mw}},
    ]
    return Network.model_validate(
        {"areas": areas, "ties": [tie("ns", "north", 50), tie("es", "east", 20)]} | terms
    )


def offer(name, low=-100.0, high=100.0, *, price=None, periods=1, exact=True, **keys):
    """Any export from `low` to `high`, at 3000 + price * export. An inexact one could go on to ±100."""
    price = PRICES[name] if price is None else price
    period = {
        "coordinates": [{"kind": "export", "bus": BUSES.get(name, 1)}],
        "vertices": [[mw, 3000.0 + price * mw] for mw in (low, high)],
        "halfspaces": [[-price, 1, 3000], [1, 0, -100], [-1, 0, -100]],
        "exact": exact,
    }
    return {"periods": [period] * periods} | keys


def code(response):
    """The status and problem code of a refusal."""
    assert response.headers.get("content-type") == "application/problem+json", response.text
    return response.status_code, response.json()["type"].rpartition(":")[2]


def engine_of(market):
    return create_engine(market.coordinator.database.replace("postgresql:", "postgresql+psycopg:"))


class Participant:
    def __init__(self, coordinator, name, token):
        self.name, self.token, self.http = name, token, coordinator.client(token)

    def inbox(self, **query):
        return Inbox.model_validate_json(self.http.get("/v1/inbox", params=query).raise_for_status().content)

    def submit(self, round_id, body=None):
        return self.http.post(f"/v1/rounds/{round_id}/submission", json=body or offer(self.name))

    def decline(self, round_id):
        return self.http.post(f"/v1/rounds/{round_id}/decline")

    def instruction(self, round_id):
        response = self.http.get(f"/v1/rounds/{round_id}/setpoint").raise_for_status()
        return Instruction.model_validate_json(response.content)

    def export(self, round_id):
        return self.instruction(round_id).setpoint.exports_mw[BUSES[self.name]][0]

    def answer(self, round_id, accepted=True, revision=1, **keys):
        body = {"revision": revision, "accepted": accepted} | keys
        return self.http.post(f"/v1/rounds/{round_id}/acknowledgement", json=body)


class Market:
    """Puts a coordinator in a known state, whatever an earlier test left."""

    def __init__(self, coordinator):
        self.coordinator, self.admin = coordinator, coordinator.admin
        for schedule in self.admin.schedules():
            self.admin.end_schedule(schedule.name)
        coordinator.cancel_live_rounds()
        self.admin.set_network(network())
        for outage in self.admin.outages():
            self.admin.end_outage(outage.id)
        for name in PRICES:
            self.admin.change(name, MemberChange(suspended=False, callback_url=None))
        self.all = [Participant(coordinator, name, self.admin.rotate(name)) for name in PRICES]
        self.north, self.south, self.east = self.all
        for participant in self.all:
            for instruction in participant.inbox().instructions:
                participant.answer(instruction.round, revision=instruction.revision).raise_for_status()
        self.http = coordinator.client(coordinator.token)
        self.settled = coordinator.settled

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for holder in (self, *self.all):
            holder.http.close()

    def open(self, gate_s=3600, **keys):
        return self.admin.open_round(OpenRound(gate_s=gate_s, **keys)).id

    def play(self, offers=None, **keys):
        """A whole round. `offers` replace the usual ones by name; None declines."""
        round_id = self.open(**keys)
        for participant in self.all:
            body = (offers or {}).get(
                participant.name, offer(participant.name, periods=keys.get("periods", 1))
            )
            response = participant.submit(round_id, body) if body else participant.decline(round_id)
            assert response.is_success, response.text
        return self.settled(round_id)


class Receiver:
    """Takes pushes on loopback. `reply(count)` gives a status and headers, or None to hang."""

    def __init__(self, reply=lambda count: (202, {}), tls=None):
        self.pushes, self.count, self._closing = queue.Queue(), 0, threading.Event()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                receiver.count += 1
                answer = reply(receiver.count)
                receiver.pushes.put(({key.lower(): value for key, value in self.headers.items()}, body))
                if answer is None:
                    receiver._closing.wait()
                    return
                self.send_response(answer[0])
                for key, value in (answer[1] | {"content-length": "0"}).items():
                    self.send_header(key, value)
                self.end_headers()

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 512

        self._server = Server(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}/v1/push"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def next(self):
        """The headers, bytes and JSON of the next push."""
        headers, body = self.pushes.get(timeout=120)
        return headers, body, json.loads(body)
