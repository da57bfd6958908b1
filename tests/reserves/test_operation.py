"""Awards through the coordinator's own steps: the wire, storage, later markets and settlement."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gridseam
from gridseam.core.products import STANDARD
from gridseam.grids.grid import Needs, ReserveOffer
from gridseam.protocol.exchange import Instruction
from gridseam_agent.settings import Settings
from gridseam_coordinator.console import views
from gridseam_coordinator.rounds import inbox, settlement
from tests.simulation import grid
from tests.timeline.desk import NAMES, replays, ring


def needing(name):
    """The south has a need, and the others hold it for less."""
    model = grid.model(name, "usual")
    needs = Needs(np.array([30.0 * (name == "south")]), ("up",), ("",), source=("",))
    offers = ({"up": ReserveOffer(90.0 if name == "south" else 5.0)},) * 2
    units = replace(model.grid.units, reserve_offers=offers)
    return replace(model, grid=replace(model.grid, needs=needs, units=units))


@pytest.fixture
def desk(monkeypatch):
    return ring(monkeypatch, gridseam.Consent(form="factored"), needing, reserve=(STANDARD["up"],))


def awards(desk, round_id):
    setpoints = desk.result(round_id).setpoints
    return [[mw[0] for mw in setpoints[name].awards["up"].amounts.values()] for name in NAMES]


def test_a_market_keeps_the_awards_of_the_day_and_settles_nothing(desk):
    day = desk.play(0, 2, market="day")
    lines = [line for line in desk.do(settlement.of_round, day).lines if line.product == "up"]
    assert next(line.amount for line in lines if line.name == "south") < -1
    assert sum(line.amount for line in lines) == pytest.approx(0, abs=1e-9)
    short = desk.play(0.5, 1, 15, market="balancing")
    assert np.array(awards(desk, short)) == pytest.approx(np.array(awards(desk, day)), abs=1e-5)
    assert {abs(line.amount) for line in desk.do(settlement.of_round, short).lines} == {0.0}
    assert replays(desk, day)
    assert replays(desk, short)


def test_the_console_counts_what_is_paid_for_awards(desk):
    day = desk.play(0, 2, market="day")
    own = [line for line in desk.do(settlement.of_round, day).lines if line.name == "south"]
    assert [line.purpose for line in desk.do(views.own_round, day, "south").settled] == [
        "energy",
        "award: up",
    ]
    shown = desk.do(views.whole_round, day).amounts("energy", "award")
    assert shown["south"] == pytest.approx(sum(line.amount for line in own))


def test_a_market_that_releases_them_trades_energy_alone(desk):
    day = desk.play(0, 1, market="day")
    short = desk.play(0.5, 1, 15, market="balancing", awards="release")
    assert not any(each.awards for each in desk.result(short).setpoints.values())
    assert desk.result(short).cost * 4 < desk.result(day).cost - 1


def test_products_travel_beside_the_boundary_which_released_agents_read_strictly(desk):
    text = desk.do(inbox.instruction, desk.play(0), "south", None).model_dump_json()
    assert "reserve" not in json.loads(text)["boundary"]
    assert Instruction.model_validate_json(text).boundary.products == ["up"]


def test_a_ramped_tie_starts_from_the_flow_in_force(monkeypatch):
    ties = [tie.model_copy(update={"ramp_mw_per_hour": 4.0}) for tie in grid.network(0).ties]
    scales = dict.fromkeys(NAMES, 1.0)
    desk = ring(
        monkeypatch,
        gridseam.Consent(form="factored"),
        lambda n: replace(grid.model(n, "usual"), cost_scale=scales[n]),
        ties=ties,
    )
    before = desk.result(desk.play(0)).flows_mw
    scales["north"] = 10.0
    after = desk.result(desk.play(1)).flows_mw
    assert max(abs(after[name][0] - before[name][0]) for name in before) == pytest.approx(4.0)


@pytest.mark.parametrize(
    ("keys", "model", "offers"),
    [
        ({}, {}, False),
        ({}, {"reserves": "needs.csv"}, True),
        ({"offer_products": True}, {}, True),
        ({"offer_products": False}, {"reserves": "needs.csv"}, False),
    ],
)
def test_an_agent_offers_products_only_if_its_config_says_so(keys, model, offers):
    own = {"name": "a", "kind": "area", "coordinator": "https://localhost", "token": "t" * 32}
    settings = Settings.model_validate(own | keys | {"model": {"case": "a.m"} | model})
    assert settings.policy("secret").consent.offer_products is offers
