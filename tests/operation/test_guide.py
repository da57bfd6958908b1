"""The guide to a day in the control room, and the compose demo's script that starts both markets."""

import csv
import os
import shutil
import subprocess
import sys
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

import pytest

import gridseam
from tests.support.coordinator import Coordinator
from tests.support.docs import ROOT, free_port, run_page

pytestmark = pytest.mark.slow


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("curl"), reason="needs curl and GNU date")
def test_a_day_in_the_control_room(tmp_path):
    ports = {port: free_port() for port in ("8600", "8601", "8602")}
    # So that the day has not begun when its round clears, however late the test runs.
    later = {"-d tomorrow": "-d '2 days'", "hours=48": "hours=72"}
    run_page("docs/control-room.md", tmp_path, replace=ports | later)
    with (tmp_path / "statement.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["market"] for row in rows} == {"day", "balancing"}
    assert sum(round(100 * float(row["amount"])) for row in rows) == 0
    idle = [row["from"][11:13] for row in rows if row["name"] == "link" and not float(row["energy_mwh"])]
    assert {"10", "11", "12", "13"} <= set(idle)


def test_the_demo_starts_both_markets_and_leaves_no_hour_uncovered(tmp_path):
    with Coordinator(tmp_path, resident={"centre": {"case": "gridseam:rts24"}}) as coordinator:
        coordinator.admin.set_network(gridseam.Network(areas=[{"name": "centre", "resident": True}]))
        keys = {"GRIDSEAM_URL": coordinator.url, "GRIDSEAM_ADMIN_TOKEN": coordinator.token}
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        script = ROOT / "deploy" / "compose" / "admin" / "markets"
        subprocess.run(
            ["sh", script], env=os.environ | keys | {"PATH": path}, check=True, capture_output=True
        )
        day, schedules = coordinator.admin.round(1), coordinator.admin.schedules()
    assert {each.name for each in schedules} == {"day", "balancing"}
    assert (day.market, day.status) == ("day", "cleared")
    next_opening = (day.starts_at + timedelta(hours=12)).date()
    assert day.starts_at <= day.opened_at
    assert day.ends_at == datetime.combine(next_opening + timedelta(days=1), time(), UTC)
