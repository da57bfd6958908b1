"""The machine's PostgreSQL, started afresh on a private Unix socket."""

import itertools
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest


def _programs():
    """Debian keeps the server's programs off the PATH, in a folder for each version."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    found = debian[-1] if debian else shutil.which("initdb")
    if not found:
        pytest.skip("needs a PostgreSQL server (Debian: postgresql)")
    return Path(found).resolve().parent


class Postgres:
    """As root, the server runs as `nobody`, because PostgreSQL refuses to run as root."""

    def __enter__(self):
        self._bin = _programs()
        # Not under pytest's folders: those are closed to other users, and too long a path for a socket.
        self.folder = Path(tempfile.mkdtemp(prefix="gridseam-pg-"))
        self._data, self._numbers = self.folder / "data", itertools.count(1)
        self._user = "nobody" if os.geteuid() == 0 else None
        try:
            if self._user:
                shutil.chown(self.folder, self._user)
            self._run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if (self._data / "postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self):
        options = f"-c listen_addresses= -k {self.folder} -c shared_buffers=32MB"
        self._run("pg_ctl", "start", "-w", "-t", "180", "-l", self.folder / "log", "-o", options)

    def stop(self, mode="immediate"):
        """`immediate` is a crash: the next start recovers from the write-ahead log."""
        self._run("pg_ctl", "stop", "-w", "-t", "180", "-m", mode)

    def restart(self, mode="immediate"):
        self.stop(mode)
        self.start()

    @contextmanager
    def standby(self):
        """As after a failover. At the end it is promoted, and keeps its connections."""
        (self._data / "standby.signal").touch(mode=0o644)
        self.restart("fast")
        try:
            yield
        finally:
            self._run("pg_ctl", "promote", "-w", "-t", "180")

    def new_database(self):
        """The URL of an empty database."""
        name = f"gridseam{next(self._numbers)}"
        with psycopg.connect(host=str(self.folder), user="postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"postgresql://postgres@/{name}?host={self.folder}"

    def _run(self, program, *arguments):
        done = subprocess.run(
            [self._bin / program, "-D", self._data, *arguments],
            user=self._user,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=240,
        )
        assert done.returncode == 0, done.stdout + done.stderr
