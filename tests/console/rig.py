"""Three areas whose clearing can be worked out by hand, under names that try to be code.

    NORTH (10/MWh) --50 MW--> south (30/MWh) <--20 MW of 80-- EAST (20/MWh, 20 MW to give)

North's tie fills. The cost is 9000 + 10 * 50 - 30 * 70 + 20 * 20 = 7800 an hour.
"""

import html
import json
import re

import httpx

from gridseam.core.network import Network
from gridseam.protocol.admin import MemberChange
from gridseam.protocol.rounds import OpenRound

NORTH, SOUTH, EAST = "<img src=x onerror=alert(1)>", "south", '=HYPERLINK("x")&\'%{x}'
TIE = "</script><a href='/x'>ns</a>"
PRICES = {NORTH: 10, SOUTH: 30, EAST: 20}
BUSES = {NORTH: 1, SOUTH: 2, EAST: 3}


def network():
    def tie(name, start, end, limit_mw):
        ends = {key: {"area": area, "bus": BUSES[area]} for key, area in (("from", start), ("to", end))}
        return {"name": name, "limit_mw": limit_mw, "controllable": True} | ends

    ties = [tie(TIE, NORTH, SOUTH, 50), tie("se", SOUTH, EAST, 80)]
    return Network.model_validate({"areas": [{"name": name} for name in PRICES], "ties": ties})


def offer(name, low=-100.0, high=None, *, periods=1, bus=None, price=None, exact=True):
    high = (20.0 if name == EAST else 100.0) if high is None else high
    price = PRICES[name] if price is None else price
    period = {
        "coordinates": [{"kind": "export", "bus": bus or BUSES[name]}],
        "vertices": [[mw, 3000.0 + price * mw] for mw in (low, high)],
        "halfspaces": [] if exact else [[-price, 1, 3000], [1, 0, -100], [-1, 0, -100]],
        "exact": exact,
    }
    return {"periods": [period] * periods}


class Areas:
    """Puts a coordinator in a known state, and plays its participants."""

    def __init__(self, coordinator):
        self.coordinator, self.admin, self.http = coordinator, coordinator.admin, coordinator.client()
        coordinator.cancel_live_rounds()
        self.admin.set_network(network())
        for outage in self.admin.outages():
            self.admin.end_outage(outage.id)
        for name in PRICES:
            self.admin.change(name, MemberChange(suspended=False, callback_url=None))
        self.tokens = {name: self.admin.rotate(name) for name in PRICES}

    def post(self, name, round_id, what, body):
        headers = {"Authorization": f"Bearer {self.tokens[name]}"}
        self.http.post(f"/v1/rounds/{round_id}/{what}", json=body, headers=headers).raise_for_status()

    def submit(self, name, round_id, body=None):
        self.post(name, round_id, "submission", body or offer(name))

    def accept(self, name, round_id):
        self.post(name, round_id, "acknowledgement", {"revision": 1, "accepted": True})

    def play(self, offers=None, periods=1, **keys):
        """`offers` replace the usual ones by name; None declines."""
        round_id = self.admin.open_round(OpenRound(gate_s=3600, periods=periods, **keys)).id
        for name in PRICES:
            body = (offers or {}).get(name, offer(name, periods=periods))
            self.post(name, round_id, "submission" if body else "decline", body or {})
        return self.coordinator.settled(round_id)


class Visit(httpx.Client):
    """A browser that runs no script."""

    def __init__(self, url, token=None, verify=False):
        super().__init__(base_url=url, trust_env=False, timeout=120, verify=verify)
        self.proof = ""
        if token:
            self.signed_in = self.post("/console/sign-in", data={"token": token})
            assert self.signed_in.status_code == 303, self.signed_in.text
            self.proof = re.search(r'name="proof" value="(\w+)"', self.get("/console/").text)[1]

    def __enter__(self):
        """Signing in has opened it already."""
        return self

    def act(self, path, **fields):
        return self.post(f"/console/{path}", data={"proof": self.proof} | fields)

    def read(self, path, **query):
        return words(self.get(f"/console/{path}", params=query).raise_for_status().text)

    @property
    def is_signed_in(self):
        return self.get("/console/").status_code == 200


def words(page):
    """What a reader sees of a page."""
    page = re.sub(r"<(script|style|title)\b.*?</\1>", " ", page, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).replace("\N{MINUS SIGN}", "-").split())


def figures(page):
    """By title. Of several with one title, the first."""
    found = re.findall(r"<h3>([^<]*)</h3>(?:(?!<h3>).)*?data-figure='([^']*)'", page, flags=re.S)
    return {html.unescape(title): json.loads(text) for title, text in reversed(found)}


def trace(figure, name):
    return next(each for each in figure["data"] if each.get("name") == name)
