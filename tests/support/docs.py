"""Runs the shell and Python blocks of a Markdown page in order, as a reader would.

All `sh` blocks share one shell and all `python` blocks one interpreter. A block whose fence says
`title="name"` is written to that file. A comment on the line before a fence changes what happens:

    <!-- not run: why -->    skip the block
    <!-- exit 3 -->          the block must end with this exit code
    <!-- serves URL -->      leave the block running, and go on once the URL's port listens
    <!-- output -->          each line must be in the last block's output, in order; `...` matches anything
"""

import atexit
import os
import random
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

ROOT = Path(__file__).parents[2]

_FENCE = re.compile(r"^(?:<!-- *([^\n]*?) *-->\n+)?```(\w*)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_PYTHON = """
import sys
namespace = {"__name__": "__main__"}
for line in sys.stdin:
    path = line.rstrip("\\n")
    exec(compile(open(path, encoding="utf-8").read(), path, "exec"), namespace)
    open(path + ".done", "w").close()
"""


@dataclass(frozen=True)
class Block:
    line: int
    directive: str
    language: str
    title: str | None
    text: str


def read_blocks(page, replace=None):
    text = (ROOT / page).read_text(encoding="utf-8")
    if replace:
        assert all(old in text for old in replace), f"{page} no longer holds all of {list(replace)}"
        # In one pass: a port that was put in may hold the digits of another that is to go.
        olds = "|".join(map(re.escape, sorted(replace, key=len, reverse=True)))
        text = re.sub(olds, lambda found: str(replace[found[0]]), text)
    blocks = []
    for found in _FENCE.finditer(text):
        title = re.search(r'title="([^"]+)"', found[3])
        line = text.count("\n", 0, found.start(2)) + 1
        blocks.append(Block(line, found[1] or "", found[2], title and title[1], found[4]))
    return blocks


def free_port():
    """A TCP port that stays free until it is used, however much later.

    It lies below the ports that the system hands out. The UDP port of the same number, held until this
    process ends, keeps other test processes off it.
    """
    for port in random.SystemRandom().sample(range(20_000, 32_000), 200):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            claim.close()
        else:
            atexit.register(claim.close)
            return port
    raise AssertionError("no free port")


def run_page(page, folder, *, replace=None, env=None, timeout_s=300):
    """Run `page` (relative to the repository) in `folder`, and return the output of each block that ran.

    `replace` swaps text first, such as {"8000": free_port()}. Whatever the page started is stopped.
    """
    outputs = []
    with tempfile.TemporaryDirectory() as scratch:
        reader = _Reader(Path(folder), Path(scratch), env or {}, timeout_s)
        try:
            for block in read_blocks(page, replace):
                place = f"{page}:{block.line}"
                if block.directive.startswith("not run"):
                    continue
                if block.directive == "output":
                    _match(block.text, outputs[-1], place)
                elif block.title:
                    (reader.folder / block.title).parent.mkdir(parents=True, exist_ok=True)
                    (reader.folder / block.title).write_text(block.text, encoding="utf-8")
                elif block.language in ("sh", "bash", "python"):
                    outputs.append(reader.run(block, place))
        finally:
            reader.stop()
    assert outputs, f"{page} has no block to run"
    return outputs


def _match(expected, output, place):
    rest = " ".join(output.split())
    for line in filter(None, (" ".join(line.split()) for line in expected.splitlines())):
        found = re.search(".*?".join(re.escape(part.strip()) for part in line.split("...")), rest)
        assert found, f"{place}: {line!r} is not in the output:\n{output}"
        rest = rest[found.end() :]


class _Reader:
    def __init__(self, folder, scratch, env, timeout_s):
        self.folder, self.scratch, self.timeout_s = folder, scratch, timeout_s
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self.env = os.environ | {"PATH": path, "COLUMNS": "110", "NO_PROXY": "*", "no_proxy": "*"} | env
        self.log = scratch / "log"
        self.log.touch()
        self.interpreters = {}

    def run(self, block, place):
        script = self.scratch / f"block-{block.line}"
        script.write_text(block.text, encoding="utf-8")
        done, start = Path(f"{script}.done"), self.log.stat().st_size
        word, _, argument = block.directive.partition(" ")
        source, mark = f". {shlex.quote(str(script))} </dev/null", f"touch {shlex.quote(str(done))}"
        if block.language == "python":
            process, order = self._interpreter(sys.executable, "-u", "-c", _PYTHON), str(script)
        else:
            process = self._interpreter("bash", "-e", "-o", "pipefail")
            order = {
                "serves": f"( {source} ) &",
                "exit": f"set +e; ( set -e; {source} ); code=$?; set -e; test $code = {argument}; {mark}",
            }.get(word, f"{source}; {mark}")
        process.stdin.write(order + "\n")
        process.stdin.flush()
        deadline = time.monotonic() + self.timeout_s
        while not (_listens(argument) if word == "serves" else done.exists()):
            assert process.poll() is None, f"{place} failed:\n{block.text}\n{self._output(start)}"
            assert time.monotonic() < deadline, f"{place} did not end:\n{block.text}\n{self._output(start)}"
            time.sleep(0.05)
        return self._output(start)

    def stop(self):
        for process in self.interpreters.values():
            with suppress(OSError):
                process.stdin.close()
            for number in (signal.SIGTERM, signal.SIGKILL):
                deadline = time.monotonic() + 10
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, number)
                    process.wait()
                    while number == signal.SIGTERM and time.monotonic() < deadline:
                        os.killpg(process.pid, 0)
                        time.sleep(0.05)
            process.wait()

    def _interpreter(self, *command):
        if command not in self.interpreters:
            with self.log.open("ab") as log:
                self.interpreters[command] = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    cwd=self.folder,
                    env=self.env,
                    text=True,
                    start_new_session=True,
                )
        return self.interpreters[command]

    def _output(self, start):
        return self.log.read_bytes()[start:].decode(errors="replace")


def _listens(url):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", urlsplit(url).port)) == 0
