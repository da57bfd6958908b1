"""The coordinator's time, which decides gates and validity."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from gridseam.core.network import Record

TRUSTED_OFFSET_S = 30
_UPTIME_ERROR_S = 1.0

Uptime = tuple[str, float]
"""Names this boot of the host, and the seconds since it."""

# It counts on through a suspend, where the system has such a clock.
_STEADY: Callable[[], float] = (
    partial(time.clock_gettime, time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic
)


class ClockReading(Record):
    """The coordinator's time as it was known at one moment. A restart goes on from it."""

    at: datetime
    offset_s: float
    uptime: Uptime | None = None


def read_uptime() -> Uptime | None:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return boot, float(Path("/proc/uptime").read_text().split()[0])
    except (OSError, ValueError, IndexError):
        return None


class Clock:
    """It starts from this host's time, and moves only as far as the coordinator's answers prove it wrong.

    In between it counts steady seconds, so setting the host's clock does not move it.
    """

    def __init__(
        self,
        wall: Callable[[], float] = time.time,
        steady: Callable[[], float] = _STEADY,
        uptime: Callable[[], Uptime | None] = read_uptime,
    ) -> None:
        self._wall, self.steady, self._uptime = wall, steady, uptime
        self._ahead_s = wall() - steady()
        self._verified = False

    @property
    def offset_s(self) -> float:
        """The coordinator's clock less this host's."""
        return self.steady() + self._ahead_s - self._wall()

    @property
    def problem(self) -> str | None:
        if abs(offset_s := self.offset_s) <= TRUSTED_OFFSET_S:
            return None
        return (
            f"This host's clock is {abs(offset_s):.0f} s {'behind' if offset_s > 0 else 'ahead of'} the "
            "coordinator's, which the agent goes by. Pushes may be refused: synchronise both clocks."
        )

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.steady() + self._ahead_s, UTC)

    def seconds_until(self, moment: datetime) -> float:
        return (moment - self.now()).total_seconds()

    def observe(self, theirs: datetime, asked_s: float, answered_s: float) -> None:
        """The coordinator read its clock between these two readings of `steady`."""
        least, most = theirs.timestamp() - answered_s, theirs.timestamp() - asked_s
        self._ahead_s, self._verified = min(max(self._ahead_s, least), most), True

    def reading(self) -> ClockReading | None:
        """None while the time is only this host's word."""
        if not self._verified:
            return None
        return ClockReading(at=self.now(), offset_s=self.offset_s, uptime=self._uptime())

    def resume(self, last: ClockReading) -> None:
        """The uptime tells how long ago that was. After a reboot only the host's clock does."""
        now_s, then, uptime = self._wall() + last.offset_s, last.uptime, self._uptime()
        if then and uptime and then[0] == uptime[0] and then[1] <= uptime[1]:
            counted_s, self._verified = last.at.timestamp() + uptime[1] - then[1], True
            now_s = counted_s if abs(counted_s - now_s) > _UPTIME_ERROR_S else now_s
        self._ahead_s = max(now_s, last.at.timestamp()) - self.steady()
