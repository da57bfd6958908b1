"""Record what a release's services store of factored, blurred, bundled and N-1 rounds.

    python -m tests.released.record_rounds tests/released/VERSION

The services run from the release's commit. Run it once for each release, and never change what it wrote.
"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.released.sites import FACTORED, Sites, check_out
from tests.support.agent import until

DATABASES = {"coordinator": "gridseam.db", "north": "north.state/agent.db", "south": "south.state/agent.db"}
ROUNDS = (1, 2, 3)


def dump(database, target):
    with closing(sqlite3.connect(database)) as connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        target.write_text("\n".join([*connection.iterdump(), f"PRAGMA user_version = {version};\n"]))


def restore(script, database):
    database.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript("PRAGMA synchronous = OFF;" + script.read_text())
    return database


def play(sites):
    """Round 2 has two periods, and bundles around round 1's setpoint. Round 3 is secured against outages."""
    sites.register(push=False)
    first = sites.play(starts_at="2999-01-01T00:00:00Z")
    point = {"exports_mw": {bus: mw * 2 for bus, mw in first["setpoints"]["south"]["exports_mw"].items()}}
    point["prices"] = {bus: each * 2 for bus, each in first["setpoints"]["south"]["prices"].items()}
    sites.play(starts_at="2999-01-01T01:00:00Z", periods=2, focus={"south": [point]}, ack_s=3600)
    sites.ask("PUT", "network", sites.network | {"security": {}})
    assert sites.play(starts_at="2999-01-01T03:00:00Z")["security"]


def answers(sites):
    """What each service tells its operator about the rounds."""
    parts = ("", "/result", "/settlement", "/participants", "/network")
    paths = [f"rounds/{number}{part}" for number in ROUNDS for part in parts]
    found = {"coordinator": {path: sites.ask("GET", path) for path in paths}}
    for name in sites.agents:
        agent = sites.running[name]
        until(lambda agent=agent: agent.get(f"/v1/rounds/{ROUNDS[-1]}")["setpoints"][-1]["acknowledged"])
        paths = [f"rounds/{number}{part}" for number in ROUNDS for part in ("", "/submission")]
        found[name] = {path: agent.get(f"/v1/{path}") for path in paths}
    return found


def main(release):
    (target := release / "stored").mkdir()
    with tempfile.TemporaryDirectory() as code, tempfile.TemporaryDirectory() as folder:
        path = check_out(release, Path(code))
        with Sites(Path(folder), FACTORED) as sites:
            for name in DATABASES:
                sites.start(name, path)
            play(sites)
            (target / "answers.json").write_text(json.dumps(answers(sites), separators=(",", ":")) + "\n")
            for name in reversed(DATABASES):
                assert sites.running[name].stop() == 0
                dump(Path(folder, DATABASES[name]), target / f"{name}.sql")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
