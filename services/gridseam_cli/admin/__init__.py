"""The admin's side of the coordinator's API: a client, the files it reads and writes, and its views."""

from pathlib import Path

DEFAULT_TOKEN_FILE = Path("gridseam.admin-token")
