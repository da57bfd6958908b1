"""Days with storage and ramps: both forms, and the growth from 24 to 96 periods."""

import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

import gridseam
from benchmarks import rounds
from benchmarks.capped import timed
from benchmarks.table import Table, figure, small
from tests.support.reference import reference_folder

DAYS = ("day-td20", "day-ring3")
HEADINGS = ("Slowest projection, s", "Coordination, s", "Largest upload, kB")


def quarter_hours(path: Path) -> Path:
    scenario = tomllib.loads(path.read_text(encoding="utf-8")) | {"periods": 96, "period_minutes": 15}
    for each in (*scenario["area"], *scenario.get("feeder", [])):
        each["load_scale"] = np.interp(np.arange(96) / 4, range(24), each["load_scale"]).tolist()
    target = path.with_stem(f"{path.stem}-96")
    target.write_text(tomli_w.dumps(scenario), encoding="utf-8")
    return target


def measure(table: Table, path: Path, forms: list[str]) -> list[float]:
    """Add a row for each form, and return the figures of the first."""
    study, found = gridseam.read_scenario(path), []
    joint = timed(lambda: gridseam.solve_jointly(study.network, study.models).cost, 6.0)
    assert joint.value is not None
    for form in forms:
        round_ = rounds.play(study.consenting({"form": form}, "auto"), budget_s=15.0)
        found.append([round_.projection_s, round_.coordination_s, max(round_.uploads.values()) / 1e3])
        table.add(
            {
                "Day": f"{path.stem.removesuffix('-96')}, {study.network.periods} periods, `{form}`",
                **dict(zip(HEADINGS, (figure(value, 2) for value in found[-1]), strict=True)),
                "Round / joint solve": figure(round_.seconds / joint.seconds, 2),
                "True gap": small(rounds.true_gap(table, path.stem, round_, joint.value)),
                "Certified gap": small(round_.certified_gap),
            }
        )
    return found[0]


def main() -> int:
    table = Table()
    with tempfile.TemporaryDirectory() as parent:
        folder = reference_folder(Path(parent))
        for day in DAYS:
            hourly = measure(table, folder / f"{day}.toml", ["auto", "vertices"])
            quarterly = measure(table, quarter_hours(folder / f"{day}.toml"), ["auto"])
            growth = (f"{after / before:.1f}x" for before, after in zip(hourly, quarterly, strict=True))
            table.add({"Day": f"{day}, growth under `auto`", **dict(zip(HEADINGS, growth, strict=True))})
    print(table.markdown())
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
