"""Pickled messages on a pipe between a command and a process that it started."""

import pickle
from collections.abc import Iterator
from typing import IO

_HEADER_BYTES = 8


def write_frame(pipe: IO[bytes], message: object) -> None:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    pipe.write(len(body).to_bytes(_HEADER_BYTES) + body)
    pipe.flush()


def read_frames(pipe: IO[bytes]) -> Iterator[bytes]:
    """Until the other end is gone. They stay pickled: unpickling imports, which is for the main thread."""
    while len(header := pipe.read(_HEADER_BYTES)) == _HEADER_BYTES:
        body = pipe.read(size := int.from_bytes(header))
        if len(body) < size:
            return
        yield body
