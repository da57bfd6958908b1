"""A scripted coordinator on a real socket: it says what a test tells it to, and records what it hears."""

import gzip
import hashlib
import json
import threading
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from gridseam.core.network import Boundary, Feeder, Terminal
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.exchange import Answer, Call, Inbox, Instruction, RoundState
from gridseam.protocol.problem import TYPE_PREFIX
from gridseam.protocol.submission import Submission
from tests.support.agent import until

NAME, BUS, TOKEN = "f1", 5, "participant-" + "abcdefghij" * 4
HOUR = timedelta(hours=1)


def boundary(periods=1, minutes=60):
    tie = Feeder(name=NAME, parent=Terminal(area="tso", bus=BUS), limit_mw=50).connection()
    return Boundary(participant=NAME, ties=[tie], periods=periods, period_minutes=minutes)


def instruction(number, exports, starts_at, *, revision=1, minutes=60, fallback_mw=0.0, **fields):
    """No exports: a withdrawal."""
    periods = len(exports) if exports else 1
    usual = {
        "id": f"setpoint_{number}_{revision}",
        "participant": NAME,
        "round": number,
        "revision": revision,
        "issued_at": datetime.now(UTC),
        "valid_from": starts_at,
        "valid_until": starts_at + timedelta(minutes=minutes * periods),
        "boundary": boundary(periods, minutes),
        "fallback_mw": {BUS: fallback_mw},
        "setpoint": exports and Setpoint(exports_mw={BUS: exports}, prices={BUS: [30.0] * periods}),
    }
    return Instruction(**usual | fields)


@dataclass
class Heard:
    action: str
    round: int
    raw: bytes  # the request line, the headers and the unpacked body
    text: bytes

    @property
    def json(self):
        return json.loads(self.text)

    @property
    def offer(self):
        return Submission.model_validate_json(self.text).to_offer()


class Stub:
    def __init__(self):
        self.token, self.name, self.skew = TOKEN, NAME, timedelta()
        self.calls, self.instructions, self.rounds, self.heard = {}, {}, [], []
        self.script = []  # for the next posts: a status, the code of a 409, "drop" or "lose the reply"
        self.issued, self.ailments = {}, []  # instructions by round and revision; those of the last poll
        self.follows = []  # as the last poll gave them
        self.answers = None  # by round. None: a coordinator that does not tell them
        self.polls, self._cursor, self._change = 0, 0, threading.Condition()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), type("Handler", (_Handler,), {"stub": self}))
        self._server.handle_error = lambda *_: None  # agents hang up on their long polls
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        self.token = None
        self.wake()

    def now(self):
        return datetime.now(UTC) + self.skew

    def wake(self):
        with self._change:
            self._cursor += 1
            self._change.notify_all()

    def call(self, number, starts_at=None, *, stage=1, periods=1, gate_s=300, **fields):
        usual = {
            "id": f"call_{number}_{stage}",
            "round": number,
            "stage": stage,
            "gate_at": self.now() + timedelta(seconds=gate_s),
            "starts_at": starts_at or self.now(),
            "boundary": boundary(periods),
            "fallback_mw": {BUS: 0.0},
        }
        self.calls[number] = call = Call(**usual | fields)
        self.wake()
        return call

    def show_round(self, number, status, starts_at, revision=0):
        times = dict.fromkeys(("opened_at", "gate_at", "starts_at"), starts_at) | {
            "ends_at": starts_at + HOUR
        }
        state = RoundState(
            id=number, status=status, stage=1, revision=revision, periods=1, period_minutes=60, **times
        )
        self.rounds = [state, *(other for other in self.rounds if other.id != number)]

    def instruct(self, given):
        self.calls.pop(given.round, None)
        self.instructions[given.round] = self.issued[given.round, given.revision] = given
        self.wake()
        return given

    def all(self, action, number):
        return [heard for heard in self.heard if (heard.action, heard.round) == (action, number)]

    def wait(self, action, number, count=1):
        until(lambda: len(self.all(action, number)) >= count, lambda: f"{action} {number} in {self.heard}")
        return self.all(action, number)[count - 1]

    def answer(self, given):
        """Instruct, and return whether the agent accepts."""
        count = len(self.all("acknowledgement", given.round)) + 1
        return self.wait("acknowledgement", self.instruct(given).round, count).json["accepted"]

    def inbox(self, after):
        with self._change:
            self.polls += 1
            self._change.wait_for(lambda: str(self._cursor) != after, 20)
            return Inbox(
                cursor=str(self._cursor),
                now=self.now(),
                participant=self.name,
                rounds=self.rounds,
                calls=list(self.calls.values()),
                instructions=list(self.instructions.values()),
                answers=None if self.answers is None else list(self.answers.values()),
            )

    def take(self, heard):
        if heard.action == "submission" and heard.round in self.calls:
            digest = hashlib.sha256(heard.text).hexdigest()
            self.calls[heard.round] = self.calls[heard.round].model_copy(update={"submitted": digest})
        elif heard.action == "acknowledgement":
            self.instructions.pop(heard.round, None)
            if self.answers is not None:
                self.record(self.issued[heard.round, heard.json["revision"]], heard.json["accepted"])

    def record(self, given, accepted):
        self.issued[given.round, given.revision] = given
        answer = Answer(id=given.id, round=given.round, revision=given.revision, accepted=accepted)
        self.answers = (self.answers or {}) | {given.round: answer}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.headers["Authorization"] != f"Bearer {self.stub.token}":
            return self._send(401)
        url = urlsplit(self.path)
        query = parse_qs(url.query)
        if url.path.endswith("/setpoint"):
            number = int(url.path.split("/")[-2])
            latest = max((revision for found, revision in self.stub.issued if found == number), default=0)
            given = self.stub.issued.get((number, int(query.get("revision", [latest])[0])))
            return self._send(200, given.model_dump_json().encode()) if given else self._send(404)
        self.stub.ailments, self.stub.follows = query.get("ailment", []), query.get("follows", [])
        return self._send(200, self.stub.inbox(query.get("after", [None])[0]).model_dump_json().encode())

    def do_POST(self):
        text = self.rfile.read(int(self.headers["Content-Length"]))
        if self.headers["Authorization"] != f"Bearer {self.stub.token}":
            return self._send(401)
        text = gzip.decompress(text) if self.headers["Content-Encoding"] else text
        *_, number, action = urlsplit(self.path).path.split("/")
        heard = Heard(action, int(number), f"{self.requestline}\n{self.headers}".encode() + text, text)
        fate = self.stub.script.pop(0) if self.stub.script else 204
        if fate in (204, "lose the reply"):
            self.stub.take(heard)
        self.stub.heard.append(heard)
        if fate in ("too-late", "already-rejected"):
            self.stub.instructions.pop(heard.round, None)
            return self._send(409, code=fate)
        return None if isinstance(fate, str) else self._send(fate)

    def _send(self, status, body=b"", code="refused"):
        if status >= 300:
            body = json.dumps(
                {"type": TYPE_PREFIX + code, "title": "Refused", "status": status, "detail": "As scripted."}
            ).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Location", self.stub.url + "/v1/rounds/0/elsewhere")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
