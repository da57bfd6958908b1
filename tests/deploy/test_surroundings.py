"""gridseam beside what users already have: their own HiGHS, a pooler, and a hardened service manager."""

import asyncio
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager, suppress

import psycopg
import pytest
import trustme

from gridseam_coordinator.store.database import Database
from tests.coordinator.market import COST, Market
from tests.support.agent import until
from tests.support.coordinator import Coordinator
from tests.support.docs import ROOT, free_port
from tests.support.postgres import Postgres

TWO_SOLVERS = """
import sys
import highspy
import gridseam as gs

def theirs():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 4)
    x = highs.addVariable(0, 10)
    highs.addConstr(x >= 2)
    highs.changeColCost(0, 3.0)
    assert highs.run() == highspy.HighsStatus.kOk
    assert highs.getInfo().objective_function_value == 6

def ours():
    split = gs.split_grid(gs.read_case("gridseam:rts24"))
    models = {name: gs.AreaModel(grid) for name, grid in split.grids.items()}
    assert round(gs.solve_jointly(split.network, models).cost, -2) == 61_000
    assert gs.project(models["area4"], split.network.boundary("area4")).vertex_count

for step in sys.argv[1:]:
    globals()[step]()
"""
# libpq looks into the home folder as the service's user, who is not root.
CONNECT = """
import os, sys, psycopg
if os.geteuid() == 0:
    os.setuid(65534)
print(psycopg.connect(sys.argv[1]).pgconn.ssl_in_use)
"""


@pytest.mark.parametrize("order", ["theirs ours theirs", "ours theirs ours"])
def test_a_users_own_highs_works_in_the_same_process(order):
    subprocess.run([sys.executable, "-c", TWO_SOLVERS, *order.split()], check=True)


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@contextmanager
def pgbouncer(postgres):
    """The URL of a new database behind PgBouncer in transaction mode, with TLS for those who ask."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        pytest.skip("needs pgbouncer (Debian: pgbouncer)")
    name = psycopg.conninfo.conninfo_to_dict(postgres.new_database())["dbname"]
    port, folder = free_port(), postgres.folder
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "tls.pem")
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\n{name} = host={folder} user=postgres\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
        "client_tls_sslmode = prefer\n"
        f"client_tls_key_file = {folder}/tls.pem\nclient_tls_cert_file = {folder}/tls.pem\n"
    )
    for file in ("ca.pem", "tls.pem", "pgbouncer.ini"):
        (folder / file).chmod(0o644)
    url = f"postgresql://postgres@127.0.0.1:{port}/{name}"

    def answers():
        assert process.poll() is None
        with suppress(psycopg.OperationalError), psycopg.connect(url):
            return True

    with subprocess.Popen(
        [program, folder / "pgbouncer.ini"], user=folder.owner() if os.geteuid() == 0 else None
    ) as process:
        try:
            until(answers, "PgBouncer", pause_s=0.1)
            yield url
        finally:
            process.kill()


def test_rounds_clear_behind_pgbouncer_in_transaction_mode_with_the_manuals_tls(tmp_path, postgres):
    [tls] = re.findall(r"`(\?sslmode=\S+=)/\S+`", (ROOT / "docs" / "security.md").read_text(encoding="utf-8"))
    with (
        pgbouncer(postgres) as url,
        Coordinator(tmp_path, f"{url}{tls}{postgres.folder / 'ca.pem'}") as coordinator,
        Market(coordinator) as market,
    ):
        # Enough for the driver to prepare its statements, if it were let.
        assert [market.play().cost for _ in range(4)] == pytest.approx([COST] * 4)
        assert '"level": "error"' not in coordinator.log


def test_an_idle_transaction_is_limited_and_a_poolers_sessions_stay_clean(postgres):
    query = "SHOW idle_in_transaction_session_timeout"

    async def limits(database):
        return [
            await way(lambda c: c.exec_driver_sql(query).scalar())
            for way in (database.read, database.write) * 2
        ]

    with pgbouncer(postgres) as pooled:
        for url in (postgres.new_database(), pooled):
            with closing(Database(url)) as database:
                assert asyncio.run(limits(database)) == ["1min"] * 4
        with psycopg.connect(pooled, autocommit=True) as other:
            assert [other.execute(query).fetchone() for _ in range(3)] == [("0",)] * 3


def test_the_coordinators_unit_hides_homes_in_a_way_that_keeps_tls(postgres):
    unit = (ROOT / "deploy" / "systemd" / "gridseam-coordinator.service").read_text()
    modes = {"yes": 0o000, "tmpfs": 0o755}  # of the empty folder that systemd mounts over /home

    def uses_tls(url, protect_home):
        homes = postgres.folder / f"homes-{protect_home}"
        homes.mkdir(modes[protect_home])
        environment = os.environ | {"HOME": str(homes / "gridseam")}
        said = subprocess.check_output([sys.executable, "-c", CONNECT, url], env=environment, text=True)
        homes.rmdir()
        return said.strip() == "True"

    with pgbouncer(postgres) as url:
        assert not uses_tls(url, "yes")
        assert uses_tls(url, re.search(r"^ProtectHome=(\w+)", unit, re.MULTILINE)[1])
