"""What is wrong now."""

from typing import Literal

from pydantic import Field

from gridseam.protocol.message import Moment, Notice, example

AlarmKind = Literal[
    "imbalance",
    "overload",
    "no-setpoints",
    "unbalanced-fallbacks",
    "unacknowledged",
    "rejected",
    "held",
    "unheard",
    "ailing",
    "unknown-flow",
    "insecure",
    "mismatch",
    "outage-ahead",
    "shortage",
]
Severity = Literal["critical", "warning"]


class Alarm(Notice):
    """One thing that is wrong. It is listed for as long as it lasts."""

    model_config = example(
        {
            "kind": "imbalance",
            "severity": "critical",
            "since": "2030-01-07T12:00:00Z",
            "mw": 60.0,
            "round": 7,
            "message": "The exports in force sum to +60 MW. Off their setpoints: 'east'.",
            "remedy": "Call their control rooms, and cover the difference from reserves.",
        }
    )

    kind: str = Field(description="Programs branch on this. Later versions may add kinds.")
    severity: Severity = Field(description="`critical`: power is out of balance or over a limit, or may be.")
    since: Moment
    mw: float = Field(description="By how much, or else the exchange that is at stake.")
    subject: str | None = Field(None, description="The participant or tie concerned.")
    round: int | None = None
    message: str
    remedy: str
