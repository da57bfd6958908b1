"""Light clients: the requests of real agents, without their models, checks and stores.

Each has its own token, and its own connection for polls. It replays one of a hundred real offers, and accepts
any setpoint. Posts share a few connections, which keeps 10,000 clients within the limit on open files.
"""

import asyncio
import gc
import json
import sys
import time
from datetime import datetime
from functools import cache
from urllib.parse import urlencode, urlsplit

import gridseam
from benchmarks.load.real import feeder
from gridseam.protocol.submission import Submission, compress
from gridseam_agent.client import WAIT_S
from gridseam_agent.polling import ANSWERING_S
from gridseam_serving.sockets import allow_many_connections

OFFERS = 100
_POSTING = 200
_BUS = 987654321  # stands for the client's own


_read_case = cache(gridseam.read_case)


@cache
def real_offer(case, number):
    parent = {"area": "tso", "bus": _BUS}
    network = gridseam.Network(
        areas=[{"name": "tso"}], feeders=[{"name": "f", "parent": parent, "limit_mw": 5}], period_minutes=5
    )
    offer = gridseam.project(feeder(_read_case(case), number), network.boundary("f"))
    return Submission.from_offer(offer).model_dump_json(exclude_none=True)


class Line:
    """One connection, which is opened when it is needed."""

    def __init__(self, url):
        self._address, self._streams, self._request = urlsplit(url), None, b""

    async def send(self, token, path, body=None, encoding="identity"):
        head = f"{'GET' if body is None else 'POST'} /v1/{path} HTTP/1.1\r\nHost: {self._address.netloc}\r\n"
        head += f"Authorization: Bearer {token}\r\n"
        if body is not None:
            head += f"Content-Type: application/json\r\nContent-Encoding: {encoding}\r\n"
            head += f"Content-Length: {len(body)}\r\n"
        self._request = f"{head}\r\n".encode() + (body or b"")
        await self._write()

    async def _write(self):
        if not self._streams:
            self._streams = await asyncio.open_connection(self._address.hostname, self._address.port)
        self._streams[1].write(self._request)

    async def answer(self):
        try:
            head = (await self._streams[0].readuntil(b"\r\n\r\n")).lower()
        except (asyncio.IncompleteReadError, ConnectionError):  # the coordinator has closed it as idle
            self.close()
            await self._write()
            head = (await self._streams[0].readuntil(b"\r\n\r\n")).lower()
        length = head.partition(b"content-length:")[2].partition(b"\r")[0]
        body = await self._streams[0].readexactly(int(length or 0))
        assert head.startswith(b"http/1.1 2"), body
        return json.loads(body or b"null")

    def close(self):
        if self._streams:
            self._streams[1].close()
        self._streams = None


class Client:
    def __init__(self, url, token, offer, posting, released):
        self._polls, self._posting = Line(url), posting
        self._token, self._offer, self._released = token, offer, released
        self._cursor, self._follows, self._answered = None, {}, set()

    async def connect(self):
        await self._poll()
        self._cursor = (await self._polls.answer())["cursor"]
        await self._poll()

    async def run(self):
        while True:
            inbox = await self._polls.answer()
            self._cursor = inbox["cursor"]
            await self._poll_and_accept(inbox["instructions"])
            for call in inbox["calls"]:
                if call["id"] not in self._answered:
                    self._answered.add(call["id"])
                    (bus,) = call["fallback_mw"]
                    body = compress(self._offer.replace(str(_BUS), bus).encode())
                    await self._post(f"rounds/{call['round']}/submission", body, "gzip")

    async def _poll_and_accept(self, instructions):
        """The release's agent polls at once. Today's first awaits its answers, to tell what it follows."""
        answers = [asyncio.create_task(self._accept(given)) for given in instructions]
        if answers and not self._released:
            await asyncio.wait(answers, timeout=ANSWERING_S)
        is_early = not all(answer.done() for answer in answers)
        await self._poll()
        await asyncio.gather(*answers)
        if is_early and not self._released:
            self._polls.close()
            await self._poll()

    async def _accept(self, given):
        answer = json.dumps({"revision": given["revision"], "accepted": True})
        await self._post(f"rounds/{given['round']}/acknowledgement", answer.encode())
        start, end = (datetime.fromisoformat(given[key]).timestamp() for key in ("valid_from", "valid_until"))
        self._follows[given["round"]] = end, f"{given['id']},{given['round']},{start:.6f},1,5.0"

    async def _poll(self):
        query = {"sent_at": f"{time.time():.6f}"}
        if self._cursor:
            query |= {"after": self._cursor, "wait_s": WAIT_S}
        if not self._released:
            query["follows"] = [text for end, text in self._follows.values() if end > time.time()] or "none"
        await self._polls.send(self._token, f"inbox?{urlencode(query, doseq=True)}")

    async def _post(self, *request):
        line = await self._posting.get()
        await line.send(self._token, *request)
        await line.answer()
        self._posting.put_nowait(line)


async def serve(url, tokens, case, released, **_):
    allow_many_connections()
    gc.disable()
    posting = asyncio.Queue()
    for _ in range(_POSTING):
        posting.put_nowait(Line(url))
    clients = [
        Client(url, token, real_offer(case, int(name[1:]) % OFFERS), posting, released)
        for name, token in tokens.items()
    ]
    async with asyncio.TaskGroup() as running:
        tasks = []
        for at in range(0, len(clients), _POSTING):
            await asyncio.gather(*(client.connect() for client in clients[at : at + _POSTING]))
            tasks += [running.create_task(client.run()) for client in clients[at : at + _POSTING]]
        print("{}", flush=True)
        ended = asyncio.Event()  # on no thread, which would keep a failed process alive
        asyncio.get_running_loop().add_reader(sys.stdin, ended.set)
        await ended.wait()
        for task in tasks:
            task.cancel()


if __name__ == "__main__":
    asyncio.run(serve(**json.loads(input())))
