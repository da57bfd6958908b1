"""A load balancer between agents and coordinators that can strike at a chosen point of a round."""

import gzip
import hashlib
import random
import re
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

STAGES = ("called", "submitting", "submitted", "clearing", "instructed", "acknowledging", "acknowledged")
"""Each is a message on its way. `clearing` is the receipt for the last offer of the round."""


class Relay:
    def __init__(self, coordinator_urls, names_by_token, seed):
        self.urls, self.names = coordinator_urls, names_by_token
        self.posted = defaultdict(set)  # digests by round and participant
        self.receipts = defaultdict(dict)  # by round, then participant
        self._random, self._lock, self._trap = random.Random(seed), threading.Lock(), None
        self._client = httpx.Client(
            timeout=90, trust_env=False, limits=httpx.Limits(max_keepalive_connections=0)
        )
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), type("Handler", (_Handler,), {"relay": self}))
        self._server.handle_error = lambda *_: None  # killed processes hang up
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        self._client.close()

    def arm(self, stage, strike):
        """`strike(participant, replica)` runs once, while that message is held. True drops the message."""
        self._trap = (stage, strike)

    def forward(self, method, path, headers, body):
        """The coordinator's answer, or None to hang up."""
        name = self.names[headers["Authorization"].split()[1]]
        replica = self._random.randrange(len(self.urls))
        number, action = (
            found.groups() if (found := re.search(r"/rounds/(\d+)/(\w+)", path)) else (0, "inbox")
        )
        if action == "submission":
            self.posted[int(number), name].add(hashlib.sha256(gzip.decompress(body)).hexdigest())
        if self._spring(
            {"submission": "submitting", "acknowledgement": "acknowledging"}.get(action), name, replica
        ):
            return None
        try:
            answer = self._client.request(method, self.urls[replica] + path, headers=headers, content=body)
        except httpx.TransportError:
            return None
        stages = self._reached(action, int(number), name, answer) if answer.is_success else []
        return None if any(self._spring(stage, name, replica) for stage in stages) else answer

    def _reached(self, action, number, name, answer):
        if action == "submission":
            with self._lock:
                self.receipts[number][name] = answer.json()["digest"]
                return ["submitted", "clearing"][: 1 + (len(self.receipts[number]) == len(self.names))]
        if action == "inbox":
            inbox = answer.json()
            return ["called"] * bool(inbox["calls"]) + ["instructed"] * bool(inbox["instructions"])
        return ["acknowledged"]

    def _spring(self, stage, name, replica):
        with self._lock:
            if not self._trap or self._trap[0] != stage:
                return False
            strike, self._trap = self._trap[1], None
        return strike(name, replica)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = self.relay.forward(self.command, self.path, dict(self.headers), body)
        if answer is not None:
            self.send_response(answer.status_code)
            self.send_header("Content-Length", str(len(answer.content)))
            self.end_headers()
            self.wfile.write(answer.content)

    do_POST = do_GET

    def log_message(self, *_):
        pass
