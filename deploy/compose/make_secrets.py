"""Generates the secrets of docker-compose.yml once, and gives each service a folder with only its own.

Usage: make_secrets.py FOLDER PARTICIPANT...
"""

import os
import sys
from pathlib import Path

from gridseam_serving.tokens import new_token, write_secret

SERVICE_USER = 10001  # as in the Dockerfile


def put(path: Path, text: str) -> str:
    """Write the file unless it is there, and return what it holds."""
    if not path.exists():
        write_secret(path, text + "\n")
    if os.geteuid() == 0:
        os.chown(path, SERVICE_USER, SERVICE_USER)
    return path.read_text().strip()


def main(folder: Path, participants: list[str]) -> None:
    password = put(folder / "db" / "password", new_token())
    put(folder / "coordinator" / "pgpass", f"*:*:*:gridseam:{password}")
    put(folder / "coordinator" / "admin-token", put(folder / "admin" / "admin-token", new_token()))
    for name in participants:
        put(folder / name / "token", put(folder / "admin" / name, new_token()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
