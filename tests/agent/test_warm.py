"""Warm uploads between a real agent and a real coordinator, over a sequence of rounds."""

import hashlib
import shutil
import sqlite3
from contextlib import closing

import pytest

import gridseam
from gridseam.protocol.admin import Registration
from gridseam.protocol.rounds import OpenRound
from gridseam.protocol.submission import Submission
from tests.agent.site import Site
from tests.agent.stub import NAME
from tests.support.agent import until
from tests.support.coordinator import Coordinator

CASE = "gridseam:rts24"
TIES = [
    {"name": f"t{bus}", "from": {"area": NAME, "bus": bus}, "to": {"area": "grid", "bus": bus}}
    | {"limit_mw": 150, "reactance": 0.1}
    for bus in (3, 13, 23)
]
NETWORK = gridseam.Network.model_validate(
    {"areas": [{"name": "grid", "resident": True}, {"name": NAME}], "ties": TIES, "security": {}}
)
CONSENT = {"form": "factored", "outage_factors": True}


class Pair:
    def __init__(self, coordinator, site):
        self.coordinator, self.site, self.load_mw = coordinator, site, 100.0
        coordinator.admin.set_network(NETWORK)
        self.token = coordinator.admin.register([Registration(name=NAME)])[NAME]
        self.database = coordinator.folder / "gridseam.db"

    def start_agent(self, **keys):
        self.site.stop()
        self.site.configure(self.token, {"case": CASE, "load_scale": 0.6}, kind="area", **CONSENT | keys)
        self.site.start()

    def play(self, **conditions):
        """A round with more load. Both sides must have the same offer; returns the agent's record of it."""
        self.load_mw += 10
        conditions["loads"] = [{"bus": 5, "load_mw": self.load_mw}]
        self.site.operator.put("/v1/conditions", json=conditions).raise_for_status()
        number = self.coordinator.admin.open_round(OpenRound(gate_s=600)).id
        assert self.coordinator.settled(number, "acknowledged").status == "cleared"
        path = f"/v1/rounds/{number}"
        [sent] = until(lambda: [each for each in self.site.get(path)["offers"] if each["delivered"]])
        with self.coordinator.client(self.token) as http:
            text = http.get(f"{path}/submission").content
        assert text == self.site.operator.get(f"{path}/submission").content
        [part] = self.coordinator.admin.participations(number)
        assert (part.uploads, part.upload_bytes) == (1, sent["bytes"])
        assert part.digest == sent["digest"] == hashlib.sha256(text).hexdigest()
        assert Submission.model_validate_json(text).outages.admittance.size > 500
        assert "submission-refused" not in {entry.action for entry in self.coordinator.admin.audit()}
        self.coordinator.admin.cancel(number)  # or the next loads would have it offered again
        return sent

    def expire(self, last):
        """Restart the coordinator, whose retention then removes the rounds up to this one."""
        self.coordinator.stop()
        with closing(sqlite3.connect(self.database)) as database, database:
            past = "starts_at = '2001-01-01 00:00:00.000000', ends_at = '2001-01-01 01:00:00.000000'"
            database.execute(f"UPDATE rounds SET {past} WHERE id <= ?", [last])
        self.coordinator.start()
        until(lambda: all(each.id > last for each in self.coordinator.admin.rounds()), "retention")


@pytest.fixture
def pair(tmp_path):
    resident = {"grid": {"case": CASE, "load_scale": 0.7}}
    with (
        Coordinator(tmp_path / "coordinator", resident=resident, retention_days=1) as coordinator,
        closing(Site(tmp_path, coordinator.url)) as site,
    ):
        yield Pair(coordinator, site)


def test_only_changes_travel_and_what_is_lacking_follows_in_the_same_round(pair, tmp_path):
    coordinator = pair.coordinator
    pair.start_agent()
    cold, warm = pair.play(), pair.play()
    assert (cold["base"], warm["base"]) == (None, cold["digest"])
    assert warm["bytes"] < cold["bytes"] / 5

    pair.start_agent()
    pair.expire(1)
    replay = coordinator.admin.replay(2, 1)
    assert (replay.same, replay.differences) == (True, [])
    with closing(sqlite3.connect(pair.database)) as live, closing(sqlite3.connect(tmp_path / "copy")) as copy:
        live.backup(copy)
    assert pair.play()["base"] == warm["digest"], "after a restart of both"

    changed = pair.play(branches=[{"branch": 12, "on": False}])
    assert changed["bytes"] > 2 * warm["bytes"]

    coordinator.stop()
    for path in coordinator.folder.glob("gridseam.db-*"):
        path.unlink()
    shutil.copy(tmp_path / "copy", pair.database)
    coordinator.start()
    whole = pair.play()
    assert whole["base"] is None, "the backup lacks the base"
    assert whole["bytes"] > 5 * warm["bytes"]
    assert pair.play()["base"] == whole["digest"]

    pair.start_agent(price_blur=0.02)
    assert pair.play()["base"] is None, "changes would tell of prices that are now blurred"
    assert all(coordinator.admin.replay(each.id, 1).same for each in coordinator.admin.rounds())


def test_a_coordinator_that_does_not_say_that_it_reads_changes_gets_none(site, stub):
    site.configure(model={"case": CASE}, kind="area", form="factored").start()
    call = {"forms": ["factored"], "reads": list(Submission.model_fields)}
    call["boundary"] = NETWORK.model_copy(update={"security": None}).boundary(NAME)
    for number in (1, 2):
        stub.call(number, **call)
        assert b'"like"' not in stub.wait("submission", number).text
        until(lambda number=number: site.get(f"/v1/rounds/{number}")["offers"][0]["delivered"])
    assert len(stub.heard) == 2
    stub.script = [503] * 1000
    stub.call(3, **call | {"reads": ["base"]})
    first = stub.wait("submission", 3).text
    assert b'"like"' in first
    site.stop()
    count = len(stub.heard)
    site.start()
    assert until(lambda: stub.heard[count:])[0].text == first, "a restart posts the same bytes"
