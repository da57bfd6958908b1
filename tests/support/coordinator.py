"""A real coordinator in a process of its own, on loopback."""

import json
import os
import secrets
import ssl
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import tomli_w

from gridseam.protocol.exchange import DISPATCHED, UNDECIDED
from gridseam_cli.admin.client import AdminClient, Refused

PATIENCE_S = 180
_TOKENS = {}


def wait_for(condition, what="the condition", timeout_s=PATIENCE_S):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        time.sleep(0.03)
    return value


def clean_environment():
    return {key: value for key, value in os.environ.items() if not key.startswith("GRIDSEAM_")}


class Coordinator:
    """`settings` go into its config file. It restarts on the same port. `tls` is the admin's context."""

    def __init__(self, folder, database=None, port=0, *, token=None, tls=None, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.database = database or f"sqlite:///{self.folder / 'gridseam.db'}"
        # Replicas of one database must agree on the token.
        self.token = token or _TOKENS.setdefault(self.database, secrets.token_hex(24))
        self.port, self.settings, self.tls = port, settings, tls
        self.process = self.url = self.admin = None
        self._stem = self.folder / f"coordinator-{secrets.token_hex(3)}"

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()
        if self.admin:
            self.admin.close()

    @property
    def log(self):
        return self._stem.with_suffix(".log").read_text(errors="replace")

    def start(self, ready=True):
        """Return once it listens and, with `ready`, once its solver is loaded."""
        config = self._stem.with_suffix(".toml")
        keys = {"database": self.database, "port": self.port, "admin_token": self.token} | self.settings
        config.write_text(tomli_w.dumps(json.loads(json.dumps(keys, default=str))))
        with self._stem.with_suffix(".log").open("ab") as log:
            seen = self.log.count('"listening"')
            command = [sys.executable, "-m", "gridseam_cli", "coordinator", "serve", "--config", config]
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=self.folder, env=clean_environment()
            )
        self._wait(lambda: self.log.count('"listening"') > seen and self.log.endswith("\n"))
        self.url = json.loads([line for line in self.log.splitlines() if '"listening"' in line][-1])["url"]
        self.port = httpx.URL(self.url).port
        self.admin = self.admin or AdminClient(self.url, self.token, self.tls)
        if ready:
            with self.client() as http:
                self._wait(lambda: http.get("/readyz").is_success)
        return self

    def client(self, token=None):
        """A plain HTTP client that bears `token`."""
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        verify = self.tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        return httpx.Client(
            base_url=self.url, headers=headers, verify=verify, trust_env=False, timeout=PATIENCE_S
        )

    def settled(self, round_id, until="decided"):
        """Wait until the round is decided or, with "acknowledged", until all have answered."""

        def look():
            found = self.admin.round(round_id, wait_s=5, until=until)
            undone = found.status in ("open", "clearing") or (until != "decided" and found.unacknowledged)
            return None if undone else found

        return wait_for(look, f"round {round_id} to be {until}")

    def cancel_live_rounds(self):
        for round_ in self.admin.rounds(100):
            if round_.status in UNDECIDED + DISPATCHED:
                with suppress(Refused):  # it has ended
                    self.admin.cancel(round_.id)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def stop(self):
        """SIGTERM. Returns the exit code."""
        self.process.terminate()
        return self.process.wait(PATIENCE_S)

    def _wait(self, condition):
        def check():
            assert self.process.poll() is None, f"the coordinator ended:\n{self.log}"
            assert "solver process did not start" not in self.log, self.log
            return condition()

        wait_for(check, "the coordinator to start")
