"""A real agent process, and its operator's view of it."""

import json
import subprocess
import sys
import time
from pathlib import Path

import httpx
import tomli_w

OPERATOR_TOKEN = "operator-" + "0123456789" * 4
PATIENCE_S = 180


def until(condition, what="the condition", seconds=PATIENCE_S, pause_s=0.02):
    """The first true value of `condition()`. `what` may be a function, to explain a failure."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what() if callable(what) else what}"
        time.sleep(pause_s)
    return value


def log_events(text):
    """The JSON lines of a log. A kill may have cut one short."""
    return [json.loads(line) for line in text.splitlines() if line.startswith("{") and line.endswith("}")]


def write_config(folder, name, coordinator, token, model, **keys):
    keys = {"name": name, "kind": "feeder", "coordinator": coordinator, "token": token, "model": model} | keys
    keys = {
        key: value for key, value in ({"operator_token": OPERATOR_TOKEN} | keys).items() if value is not None
    }
    path = Path(folder) / f"{name}.toml"
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text(tomli_w.dumps(json.loads(json.dumps(keys, default=str))), encoding="utf-8")
    return draft.replace(path)


class Agent:
    """`gridseam agent serve` on a config from `write_config`. `prefix` goes before the command."""

    def __init__(self, config, prefix=(), verify=True):
        self.config, self._prefix = Path(config), list(prefix)
        self._log = self.config.with_suffix(".log")
        self._log.touch()
        self._starts = 0
        self.process = None
        self.operator = httpx.Client(
            headers={"Authorization": f"Bearer {OPERATOR_TOKEN}"}, timeout=60, trust_env=False, verify=verify
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *details):
        self.kill()
        self.operator.close()

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8")

    def events(self, name):
        return [event for event in log_events(self.log) if event["event"] == name]

    def start(self):
        """Returns at once; `url` waits."""
        self._starts = len(self.events("listening"))
        command = [
            *self._prefix,
            sys.executable,
            "-m",
            "gridseam_cli",
            "agent",
            "serve",
            "--config",
            self.config,
        ]
        with self._log.open("ab") as log:
            log.write(b"\n")
            log.flush()
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    @property
    def url(self):
        def listening():
            assert self.process.poll() is None, f"the agent ended:\n{self.log}"
            return self.events("listening")[self._starts :]

        return until(listening, "the agent to listen")[-1]["url"]

    def get(self, path):
        return self.operator.get(self.url + path).raise_for_status().json()

    def ready(self):
        until(lambda: self.operator.get(self.url + "/readyz").is_success, lambda: f"readiness:\n{self.log}")
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_S)
