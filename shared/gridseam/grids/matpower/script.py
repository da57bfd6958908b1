"""Reads the tables of a case file."""

import re

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError


def run_script(text: str, source: str) -> dict[str, Floats]:
    """The numeric fields of the case."""
    text = re.sub(r"%.*", "", text)
    if change := re.search(r"mpc\.\w+\(", text):
        line = text.count("\n", 0, change.start()) + 1
        raise InputError(f"{source}, line {line}: this statement changes a table: write out its result")
    fields = {}
    for name, table, scalar in re.findall(r"mpc\.(\w+)\s*=\s*(?:\[([^\]]*)\]|([\d.]+);)", text):
        rows = [row.split() for row in re.split("[;\n]", table or scalar)]
        fields[name] = np.array([row for row in rows if row], dtype=float)
    return fields
