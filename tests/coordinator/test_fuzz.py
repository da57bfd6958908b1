"""Schemathesis, from the service's own description: whatever is sent, no answer is a 5xx.

GRIDSEAM_FUZZ_EXAMPLES sets how many requests each route gets.
"""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import content_type_conformance, response_schema_conformance

from tests.coordinator.market import Market
from tests.support.coordinator import Coordinator

EXAMPLES = int(os.environ.get("GRIDSEAM_FUZZ_EXAMPLES", 8))
CHECKS = [not_a_server_error, content_type_conformance, response_schema_conformance]
DATABASES = ["sqlite", "postgres"] if "GRIDSEAM_FUZZ_EXAMPLES" in os.environ else ["postgres"]


def tame(value):
    """No generated address is ever pushed to, and the admin keeps its token."""
    if isinstance(value, list):
        return [tame(item) for item in value]
    if not isinstance(value, dict):
        return value
    changed = {key: None if key == "callback_url" else tame(item) for key, item in value.items()}
    return changed | ({"participant": "east"} if changed.get("participant", "") is None else {})


def fuzz(operation, market, rounds):
    as_participant = "participant" in operation.tags
    statuses = []

    @seed(1)
    @settings(
        max_examples=EXAMPLES,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]), st.randoms())
    def send(case, draw):
        # Most requests aim at what exists, so that they get past the 404.
        for key, known in (("round_id", rounds), ("name", ["east", "es"])):
            if key in (case.path_parameters or {}) and draw.random() < 0.75:
                case.path_parameters[key] = draw.choice(known)
        if "wait_s" in (case.query or {}):
            case.query["wait_s"] = 0
        case.body = tame(case.body)
        assert not (isinstance(case.body, bytes | str) and "callback_url" in str(case.body))
        token = market.north.token if as_participant else market.coordinator.token
        response = case.call(headers={"Authorization": f"Bearer {token}"}, timeout=180, proxies={"http": ""})
        case.validate_response(response, checks=CHECKS)
        statuses.append(response.status_code)

    send()
    return statuses


@pytest.mark.timeout(3600)
@pytest.mark.parametrize("database", DATABASES)
def test_no_request_gets_a_server_error(tmp_path, postgres, database):
    url = postgres.new_database() if database == "postgres" else None
    with Coordinator(tmp_path, url, requests_per_s=1e6) as coordinator:
        statuses = []
        for found in schemathesis.openapi.from_url(f"{coordinator.url}/openapi.json").get_all_operations():
            with Market(coordinator) as market:
                operation = found.ok()
                # Each replay of a result starts a process, and other tests cover that.
                played = [] if operation.path.endswith("replay") else [market.play().id]
                statuses += fuzz(operation, market, [*played, market.open()])
        assert {200, 201, 204, 404, 409, 422} <= set(statuses)
        assert '"level": "error"' not in coordinator.log, coordinator.log
