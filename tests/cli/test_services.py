"""`gridseam run` and `gridseam demo` through real processes."""

import os
import re
import signal
import subprocess
import sys
import time

import httpx
import psutil
import pytest

from gridseam_cli.local.processes import supervised
from tests.cli import scenarios
from tests.support.reference import expected_cost


def uploads(result):
    return {entry["uploads"] for entry in result["participants"].values() if entry["role"] != "resident"}


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def start(tmp_path):
    """The command as a process of its own, with a temporary folder to itself."""
    started = []
    (tmp_path / "tmp").mkdir()

    def call(*arguments):
        process = psutil.Popen(
            [sys.executable, "-m", "gridseam_cli", *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"TMPDIR": str(tmp_path / "tmp"), "GRIDSEAM_DATABASE": "not for this command"},
            # A test run in the background of a shell inherits an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process

    yield call
    for process in started:
        if process.poll() is None:
            process.kill()
        process.communicate()


@pytest.mark.parametrize("name", ["ring3.toml", "td200.toml"])
def test_a_reference_scenario_reaches_the_joint_optimum(gridseam, reference, name):
    before = set(psutil.Process().children())
    result = gridseam("run", reference / name, "--json").json
    assert result["total_cost"] == pytest.approx(expected_cost(name), rel=1e-6)
    assert uploads(result) == {1}
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize(
    ("arguments", "optimum"),
    [(["matpower:case_ACTIVSg2000"], 1201362.1487), (["pglib:case24_ieee_rts__api", "--n-1"], 260259.2170)],
)
def test_a_public_case_reaches_its_optimum(gridseam, arguments, optimum):
    result = gridseam("run", *arguments, "--cost-segments", 4, "--json").json
    assert result["total_cost"] + result.get("overload_cost", 0) == pytest.approx(optimum, rel=1e-6)
    assert uploads(result) == {1}


def test_services_give_what_one_process_gives(gridseam, reference):
    theirs = gridseam("run", reference / "td5.toml", "--json").json
    ours = gridseam("run", reference / "td5.toml", "--json", "--in-process").json
    assert theirs["total_cost"] == pytest.approx(expected_cost("td5.toml"), rel=1e-6)
    for result in (ours, theirs):
        del result["seconds"]
        for entry in result["participants"].values():
            del entry["projection_seconds"]
    assert theirs == ours


def test_tiers_reach_the_joint_optimum_with_one_upload_each(gridseam, tmp_path):
    result = gridseam("run", scenarios.three_tiers(tmp_path), "--json", "--verify").json
    assert result["total_cost"] == pytest.approx(result["joint_cost"], rel=1e-6)
    assert result["lower_bound"] <= result["joint_cost"] * (1 + 1e-9)
    assert uploads(result) == {1}
    assert [entry["role"] for entry in result["participants"].values()] == ["tier"] * 3 + ["feeder"] * 9
    for i, name in enumerate(("a1", "a2", "a3")):
        entry = result["participants"][name]
        exported = sum(mw for (mw,) in entry["exports_mw"].values())
        assert sum(entry["generation_mw"][0]) - exported == pytest.approx(2850 * (0.7 + 0.15 * i))


def test_refinement_goes_through_a_tier_to_its_feeders(gridseam, tmp_path):
    path = scenarios.pair(tmp_path, feeder=[scenarios.feeder("f", "west", 3, load_scale=0.7)])
    result = gridseam(
        "run", path, "--tolerance", 0.3, "--refine-gap", 1e-7, "--max-uploads", 30, "--json", "--verify"
    ).json
    assert result["gap"] <= 1e-7
    assert result["total_cost"] == pytest.approx(result["joint_cost"], rel=1e-7)
    assert 1 < result["participants"]["f"]["uploads"] <= result["rounds"]


def test_an_infeasible_feeder_is_named_and_not_held(gridseam, tmp_path):
    path = scenarios.pair(tmp_path, feeder=[scenarios.feeder("overloaded", "east", 3, load_scale=9)])
    ended = gridseam("run", path, "--json", code=3)
    assert ended.json["status"] == "infeasible"
    assert ended.json["message"].startswith("'overloaded'")


def test_an_unbounded_resident_is_bad_input(gridseam, tmp_path):
    (tmp_path / "hub.lp").write_text(
        "Minimize\n -waste\nSubject To\n c: sold + waste >= 0\nBounds\n sold free\nEnd\n"
    )
    hub = {"name": "hub", "lp": "hub.lp", "exports": {"3": "sold"}, "resident": True}
    path = scenarios.write(tmp_path, area=[hub], feeder=[scenarios.feeder("f", "hub", 3, load_scale=0.7)])
    assert "waste" in gridseam("run", path, code=2).err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_the_command(start, tmp_path, stop):
    run = start("run", scenarios.pair(tmp_path), "--json")
    wait_until(lambda: len(run.children(recursive=True)) == 4)  # two agents, the coordinator and its solver
    children = run.children(recursive=True)
    run.send_signal(stop)
    out, err = run.communicate(timeout=120)
    assert run.returncode == (-stop if stop == signal.SIGKILL else 128 + stop)
    assert (out, "Traceback" in err) == ("", False)
    wait_until(lambda: all(map(is_gone, children)))
    assert list((tmp_path / "tmp").iterdir()) == []


def test_a_signal_ends_the_command_at_its_next_wait_and_not_inside_a_library():
    steps = []

    def command():
        with supervised() as processes:
            signal.raise_signal(signal.SIGTERM)
            steps.append(processes.folder)
            processes.listen()
            steps.append("went on")

    with pytest.raises(SystemExit, match="143"):
        command()
    (folder,) = steps
    assert not folder.exists()
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_process_that_dies_ends_the_run_with_its_name(start, tmp_path):
    run = start("run", scenarios.pair(tmp_path), "--json")
    wait_until(lambda: len(run.children()) == 3)
    children = run.children()
    children[-1].kill()
    _, err = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "ended unexpectedly" in err
    wait_until(lambda: all(map(is_gone, children)))


def test_the_demo_matches_the_joint_optimum_and_shows_commitment(gridseam, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = gridseam("demo").out
    differences = [float(found) for found in re.findall(r"relative difference of (\S+)", text)]
    assert len(differences) == 3
    assert max(differences[:2]) <= 1e-6
    assert differences[2] <= 5e-3
    assert "Units on" in text
    assert "no unit breaks" in text
    assert text.count("Saving") + text.count("Not alone") == text.count("Uploads") == 3
    assert list(tmp_path.iterdir()) == []


def test_the_served_demo_keeps_clearing_and_obeys_its_admin(start):
    demo = start("demo", "--serve", "--every-s", 0)
    url = demo.stdout.readline().split()[-1].partition("/console")[0]
    headers = {"Authorization": f"Bearer {demo.stdout.readline().split()[-1]}"}
    rounds = (line for line in demo.stdout if line.startswith("Round"))
    first, second = next(rounds), next(rounds)
    assert "cleared" in first
    assert first.split("cost")[1] != second.split("cost")[1]
    with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60) as admin:
        admin.patch("/v1/participants/hills", json={"suspended": True}).raise_for_status()
    assert "hills" in next(line for line in rounds if "degraded" in line)
    children = demo.children(recursive=True)
    demo.terminate()
    demo.communicate(timeout=120)
    wait_until(lambda: all(map(is_gone, children)))
