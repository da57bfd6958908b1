"""What each kind of process leaves unloaded. Its start and its memory depend on little else."""

import subprocess
import sys

import pytest

COMMAND = """
import sys
from gridseam_cli.main import main
sys.argv[1:] = {!r}.split()
try:
    main()
except SystemExit as end:
    assert not end.code
"""
FEEDER_AGENT = """
import gridseam as gs, gridseam_agent.serve
network = gs.Network(
    areas=[gs.Area(name="grid")],
    feeders=[gs.Feeder(name="town", parent=gs.Terminal(area="grid", bus=3), limit_mw=20)],
)
assert gs.project(gs.FeederModel(gs.read_case("gridseam:feeder13")), network.boundary("town")).exact
"""
RARE = {"numba", "scipy.spatial", "scipy.optimize", "pandas", "plotly", "openpyxl"}
SERVING = {"fastapi", "httpx", "sqlalchemy", "jinja2"}


@pytest.mark.parametrize(
    ("program", "unused"),
    [
        (COMMAND.format("--help"), RARE | SERVING | {"numpy", "pydantic"}),
        (COMMAND.format("run gridseam:rts24 --in-process"), RARE | SERVING),
        (FEEDER_AGENT, RARE | {"sqlalchemy"}),
        ("import gridseam_coordinator.app, gridseam_coordinator.solving.worker", RARE),
    ],
    ids=["help", "run", "feeder agent", "coordinator"],
)
def test_a_process_loads_no_heavy_library_that_it_does_not_use(program, unused):
    listing = "\nimport sys\nprint('\\n', *sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", program + listing], capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "gridseam" in loaded
    assert not loaded & unused
