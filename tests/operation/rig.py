"""Three RTS-24 areas in a ring, each agent and the coordinator a process of its own."""

import shutil
import signal
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

import numpy as np
import pytest

import gridseam
from gridseam.protocol.admin import MemberChange, Registration
from gridseam.protocol.exchange import DISPATCHED, UNDECIDED
from gridseam.protocol.rounds import OpenRound
from tests.support.agent import Agent, until, write_config
from tests.support.coordinator import Coordinator
from tests.support.power_flow import path_of, power_flow, tables

LOAD_SCALES = {"north": 0.7, "south": 1.0, "east": 1.0}
TIES = {
    "first": (("north", 17), ("south", 3), 150),
    "second": (("south", 13), ("east", 15), 150),
    "third": (("north", 23), ("east", 7), 100),
}
REACTANCE = 0.08
BALANCED = pytest.approx(0, abs=1e-3)
CASE = path_of("gridseam:rts24")


def network(**fallbacks_mw):
    return gridseam.Network(
        areas=[gridseam.Area(name=name, fallback_mw=fallbacks_mw.get(name, {})) for name in LOAD_SCALES],
        ties=[
            gridseam.Tie(
                name=name,
                from_=gridseam.Terminal(area=start[0], bus=start[1]),
                to=gridseam.Terminal(area=end[0], bus=end[1]),
                limit_mw=limit_mw,
                reactance=REACTANCE,
            )
            for name, (start, end, limit_mw) in TIES.items()
        ],
    )


class Rig(ExitStack):
    """`keys` go into every agent's config."""

    def __init__(self, folder, **keys):
        super().__init__()
        self.folder, self._keys, self.agents = folder, keys, {}

    def set_up(self):
        self.coordinator = self.enter_context(Coordinator(self.folder, requests_per_s=1e4))
        self.admin = self.coordinator.admin
        self.admin.set_network(network())
        self.tokens = self.admin.register([Registration(name=name) for name in LOAD_SCALES])
        for name in LOAD_SCALES:
            shutil.copy(CASE, self.folder / f"{name}.m")
            self.agents[name] = self.enter_context(Agent(self.configure(name)))
        self.east = self.agents["east"]

    def configure(self, name):
        model = {"case": f"{name}.m", "load_scale": LOAD_SCALES[name], "cost_segments": 4}
        keys = {"kind": "area", "carry_state": False} | self._keys
        return write_config(self.folder, name, self.coordinator.url, self.tokens[name], model, **keys)

    def restore(self):
        """Undo any fault, and wait until all is well and everyone is at the fallback."""
        if self.coordinator.process.poll() is not None:
            self.coordinator.start()
        for found in self.admin.rounds(100):
            if found.status in UNDECIDED + DISPATCHED and found.ends_at > datetime.now(UTC):
                self.admin.cancel(found.id)
        self.admin.set_network(network())
        for tie in self.admin.deratings():
            self.admin.derate(tie, None)
        for member in self.admin.members():
            self.admin.change(member.name, MemberChange(suspended=False))
            if not member.registered:
                self.tokens[member.name] = self.admin.rotate(member.name)
                self.configure(member.name)
        shutil.copy(CASE, self.folder / "east.m")
        if self.east.process.poll() is not None:
            self.east.start()
        self.set_conditions({})
        for agent in self.agents.values():
            agent.ready()
        self.wait(lambda: all(each["mode"] != "setpoint" for each in self.positions().values()), "fallbacks")
        self.wait(lambda: not self.alarms(), "the alarms to end")

    def wait(self, condition, what):
        return until(condition, lambda: f"{what}. Alarms: {self.admin.alarms()}", pause_s=0.2)

    def open(self, **terms):
        """A round that has begun."""
        request = OpenRound(**{"gate_s": 300, "starts_at": datetime.now(UTC)} | terms)
        return self.admin.open_round(request).id

    def play(self, **terms):
        number = self.open(**terms)
        assert self.settled(number).status == "cleared"
        return number

    def settled(self, number, revision=1):
        """The result, once there is this revision or a later one, and all who are in reach follow it."""

        def look():
            if (found := self.admin.round(number)).status in UNDECIDED or found.revision < revision:
                return None
            result = self.admin.result(number)
            reached = [n for n in self.agents if result.causes.get(n) not in ("silent", "revoked")]
            answered = {each.participant for each in self.admin.participations(number) if each.accepted}
            last = {self.agents[name].get("/v1/rounds?limit=1")[0]["revision"] for name in reached}
            return result if answered.issuperset(reached) and last == {result.revision} else None

        return self.wait(look, f"revision {revision} of round {number}")

    @contextmanager
    def after_easts_offer(self, **terms):
        """A round that stays open for the time of the block: north is paused before it can offer."""
        north = self.agents["north"].process
        north.send_signal(signal.SIGSTOP)
        try:
            number = self.open(**terms)
            self.wait(lambda: self.part(number).digest, "east's offer")
            yield number
        finally:
            north.send_signal(signal.SIGCONT)

    def part(self, number, name="east"):
        return next(each for each in self.admin.participations(number) if each.participant == name)

    def alarms(self):
        return {(alarm.kind, alarm.subject): alarm for alarm in self.admin.alarms()}

    def set_conditions(self, conditions):
        self.east.operator.put(f"{self.east.url}/v1/conditions", json=conditions).raise_for_status()

    def is_ready(self):
        return self.east.operator.get(f"{self.east.url}/readyz").is_success

    def positions(self):
        return {name: agent.get("/v1/dispatch") for name, agent in self.agents.items()}

    def export_mw(self, name):
        return sum(self.agents[name].get("/v1/dispatch")["exports_mw"].values())

    def imbalance_mw(self):
        return sum(map(self.export_mw, self.agents))

    def real_flows_mw(self):
        """On the ties, by PYPOWER on the three grids joined, from nothing but the units' outputs."""
        first = {name: 100 * position for position, name in enumerate(LOAD_SCALES)}
        cases = {name: tables(CASE, scale) for name, scale in LOAD_SCALES.items()}
        for name, case in cases.items():
            for table, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
                case[table][:, :columns] += first[name]
        whole = {key: np.vstack([case[key] for case in cases.values()]) for key in ("bus", "gen", "branch")}
        ties = np.zeros((len(TIES), whole["branch"].shape[1]))
        ties[:, :2] = [[first[area] + bus for area, bus in tie[:2]] for tie in TIES.values()]
        ties[:, 3], ties[:, 10] = REACTANCE, 1
        whole |= {"baseMVA": 100.0, "branch": np.vstack([whole["branch"], ties])}
        outputs = [each["dispatch"]["generation_mw"][0] for each in self.positions().values()]
        flows, _, surplus = power_flow(whole, np.concatenate(outputs))
        assert surplus.sum() == BALANCED
        return dict(zip(TIES, flows[-len(TIES) :], strict=True))

    def assert_flows_are_real(self, result):
        assert not result.unknown_flows
        published = {name: flows[0] for name, flows in result.flows_mw.items()}
        assert self.real_flows_mw() == pytest.approx(published, abs=1e-3)
