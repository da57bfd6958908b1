"""Runs what a container definition lists as a process, with its paths under a folder of its own."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.coordinator import clean_environment

_CONTAINER_PATH = re.compile(r"(?<![\w/.])(?=/(?:etc|run|var)/)")


class Container:
    """Only what is mounted lies under `root`. `addresses` maps each HOST:PORT to one on loopback."""

    def __init__(self, root, environment, addresses, port=None):
        self.root, self._addresses, self.process = root, addresses, None
        root.mkdir(parents=True)
        self._log = root.with_suffix(".log")
        self._log.touch()
        own = {key: self.local(value) for key, value in environment.items()}
        own |= {key: "127.0.0.1" for key, value in own.items() if value == "0.0.0.0"}
        own |= {key: str(port) for key in own if key.endswith("_PORT")}
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self.environment = clean_environment() | {"PATH": path, "no_proxy": "*", "COLUMNS": "120"} | own

    @property
    def log(self):
        return self._log.read_text()

    def path(self, inside):
        return self.root / inside.lstrip("/")

    def mount(self, source, inside):
        self.path(inside).parent.mkdir(parents=True, exist_ok=True)
        self.path(inside).symlink_to(source)

    def local(self, text):
        for listed, loopback in self._addresses.items():
            text = text.replace(listed, loopback)
        return _CONTAINER_PATH.sub(str(self.root), text)

    def start(self, command):
        with self._log.open("ab") as log:
            self.process = self._spawn(command, log)

    def succeeds(self, command):
        assert self.process.poll() is None, self.log
        return self._spawn(command, subprocess.DEVNULL).wait() == 0

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def _spawn(self, command, output):
        words = [self.local(word) for word in command]
        return subprocess.Popen(words, env=self.environment, cwd=self.root, stdout=output, stderr=output)
