"""The reference scenarios, and their joint optima from an independent LP."""

import csv
import re
import shutil
from pathlib import Path

from gridseam.grids.catalogue import locate

REFERENCE = Path(__file__).parents[1] / "reference"
PMAX, RAMP_30 = 8, 18


def expected_cost(name):
    """The joint optimum at `cost_segments = 4`, by scenario file or case name."""
    with (REFERENCE / "expected.csv").open(newline="") as file:
        return {row["input"]: float(row["total_cost"]) for row in csv.DictReader(file)}[name]


def reference_folder(parent):
    """A copy of the scenarios, with `rts24-ramps.m`: MATPOWER's RTS-24 with RAMP_30 at 8% of Pmax."""
    folder = Path(shutil.copytree(REFERENCE, Path(parent) / "reference", dirs_exist_ok=True))

    def with_ramps(table):
        rows = [line.split(";")[0].split() for line in table[2].strip().splitlines()]
        for row in rows:
            row[RAMP_30] = f"{0.08 * float(row[PMAX]):.6g}"
        return table[1] + "".join("\t".join(row) + ";\n" for row in rows)

    text = locate("matpower:case24_ieee_rts").read_text()
    (folder / "rts24-ramps.m").write_text(re.sub(r"(mpc\.gen = \[.*\n)([^\]]*)", with_ramps, text))
    return folder
