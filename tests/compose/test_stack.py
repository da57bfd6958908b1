"""docker-compose.yml on a Docker engine. The tests share one stack, and run in this order."""

import json
import re
import shutil
import sys
import tomllib

import pytest
import tomli_w
from playwright.sync_api import expect

from gridseam.core.consent import RECOMMENDED
from tests.compose.stack import AGENTS, NO_BLUR, PROXY, SERVERS, docker, run
from tests.console.browser import CHROMIUM, Tab, chromium
from tests.support.docs import ROOT

pytestmark = pytest.mark.timeout(3000)

ACK_S = 30
FILES = ROOT / "deploy" / "compose"
REACHED = """
import socket, sys
for target in sys.argv[1:]:
    host, port = target.split(":")
    try:
        socket.create_connection((host, int(port)), timeout=2).close()
        print(target)
    except OSError:
        pass
"""
PROCESSES = """
import json, pathlib
files = pathlib.Path("/proc").glob("[0-9]*/status")
print(json.dumps([dict(line.split(":\\t", 1) for line in file.read_text().splitlines() if ":\\t" in line)
                  for file in files if file.exists()]))
"""
OWN_ROUND = """
import http.client, pathlib, sys
token = pathlib.Path("/var/lib/gridseam/operator-token").read_text().strip()
link = http.client.HTTPConnection("127.0.0.1:8601")
link.request("GET", f"/v1/rounds/{sys.argv[1]}", headers={"Authorization": f"Bearer {token}"})
print(link.getresponse().read().decode())
"""


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return studied(FILES, tmp_path_factory.mktemp("reference"))


def studied(files, folder):
    """`gridseam run --verify` on the demo's network and models."""
    scenario = tomllib.loads((files / "admin" / "network.toml").read_text())
    models = tomllib.loads((files / "coordinator" / "coordinator.toml").read_text())["resident"]
    for name in AGENTS:
        own = tomllib.loads((files / name / "agent.toml").read_text())["model"]
        paths = {key: files / name / str(value) for key, value in own.items()}
        models[name] = own | {key: str(path) for key, path in paths.items() if path.is_file()}
    for entry in (*scenario["area"], *scenario["feeder"]):
        entry |= models[entry["name"]]
    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps(scenario))
    command = (sys.executable, "-m", "gridseam_cli", "run", path, "--verify", "--in-process", "--json")
    return json.loads(run(*command).stdout)


def own_round(stack, agent, number):
    """What its operator sees."""
    return json.loads(stack.inside(agent, "python", "-c", OWN_ROUND, str(number)))


def whole_round(stack, number):
    found, parts = stack.finished(number), stack.ask(f"rounds/{number}/participants")
    assert found["status"] == "cleared", found
    answers = {part["participant"]: (part["uploads"], part["accepted"]) for part in parts}
    assert answers == dict.fromkeys(AGENTS, (1, True))
    return found


def assert_cleared(stack, number, reference):
    found = whole_round(stack, number)
    assert found["cost"] == pytest.approx(reference["total_cost"], rel=1e-6)
    assert found["cost"] == pytest.approx(reference["joint_cost"], rel=1e-6)


def processes(stack, service):
    return json.loads(stack.inside(service, "python", "-c", PROCESSES))


def test_the_first_round_clears_at_the_joint_optimum(stack, reference):
    assert_cleared(stack, 1, reference)
    assert "pvsystem.ridge" in own_round(stack, "village", 1)["setpoints"][-1]["dispatch"]["elements"]
    assert re.search(rf"Round 1\b.*cleared.*Console +{stack.url}\n", stack.shown, re.DOTALL), stack.shown
    assert "gridseam" in stack.http.get(stack.url, follow_redirects=True).raise_for_status().text


@pytest.mark.parametrize("name", SERVERS)
def test_a_server_is_healthy_behind_a_proxy_is_not_root_and_compiled_nothing(stack, name):
    details = stack.inspect(name)
    assert {f"{key}={value}" for key, value in PROXY.items()} <= set(details["Config"]["Env"])
    assert (details["State"]["Health"]["Status"], details["RestartCount"]) == ("healthy", 0)
    assert {user for process in processes(stack, name) for user in process["Uid"].split()} == {"10001"}
    # A kernel that was compiled here would have been saved here.
    stack.inside(
        name, "sh", "-ec", 'ls "$NUMBA_CACHE_DIR"/*/*.nbc; diff -r /opt/gridseam/kernels "$NUMBA_CACHE_DIR"'
    )


def test_the_kernels_are_read_from_the_image(stack):
    code = "import gridseam; gridseam.prepare()"
    said = stack.inside("north", "env", "NUMBA_DEBUG_CACHE=1", "python", "-c", code)
    assert "data loaded from" in said
    assert "saved" not in said


def test_the_image_holds_no_setting_of_the_hosts_packages(stack):
    [image] = json.loads(docker("image", "inspect", stack.name))
    assert [each for each in image["Config"]["Env"] if re.match(r"(?i)pip_|\w+_proxy|ssl_", each)] == []
    assert stack.inside("north", "pip", "config", "list") == ""


def test_an_agent_reaches_the_coordinator_and_nothing_else(stack):
    ports = {"db": 5432} | dict.fromkeys(AGENTS, 8601)
    targets = {}
    for name, port in ports.items():
        [network] = stack.inspect(name)["NetworkSettings"]["Networks"].values()
        targets[name] = f"{network['IPAddress']}:{port}"
    everyone = list(targets.values())
    assert stack.inside("coordinator", "python", "-c", REACHED, *everyone).split() == everyone
    for name in AGENTS:
        reached = stack.inside(name, "python", "-c", REACHED, "coordinator:8600", *everyone)
        assert reached.split() == ["coordinator:8600", targets[name]]


def test_an_agent_has_only_its_own_files_and_token(stack):
    mounts = {name: {each["Source"] for each in stack.inspect(name)["Mounts"]} for name in ("db", *SERVERS)}
    tokens = {name: stack.inside(name, "cat", "/run/gridseam/token") for name in AGENTS}
    tokens |= {"admin": stack.token, "db": stack.inside("db", "cat", "/run/gridseam/password")}
    for name in AGENTS:
        others = [source for other in mounts.keys() - {name} for source in mounts[other]]
        assert not [each for each in others if each.startswith(tuple(mounts[name]))]
        read = stack.inside(name, "sh", "-c", "env; find /etc/gridseam /run/gridseam -type f -exec cat {} +")
        assert [owner for owner, token in tokens.items() if token in read] == [name]
        assert re.findall(r'^name = "(\w+)"', read, re.MULTILINE) == [name]
    logs = stack.compose("logs", "--no-color")
    assert [owner for owner, token in tokens.items() if token in logs] == []


def kill_the_coordinator(stack):
    """From the inside: the engine restarts no container that `docker kill` has ended."""
    number = stack.open_round()
    server = min(int(each["Pid"]) for each in processes(stack, "coordinator") if each["PPid"] == "1")
    run("docker", "exec", stack.container("coordinator"), "sh", "-c", f"kill -9 {server}", check=False)
    stack.wait(lambda: stack.inspect("coordinator")["RestartCount"] == 1, "a restart")
    return number


def restart_the_database(stack):
    number = stack.open_round()
    docker("restart", stack.container("db"))
    return number


def cut_an_agent_off(stack):
    stack.cut_off("east")
    number = stack.open_round()
    stack.wait(lambda: stack.ask(f"rounds/{number}")["awaited"] == 1, "the others' offers")
    stack.reconnect("east")
    return number


def go_down_and_up(stack):
    stack.compose("stop")
    assert {name: stack.inspect(name)["State"]["ExitCode"] for name in SERVERS} == dict.fromkeys(SERVERS, 0)
    stack.compose("down")
    return int(re.search(r"Round (\d+)\b.*cleared", stack.compose())[1])


@pytest.mark.parametrize(
    "fault", [kill_the_coordinator, restart_the_database, cut_an_agent_off, go_down_and_up]
)
def test_rounds_clear_after_a_fault_and_none_is_lost(stack, reference, fault):
    stored = {each["id"]: stack.ask(f"rounds/{each['id']}/result") for each in stack.ask("rounds")}
    number = fault(stack)
    assert number == max(stored) + 1
    assert_cleared(stack, number, reference)
    stack.wait_until_healthy()
    assert_cleared(stack, stack.open_round(), reference)
    assert {number: stack.ask(f"rounds/{number}/result") for number in stored} == stored


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium (Debian: chromium)")
def test_an_agent_cut_off_after_its_offer_is_held_and_the_console_says_so(stack, reference):
    def part(name):
        return next(
            each for each in stack.ask(f"rounds/{number}/participants") if each["participant"] == name
        )

    with chromium() as browser, Tab(browser, stack.url) as tab:
        banner = tab.sign_in(stack.token).locator("#alarms")
        expect(banner).to_contain_text("No alarm")

        stack.cut_off("west")  # keeps the round open
        number = stack.open_round(ack_s=ACK_S)
        stack.wait(lambda: part("east")["uploads"], "east's offer")
        stack.cut_off("east")
        stack.reconnect("west")
        found, result = stack.finished(number, revision=2, silent=1), stack.ask(f"rounds/{number}/result")
        assert (found["status"], found["revision"], result["causes"]) == ("degraded", 2, {"east": "silent"})
        assert {name: part(name)["accepted"] for name in AGENTS if name != "east"} == {
            name: True for name in AGENTS if name != "east"
        }
        exports = [each["exports_mw"].values() for each in result["setpoints"].values()]
        assert sum(mw for by_bus in exports for [mw] in by_bus) == pytest.approx(0, abs=1e-4)
        # With no reload: the page is live.
        held_mw = sum(mw for [mw] in result["setpoints"]["east"]["exports_mw"].values())
        expect(banner).to_contain_text(re.compile(f"'east' did not acknowledge.*held at {held_mw:zg} MW"))
        expect(banner).not_to_have_class(re.compile("good"))

        stack.reconnect("east")
        assert_cleared(stack, stack.open_round(starts_at=found["starts_at"]), reference)
        expect(banner).to_contain_text("No alarm")
        assert tab.complaints == []


def test_with_its_own_configs_the_demo_blurs_prices_and_certifies_what_that_costs(stack, tmp_path):
    """Only a round with no AC feeder has a gap, so the village becomes a linear one."""
    files = stack.folder / "deploy" / "compose"
    config = files / "village" / "agent.toml"
    linear = {"case": "gridseam:feeder13", "load_scale": 0.7, "cost_scale": 0.8}
    config.write_text(tomli_w.dumps(tomllib.loads(config.read_text()) | {"model": linear}))
    reference = studied(files, tmp_path)
    del stack.environment[NO_BLUR]
    number = int(re.search(r"Round (\d+)\b.*cleared", stack.compose())[1])
    found, own = whole_round(stack, number), [own_round(stack, name, number) for name in AGENTS]
    for each in own:
        assert each["offers"][0]["consent"] == RECOMMENDED.model_dump()
    cost = sum(each["setpoints"][-1]["dispatch"]["cost"] for each in own)
    cost += stack.ask(f"rounds/{number}/result")["dispatches"]["centre"]["cost"]
    assert -1e-9 <= (cost - reference["joint_cost"]) / cost <= found["gap"] + 1e-9 <= 1e-3


def test_with_both_markets_on_a_balancing_round_corrects_the_day(stack):
    """The demo as it is shipped. Its balancing market opens a round within five minutes."""
    shutil.copy(FILES / "village" / "agent.toml", stack.folder / "deploy" / "compose" / "village")
    for key in (NO_BLUR, "GRIDSEAM_MARKETS"):
        stack.environment.pop(key, None)
    shown = stack.compose()
    assert "day: a round opens each day at 12:00" in shown, shown

    def first(market):
        return next((each for each in reversed(stack.ask("rounds")) if each["market"] == market), None)

    day = whole_round(stack, first("day")["id"])
    short = whole_round(stack, stack.wait(lambda: first("balancing"), "a balancing round")["id"])
    assert (day["periods"] > 12, short["periods"], short["period_minutes"]) == (True, 12, 5)
    for name in AGENTS:
        for found in (day, short):
            assert own_round(stack, name, found["id"])["setpoints"][-1]["outcome"] == "accepted"
    assert [each for each in stack.ask("alarms") if each["severity"] == "critical"] == []

    # Nothing has changed since the day was cleared, so the balancing round has little to correct.
    planned, corrected = (stack.ask(f"rounds/{each['id']}/result")["cost"] for each in (day, short))
    assert corrected == pytest.approx(planned / day["periods"], rel=1e-2)
    for found in (day, short):
        lines = stack.ask(f"rounds/{found['id']}/settlement")["lines"]
        assert (len(lines) > len(AGENTS), sum(round(100 * line["amount"]) for line in lines)) == (True, 0)
