"""The dispatch of each OpenDSS feeder of a study, as a `.dss` file."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from gridseam.core.errors import Fault, InputError
from gridseam.scenario import Study
from gridseam.study.result import StudyResult


def script_paths(study: Study, folder: Path) -> dict[str, Path]:
    """By feeder. The names differ from those of most models, which may lie in the same folder."""
    grids = {name: own.grid for name, model in study.models.items() if (own := model.grid_model())}
    found = {name: folder / f"{quote(name, ' ')}-dispatch.dss" for name, grid in grids.items() if grid.phases}
    if not found or study.plan.window:
        raise InputError(Fault("--dss is for one round with an OpenDSS feeder", "leave it out"))
    return found


def write_scripts(result: StudyResult, paths: Mapping[str, Path]) -> None:
    for name, path in paths.items():
        if script := result.participants[name].opendss_script:
            path.parent.mkdir(exist_ok=True)
            path.write_text(script, encoding="utf-8")
