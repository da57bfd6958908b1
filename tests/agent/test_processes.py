"""Agents against a real coordinator: as processes, and as a fleet."""

import asyncio
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import gridseam
from gridseam.core.errors import InfeasibleError, InputError
from gridseam.projection import elimination
from gridseam.protocol.admin import MemberChange, Registration
from gridseam.protocol.rounds import OpenRound
from gridseam_agent.fleet import Fleet, FleetMember
from gridseam_agent.records import Applied
from tests.agent.stub import NAME, TOKEN, boundary
from tests.support.agent import OPERATOR_TOKEN, Agent, log_events, until, write_config
from tests.support.coordinator import Coordinator
from tests.support.reference import REFERENCE, expected_cost


@pytest.fixture(scope="module")
def td5(tmp_path_factory):
    scenario = gridseam.read_scenario(REFERENCE / "td5.toml")
    resident = {"tso": {"case": "matpower:case24_ieee_rts", "load_scale": 0.85, "cost_segments": 4}}
    with Coordinator(tmp_path_factory.mktemp("td5"), resident=resident) as coordinator:
        coordinator.admin.set_network(scenario.network)
        tokens = coordinator.admin.register([Registration(name=f.name) for f in scenario.network.feeders])
        yield coordinator, [FleetMember(name, token, scenario.models[name]) for name, token in tokens.items()]


async def play(coordinator, fleet):
    number = coordinator.admin.open_round(OpenRound(gate_s=300)).id
    found = await asyncio.to_thread(coordinator.settled, number, "acknowledged")
    await fleet.settle()
    return found


@pytest.mark.parametrize("listen", [True, False])
def test_a_fleet_reaches_the_joint_optimum(td5, listen):
    coordinator, members = td5
    events = []

    async def main():
        async with Fleet(
            coordinator.url, members, listen=listen, on_event=lambda *e: events.append(e)
        ) as fleet:
            for member in members:
                url = fleet.callback_url(member.name) if listen else None
                coordinator.admin.change(member.name, MemberChange(callback_url=url))
            await fleet.ready()
            found = await play(coordinator, fleet)
            assert fleet.offer("f1", found.id).exact
            return found, [fleet.report(member.name, found.id) for member in members]

    found, reports = asyncio.run(main())
    local_cost = sum(report.dispatch.cost for report in reports)
    assert local_cost + coordinator.admin.result(found.id).costs["tso"] == pytest.approx(
        expected_cost("td5.toml")
    )
    parts = coordinator.admin.participations(found.id)
    assert [(p.uploads, p.upload_bytes, p.push_error) for p in parts] == [
        (1, r.offers[0].bytes, None) for r in reports
    ]
    applied = [
        name for name, each in events if isinstance(each, Applied) and each.instruction.round == found.id
    ]
    assert sorted(applied) == [m.name for m in members]


def test_agents_factorise_their_networks_once_while_only_loads_change(td5, monkeypatch):
    coordinator, members = td5
    members = [replace(each, consent=gridseam.Consent(form="factored")) for each in members]
    made, factorise = [], elimination.factorise
    monkeypatch.setattr(elimination, "factorise", lambda square: made.append(None) or factorise(square))

    async def main(executor):
        async with Fleet(coordinator.url, members, executor=executor, listen=False) as fleet:
            first = await play(coordinator, fleet)
            coordinator.admin.cancel(first.id)  # or the new loads would have it offered again
            for each in members:
                fleet.replace_model(each.name, replace(each.model, load_scale=0.5))
            return first, await play(coordinator, fleet)

    with ThreadPoolExecutor(1) as executor:
        first, second = asyncio.run(main(executor))
    assert (first.status, second.status, len(made)) == ("cleared", "cleared", len(members))
    assert coordinator.admin.replay(second.id, 1).same


def test_a_member_that_cannot_offer_keeps_its_reason_and_delays_nobody(td5):
    coordinator, members = td5

    async def main():
        async with Fleet(coordinator.url, members, listen=False) as fleet:
            fleet.replace_model("f2", replace(members[1].model, load_scale=50))
            found = await play(coordinator, fleet)
            return found, fleet.report("f2", found.id).error()

    found, error = asyncio.run(main())
    assert found.status == "degraded"
    assert isinstance(error, InfeasibleError)
    assert coordinator.admin.participations(found.id)[1].declined == "infeasible"


def test_a_fleet_names_the_member_whose_token_is_refused(td5):
    coordinator, members = td5

    async def main():
        async with Fleet(coordinator.url, [replace(members[0], token=TOKEN)], listen=False) as fleet:
            await fleet.ready()

    with pytest.raises(InputError, match=r"f1: .*refuses the token"):
        asyncio.run(main())


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_the_process_cleanly_even_in_a_long_projection(tmp_path, stub, number):
    model = {"case": "matpower:case_ACTIVSg2000"}
    keys = {"kind": "area", "log_level": "debug", "max_numbers": 10**9, "workers": 1}
    with Agent(write_config(tmp_path, NAME, stub.url, TOKEN, model, **keys)) as agent:
        agent.ready()
        if number == signal.SIGTERM:
            [tie] = boundary().ties
            ends = [gridseam.Terminal(area=NAME, bus=bus) for bus in range(1001, 1013)]
            ties = [tie.model_copy(update={"name": f"t{end.bus}", "from_": end}) for end in ends]
            stub.call(1, gate_s=3600, boundary=boundary(24).model_copy(update={"ties": ties}))
            until(lambda: agent.events("projecting"))
        agent.process.send_signal(number)
        assert agent.process.wait(120) == 0
        assert len(log_events(agent.log)) == len(agent.log.split("\n")) - 2, "every line is JSON"
        assert agent.events("stopped")
        assert not stub.heard
        assert TOKEN not in agent.log
        assert OPERATOR_TOKEN not in agent.log
