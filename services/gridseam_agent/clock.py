"""The coordinator's time, which decides gates and validity."""

import time
from datetime import UTC, datetime


class Clock:
    """This host's clock, shifted only as far as the coordinator's answers prove it wrong."""

    def __init__(self) -> None:
        self.offset_s = 0.0

    def now(self) -> datetime:
        return datetime.fromtimestamp(time.time() + self.offset_s, UTC)

    def seconds_until(self, moment: datetime) -> float:
        return (moment - self.now()).total_seconds()

    def observe(self, theirs: datetime, asked_s: float, answered_s: float) -> None:
        """The coordinator read its clock at some time between the request and the answer."""
        least, most = theirs.timestamp() - answered_s, theirs.timestamp() - asked_s
        self.offset_s = min(max(self.offset_s, least), most)
