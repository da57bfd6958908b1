"""Rounds with one SIGKILL each, and the checks that nothing was lost or done twice."""

import random
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

import gridseam
from gridseam.protocol.admin import Registration
from gridseam.protocol.rounds import OpenRound
from gridseam_cli.admin.client import Unreachable
from tests.faults.relay import Relay
from tests.support.agent import Agent, until, write_config
from tests.support.coordinator import Coordinator
from tests.support.docs import free_port

STEP, MOST_ROUNDS = timedelta(hours=3), 600
FEEDERS = {"pushed": 3, "polling": 19}
NETWORK = gridseam.Network(
    areas=[gridseam.Area(name="tso", resident=True)],
    feeders=[
        gridseam.Feeder(name=name, parent=gridseam.Terminal(area="tso", bus=bus), limit_mw=5)
        for name, bus in FEEDERS.items()
    ],
)


class Campaign(ExitStack):
    """With `postgres`, two coordinator replicas share a database on it."""

    def __init__(self, folder, seed, postgres=None):
        super().__init__()
        self.folder, self.seed, self.postgres, self.random = folder, seed, postgres, random.Random(seed)
        self.played = []

    def set_up(self):
        database = self.postgres and self.postgres.new_database()
        settings = {"resident": {"tso": {"case": "gridseam:rts24"}}, "lease_s": 2}
        self.replicas = [
            self.enter_context(Coordinator(self.folder, database, free_port(), **settings))
            for _ in range(2 if database else 1)
        ]
        self.admin = self.replicas[0].admin
        self.admin.set_network(NETWORK)
        ports = {name: free_port() for name in FEEDERS}
        callback = f"http://127.0.0.1:{ports['pushed']}/v1/push"
        tokens = self.admin.register(
            [Registration(name="pushed", callback_url=callback), Registration(name="polling")]
        )
        urls, names = (
            [replica.url for replica in self.replicas],
            {token: name for name, token in tokens.items()},
        )
        self.relay = self.enter_context(closing(Relay(urls, names, self.seed)))
        self.agents = {}
        for name, token in tokens.items():
            model = {"case": "gridseam:feeder13"}
            config = write_config(
                self.folder, name, self.relay.url, token, model, port=ports[name], keep_rounds=1000
            )
            self.agents[name] = self.enter_context(Agent(config))
        self.grids = gridseam.read_case("gridseam:rts24"), gridseam.read_case("gridseam:feeder13")
        self._forecast_loads()

    def play(self, victim, stage):
        """One round, in which the `agent`, `coordinator` or `database` that handles a message dies."""
        joint_cost, starts_at = self._joint_cost(), self.first_start + len(self.played) * STEP
        # The kill comes while the message is held, or a moment after it is let through.
        delay_s, drop = self.random.choice([(0, True), (0, False), (self.random.uniform(0, 0.05), False)])
        restarts, struck = [], threading.Event()

        def kill(name, replica):
            time.sleep(delay_s)
            target = {"agent": self.agents[name], "coordinator": self.replicas[replica]}.get(victim)
            (target.kill if target else self.postgres.stop)()
            restarts.append((target or self.postgres).start)
            struck.set()

        def strike(name, replica):
            killer = threading.Thread(target=kill, args=(name, replica))
            killer.start()
            if not delay_s:
                killer.join()
            return drop

        self.relay.arm(stage, strike)
        request = OpenRound(gate_s=900, key=f"kill {len(self.played)}", starts_at=starts_at)
        with suppress(Unreachable):
            self.admin.open_round(request)
        until(
            lambda: struck.is_set() or (self._try(self.admin.open_round, request) and struck.wait(1)), stage
        )
        restarts[0]()
        number = until(lambda: self._try(self.admin.open_round, request)).id
        until(lambda: self._done(number), lambda: f"round {number} after {victim} died at {stage}")
        self.played.append((number, joint_cost))
        self.check_round(number, joint_cost)

    def check_round(self, number, joint_cost):
        found, result = self.admin.round(number), self.admin.result(number)
        assert (found.status, found.revision) == ("cleared", 1)
        assert result.cost == pytest.approx(joint_cost, rel=1e-8)
        actions = Counter(entry.action for entry in self.admin.audit(round_id=number))
        assert actions["result"] == 1
        for part in self.admin.participations(number):
            name = part.participant
            assert self.relay.posted[number, name] == {part.digest}, "one offer, however often it was posted"
            assert self.relay.receipts[number].get(name, part.digest) == part.digest
            assert (part.uploads, part.accepted) == (1, True)
            [applied] = self.agents[name].get(f"/v1/rounds/{number}")["setpoints"]
            assert gridseam.Setpoint(**applied["instruction"]["setpoint"]) == result.setpoints[name]
            assert applied["dispatch"]["cost"] == pytest.approx(result.costs[name], rel=1e-6, abs=1e-6)

    def check_all(self):
        """Later kills have not undone or repeated anything."""
        numbers = [number for number, _ in self.played]
        assert [found.id for found in reversed(self.admin.rounds(1000))] == numbers
        for number, joint_cost in self.played:
            self.check_round(number, joint_cost)
        for agent in self.agents.values():
            feed = agent.get("/v1/setpoints?limit=1000")
            assert [(entry["sequence"], entry["instruction"]["round"]) for entry in feed] == list(
                enumerate(numbers, 1)
            )
            # A kill can fall between the commit and its log line, so a line may be missing but never doubled.
            assert max(Counter(event["round"] for event in agent.events("setpoint accepted")).values()) == 1
            assert not agent.events("work failed")

    def _forecast_loads(self):
        """Each round has its own time and loads, so that a stale offer or setpoint shows."""
        self.first_start = datetime.now(UTC).replace(microsecond=0) + timedelta(days=1)
        self.scales = {name: [self.random.uniform(0.5, 1) for _ in range(MOST_ROUNDS)] for name in FEEDERS}
        clock = {"starts_at": self.first_start.isoformat(), "period_minutes": STEP.total_seconds() / 60}
        for name, agent in self.agents.items():
            forecast = {"forecast": clock | {"load_scale": self.scales[name]}}
            agent.ready().operator.put(f"{agent.url}/v1/conditions", json=forecast).raise_for_status()

    def _joint_cost(self):
        models, feeder = {"tso": gridseam.AreaModel(self.grids[0])}, gridseam.FeederModel(self.grids[1])
        for name, scales in self.scales.items():
            models[name] = replace(feeder, load_scale=scales[len(self.played)])
        return gridseam.solve_jointly(NETWORK, models).cost

    def _done(self, number):
        """Each replica is asked, so that each has found its database again."""
        views = [self._try(replica.admin.round, number, 2, "acknowledged") for replica in self.replicas]
        return all(
            view and view.status not in ("open", "clearing") and not view.unacknowledged for view in views
        )

    @staticmethod
    def _try(call, *arguments):
        with suppress(Unreachable):
            return call(*arguments)
        return None
