"""OpenDSS models: screened, run by the engine in a process of its own, and read into a grid."""

from pathlib import Path


def is_opendss(path: str | Path | None) -> bool:
    return str(path).lower().endswith(".dss")
