"""A child process with a connection to its parent, which the system closes however either of them ends."""

import os
import runpy
import subprocess
import sys
from multiprocessing import Pipe, connection
from typing import Any

from gridseam_serving.memory import collect_less, import_less

if sys.platform == "win32":
    PipeEnd = connection.PipeConnection
else:
    PipeEnd = connection.Connection

_STANDARD_ERROR = 2


def start_child(module: str, *arguments: str, **options: Any) -> tuple["subprocess.Popen[bytes]", PipeEnd]:
    """Run a module, which calls `parent_pipe`. Unlike a spawned one, it never imports the main program."""
    ours, theirs = Pipe()
    with theirs:
        handle = theirs.fileno()
        if sys.platform == "win32":
            os.set_handle_inheritable(handle, True)
            options["startupinfo"] = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
        else:
            options["pass_fds"] = [handle]
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, module, str(handle), *arguments],
            stdin=subprocess.DEVNULL,
            stdout=_STANDARD_ERROR,  # whatever a library prints must not land in a result
            **options,
        )
    return process, ours


def parent_pipe() -> PipeEnd:
    return PipeEnd(int(sys.argv[1]))


if __name__ == "__main__":
    collect_less()
    import_less()
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
