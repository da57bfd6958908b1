"""A real agent's peak memory and upload, on the hardest participant of several scenarios."""

import tempfile
from pathlib import Path

from benchmarks import rounds
from benchmarks.table import Settings, Table, figure
from gridseam.core.network import Area
from gridseam.grids.matpower.write import write_case
from gridseam.models.grid_model import GridModel
from gridseam.protocol.admin import Registration
from gridseam.protocol.rounds import OpenRound
from tests.support.agent import Agent, write_config
from tests.support.coordinator import Coordinator, wait_for

CASES = ["td200", "td-dn2401", "sg200x20", "pglib:case9241_pegase by zone", "pglib:case10000_goc by area"]
_GATE_S = 600


def agents(settings: Settings) -> Table:
    """Peak memory and upload of a real agent process."""
    table = Table()
    for name in CASES[:1] if settings.quick else CASES:
        uploads = rounds.first_round(name, settings.seed).uploads
        participant = max(uploads, key=uploads.__getitem__)
        with tempfile.TemporaryDirectory() as folder:
            idle_mb, peak_mb, upload_kb = _serve_one_round(name, settings.seed, participant, Path(folder))
        table.add(
            {
                "Case": name,
                "Participant": participant,
                "Ready, MB": f"{idle_mb:.0f}",
                "Peak, MB": f"{peak_mb:.0f}",
                "Upload, kB": figure(upload_kb, 2),
            }
        )
    return table


def _serve_one_round(
    name: str, seed: int | None, participant: str, folder: Path
) -> tuple[float, float, float]:
    """The others stay away, so the round ends for this agent with its upload."""
    study = rounds.study(name, seed)
    model, network = study.models[participant], study.network
    assert isinstance(model, GridModel)
    write_case(model.grid, folder / "own.m")
    spec = {key: getattr(model, key) for key in ("load_scale", "cost_scale", "cost_segments")}
    kind = "area" if any(area.name == participant for area in network.areas) else "feeder"
    with Coordinator(folder) as coordinator:
        admin = coordinator.admin
        admin.set_network(network.model_copy(update={"areas": [Area(name=a.name) for a in network.areas]}))
        token = admin.register([Registration(name=other) for other in network.participants])[participant]
        config = write_config(
            folder, participant, coordinator.url, token, spec | {"case": "own.m"}, kind=kind, form="auto"
        )
        with Agent(config) as agent:
            idle_mb = _peak_mb(agent.ready().process.pid)
            opened = admin.open_round(OpenRound(gate_s=_GATE_S))
            (part,) = wait_for(
                lambda: [p for p in admin.participations(opened.id) if p.uploads or p.declined]
            )
            assert part.uploads, f"the agent declined:\n{agent.log}"
            return idle_mb, _peak_mb(agent.process.pid), part.upload_bytes / 1e3


def _peak_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
