"""Time stamps as people and programs write them, and the zones that they are in."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from difflib import get_close_matches
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?"
    r"\s*(?P<offset>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?"
)
_DATE = r"(?P<a>\d{1,4})(?P<mark>[-./])(?P<b>\d{1,2})(?P=mark)(?P<c>\d{1,4})"
_STAMP = re.compile(rf"{_DATE}(?:(?:T|,?\s+){_CLOCK})?", re.IGNORECASE | re.ASCII)
_TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE | re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"^(\d\d?)[ -]({'|'.join(_MONTHS)})[a-z]*[ -](?=\d)", re.IGNORECASE | re.ASCII)
_LOOKS_TIMED = re.compile(rf"\d:\d\d|\d+[-./]\d+[-./]\d+|{_NAMED_MONTH.pattern}", re.IGNORECASE)
_REMEDY = "write it as 2030-01-07 14:00, with or without an offset such as +01:00"

ANY_DAY = datetime(2001, 1, 1)
"""The date that a time of day is given."""


class StampError(ValueError):
    def __init__(self, text: str, cause: str) -> None:
        super().__init__(f"{text!r} {cause}")
        self.text = text


def serial_date_fault(number: float) -> str | None:
    """Spreadsheets count the days from 2009 to 2064 so, and show that where a cell has lost its format."""
    cause = f"{number:.10g} looks like a spreadsheet's number for a date: write it as 2030-01-07 14:00"
    return cause if 40_000 <= number < 60_000 else None


def looks_timed(text: str) -> bool:
    return _LOOKS_TIMED.search(text) is not None


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(text) is not None


def zone_named(name: str | None) -> tzinfo:
    """Raises a ValueError that says what to write."""
    if name is None or name.upper() == "UTC":
        return UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        close = get_close_matches(name, available_timezones(), n=1)
        hint = f"did you mean {close[0]!r}?" if close else "use a name such as Europe/Berlin"
        raise ValueError(f"{name!r} is not a time zone: {hint}") from None


def read_stamps(texts: Sequence[str]) -> dict[str, datetime]:
    """Each text as a time, with its offset if it has one. Raises a StampError.

    The texts are read together, since one `13/01/2030` tells what `01/02/2030` means.
    """
    distinct = list(dict.fromkeys(texts))
    readings, errors = [], []
    for day_first in (True, False) if any("/" in text or "-" in text[:3] for text in distinct) else (True,):
        try:
            readings.append({text: _read(text, day_first) for text in distinct})
        except StampError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    first, last = readings[0], readings[-1]
    if first == last:
        return first
    if len(even := [each for each in readings if _is_even_within_a_day(each)]) == 1:
        return even[0]
    doubtful = next(text for text in distinct if first[text] != last[text])
    raise StampError(doubtful, f"may have the day or the month first: {_REMEDY}")


def in_zone(stamp: datetime, zone: tzinfo, *, repeated: bool = False) -> datetime:
    """In UTC. `repeated` takes the second of two equal times, on the night that the clocks go back."""
    return (stamp if stamp.tzinfo else stamp.replace(tzinfo=zone, fold=int(repeated))).astimezone(UTC)


def moment_of(text: str, zone: tzinfo) -> datetime:
    return in_zone(read_stamps([text.strip()])[text.strip()], zone)


def shown(moment: datetime, zone: tzinfo) -> str:
    text = moment.astimezone(zone).isoformat(" ", "seconds" if moment.second else "minutes")
    return text.removesuffix("+00:00") if zone is UTC else text


def _read(text: str, day_first: bool) -> datetime:
    numeric = _NAMED_MONTH.sub(lambda date: f"{date[1]}.{_MONTHS.index(date[2].lower()) + 1}.", text)
    found = _STAMP.fullmatch(numeric) or _TIME_OF_DAY.fullmatch(text)
    if found is None:
        raise StampError(text, f"is not a time stamp: {_REMEDY}")
    parts = found.groupdict()
    try:
        day = _date(parts, day_first) if "mark" in parts else ANY_DAY
        hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
        second = float((parts["second"] or "0").replace(",", "."))
        if parts["half"] and 1 <= hour <= 12:
            hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
        if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
            raise ValueError
        # Spreadsheets hold times as fractions of a day, and show 00:59:59.997 for one o'clock.
        stamp = day + timedelta(hours=hour, minutes=minute, seconds=round(second, 1))
        return stamp.replace(tzinfo=_offset(parts["offset"])) if parts["offset"] else stamp
    except ValueError:
        raise StampError(text, f"is not a time that exists: {_REMEDY}") from None


def _date(parts: dict[str, str], day_first: bool) -> datetime:
    a, b, c = (int(parts[key]) for key in "abc")
    if len(parts["a"]) == 4:
        year, month, day = a, b, c
    elif len(parts["c"]) == 4 or (len(parts["c"]) == 2 and parts["mark"] != "-"):
        day, month = (a, b) if day_first or parts["mark"] == "." else (b, a)
        year = c + 2000 * (c < 100)
    else:
        raise ValueError
    if not 1900 <= year <= 2999:
        raise ValueError
    return datetime(year, month, day)


def _offset(text: str) -> tzinfo | None:
    signed = re.search(r"([+-])(\d\d?):?(\d\d)?$", text)
    if signed is None:
        return UTC
    return datetime.strptime(f"{signed[1]}{int(signed[2]):02}{signed[3] or '00'}", "%z").tzinfo


def _is_even_within_a_day(stamps: dict[str, datetime]) -> bool:
    """Whether these hours or minutes run on from one date into the next."""
    times = sorted({stamp.replace(tzinfo=None) for stamp in stamps.values()})
    steps = [later - earlier for earlier, later in pairwise(times)]
    return bool(steps) and max(steps) < timedelta(days=1) and times[0].date() != times[-1].date()
