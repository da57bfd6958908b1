"""On PYTHONPATH, it adds the seconds in the file MOVED_CLOCK to this process's clocks."""

import mmap
import os
import struct
import time

with open(os.environ["MOVED_CLOCK"], "rb") as file:
    _offset = mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)


def _moved(clock):
    return lambda *which: clock(*which) + struct.unpack("d", _offset)[0]


time.time, time.clock_gettime = _moved(time.time), _moved(time.clock_gettime)
