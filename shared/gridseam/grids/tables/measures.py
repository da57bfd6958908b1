"""Units of measure, as people write them in a table. A column's own unit follows from its name."""

import re
from typing import NamedTuple

from gridseam.grids.notation import CURRENCY


class Measure(NamedTuple):
    quantity: str
    size: float  # in MW, MWh, hours and so on


_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_PLAIN = {
    prefix + unit: Measure(quantity, size)
    for unit, quantity in {"w": "power", "va": "power", "var": "reactive power", "wh": "energy"}.items()
    for prefix, size in _PREFIXES.items()
} | {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), Measure("time", 1.0)),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), Measure("time", 1 / 60)),
    **dict.fromkeys(("d", "day", "days"), Measure("time", 24.0)),
    **dict.fromkeys(("mw2h", "mwh2"), Measure("squared power", 1.0)),
    "pu": Measure("share", 1.0),
    "%": Measure("share", 0.01),
    "$": Measure("money", 1.0),
    "k$": Measure("money", 1e3),
    "ct": Measure("money", 0.01),
}
_NO_UNIT = {"", "#", "no", "nr", "id", "na", "n/a", "1", "text", "name", "number", "date", "time", "hhmm"}
_NO_UNIT |= {"period", "periods", "row", "yes/no"}
# Columns of figures whose name gives no unit, with the side on which `inf` is no limit.
_FIGURES = {"least": -1, "most": 1} | dict.fromkeys(("rate", "weight", "cop", "rent", "arrive", "depart"), 0)
_UPPER = {"max", "rating", "ramp", "limit", "emergency", "spare", "room", "after"}


def _plain(text: str) -> str:
    text = re.sub(CURRENCY, "$", text.upper().replace("²", "2")).lower()
    return re.sub(
        r"^in |(?<=[wh])[_ ]?(th|el)\b|[\s()\[\].:^*·\u2013\u2014-]", "", text.replace(" per ", "/")
    )


def written(text: str) -> Measure | None:
    """What `MW`, `[kW]` or `EUR/MWh` means. None for other text."""
    above, *below = re.sub(r"/(start|stop|startup|shutdown)$", "", _plain(text)).split("/")
    if above == "$" and below[1:] in ([], ["h"]) and below[:1] in (["kw"], ["mw"], ["mw2"]):
        below = [f"{below[0]}h"]  # a price per MW is for each hour
    if len(below) > 1 or not all(part in _PLAIN for part in (above, *below)):
        return None
    top = _PLAIN[above]
    if not below:
        return top
    bottom = _PLAIN[below[0]]
    return Measure(f"{top.quantity} per {bottom.quantity}", top.size / bottom.size)


def says_no_unit(text: str) -> bool:
    """`-` or `no.`, under the heading of a column of names or numbers."""
    return _plain(text) in _NO_UNIT and not text.isdecimal()


def of_column(name: str) -> Measure | None:
    """That of `max_mw`, `cost_per_mwh` or `start_cost`. None for a column of names, counts or times."""
    above, _, below = name.partition("_per_")
    last = above.rsplit("_", 1)[-1]
    last = "$" if last in ("cost", "price", "tariff") else last
    if name in ("power_factor", "min_power_factor", "efficiency") or last == "share":
        last = "pu"
    return written(f"{last}/{below}" if below else last) if last != name or below else None


def is_figure(name: str) -> bool:
    """Whether the column holds amounts, and not what a row is about."""
    return name in _FIGURES or of_column(name) is not None


def states_unit(heading: str) -> bool:
    """Whether a heading such as `Max (kW)` names its unit, which a row of units may not then change."""
    return bool(re.search(r"(?i)([kmg](w|wh|va|var)|_h|hour|minutes|_pu)\W*$", heading))


def is_money(name: str) -> bool:
    own = of_column(name)
    return own is not None and own.quantity.startswith("money")


def open_side(name: str) -> int:
    """1 where `inf` means no limit, -1 where `-inf` does, and 0 in a column that is no limit."""
    own = of_column(name)
    if own is None or own.quantity.startswith(("money", "share")):
        return _FIGURES.get(name, 0)
    words = set(name.split("_"))
    return -1 if "min" in words and own.quantity != "time" else int(bool(words & _UPPER))
