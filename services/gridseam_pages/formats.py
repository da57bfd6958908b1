"""Numbers and times as the pages write them."""

from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import ROUND_CEILING, Context

NOTHING = "\N{EN DASH}"
_HOLDS: dict[str, str] = {
    "missed-gate": "missed the gate",
    "suspended": "suspended",
    "declined": "declined",
    "rejected": "rejected its setpoint",
    "unusable": "unusable offer",
    "silent": "did not acknowledge",
    "revoked": "token revoked",
}


def amount(value: float | None, digits: int = 2) -> str:
    return NOTHING if value is None else f"{value:z,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def power(mw: float | None) -> str:
    """Short, for a label: a feeder's kilowatts matter, and an area's do not."""
    if mw is None:
        return NOTHING
    return amount(mw, 0 if abs(mw) >= 99.95 or abs(mw) < 5e-4 else 1 if abs(mw) >= 9.995 else 2)


def span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    if not ordered:
        return NOTHING
    low, high = amount(ordered[0]), amount(ordered[-1])
    return low if low == high else f"{low} to {high}"


def gap(share: float | None) -> str:
    """In percent, and rounded up: it is a bound."""
    if share is None:
        return NOTHING
    if -1e-9 < share <= 0:
        return "0%"
    if 0 < share < 1e-6:
        return "< 0.0001%"
    percent = Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{100 * share:.12g}")
    return f"{percent.normalize():,f}%"


def size(count: int) -> str:
    if count < 1000:
        return f"{count} B"
    return f"{count / 1e3:.1f} kB" if count < 1e6 else f"{count / 1e6:.2f} MB"


def plural(count: int, noun: str, many: str = "") -> str:
    return f"{count:,} {noun if count == 1 else many or noun + 's'}"


def clock(moment: datetime | None) -> str:
    return NOTHING if moment is None else f"{moment.astimezone(UTC):%H:%M:%S}"


def dated(moment: datetime) -> str:
    moment = moment.astimezone(UTC)
    return f"{moment.day} {moment:%b %Y, %H:%M:%S}"


def window(start: datetime, end: datetime) -> str:
    same_day = start.astimezone(UTC).date() == end.astimezone(UTC).date()
    return f"{dated(start)} to {clock(end) if same_day else dated(end)} UTC"


def sentence(text: str) -> str:
    """An error's message, which starts in lower case and has no full stop."""
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def moment(when: datetime, now: datetime) -> str:
    """With its date, unless that is today's."""
    when = when.astimezone(UTC)
    return clock(when) if when.date() == now.astimezone(UTC).date() else f"{when.day} {when:%b, %H:%M}"


def net(by_bus: Iterable[list[float]]) -> list[float]:
    """The sum over the buses, in each period."""
    return [sum(values) for values in zip(*by_bus, strict=True)]


def hold(why: str) -> str:
    return _HOLDS[why]
