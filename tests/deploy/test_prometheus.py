"""The example alerts, run by Prometheus's own tool on the series that the services really have."""

import json
import shutil
import subprocess

import pytest

from gridseam_agent.metrics import AgentMetrics
from tests.support.coordinator import Coordinator
from tests.support.docs import ROOT

RULES = ROOT / "deploy" / "prometheus" / "rules.yml"
IMBALANCE = 'gridseam_alarms{kind="imbalance",severity="critical"}'
HELD = 'gridseam_alarms{kind="held",severity="warning"}'
CLOCK = 'gridseam_agent_ailing{ailment="clock"}'
COORDINATOR, AGENT = 'up{job="gridseam-coordinator"}', 'up{job="gridseam-agent"}'
# The series that change, as values five seconds apart, and the alerts that fire after two minutes.
STORIES = [
    ({}, []),
    ({IMBALANCE: "0x22 1 1"}, []),
    ({IMBALANCE: "0x20 1x3"}, ["GridseamCritical"]),
    ({HELD: "1x24"}, ["GridseamWarning"]),
    ({CLOCK: "1x24"}, ["GridseamAgentAiling"]),
    ({COORDINATOR: "1 0x23"}, ["GridseamCoordinatorSilent"]),
    ({AGENT: "1 0x23"}, ["GridseamAgentSilent"]),
]


def test_each_alert_fires_when_it_should(tmp_path):
    if not shutil.which("promtool"):
        pytest.skip("needs promtool (Debian: prometheus)")
    agent = AgentMetrics()
    agent.faults(tuple)
    with Coordinator(tmp_path) as coordinator, coordinator.client(coordinator.token) as http:
        lines = (http.get("/metrics").raise_for_status().text + agent.text().decode()).splitlines()
    scraped = dict(line.rsplit(" ", 1) for line in lines if line.startswith("gridseam_"))
    well = {name: f"{scraped[name]}x24" for name in (IMBALANCE, HELD, CLOCK)}
    well |= dict.fromkeys((COORDINATOR, AGENT), "1x24")

    def case(changes, alerts):
        query = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "2m"}
        firing = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts]
        return {
            "interval": "5s",
            "input_series": [{"series": name, "values": row} for name, row in (well | changes).items()],
            "promql_expr_test": [query | {"exp_samples": firing}],
        }

    plan = {"rule_files": [str(RULES)], "evaluation_interval": "5s", "tests": [case(*s) for s in STORIES]}
    (tmp_path / "plan.yml").write_text(json.dumps(plan))
    done = subprocess.run(
        ["promtool", "test", "rules", tmp_path / "plan.yml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
