"""Energy at boundary prices, and the congestion rent of each tie.

Every tie is settled by itself: its sending end is paid its own price, its receiving end pays its own, and
the rent is the difference. Each end is rounded to hundredths first, so the lines sum to exactly zero.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

from gridseam.clearing import Clearing
from gridseam.core.network import Network, Terminal, Tie
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.admin import SettlementLine

Hours = Mapping[int, list[float]]
"""By revision, the time in force in each period."""


def settle(
    network: Network,
    results: Mapping[int, Clearing],
    planned: Hours,
    billed: Callable[[str], Hours] | None = None,
) -> list[SettlementLine]:
    """Rents go by the `planned` times, and so does energy unless `billed` gives a participant's own."""

    def at_end(tie: Tie, end: Terminal, hours: Hours) -> tuple[float, int]:
        """The energy over a tie, and its worth at this end in hundredths."""
        energy, worth = [], []
        for revision, times in hours.items():
            result = results[revision]
            prices = prices_at(tie, end, result.setpoints)
            energy += (mwh := [mw * time for mw, time in zip(result.flows_mw[tie.name], times, strict=True)])
            worth += [each * price for each, price in zip(mwh, prices, strict=False)]
        return math.fsum(energy), round(100 * math.fsum(worth))

    hundredths: dict[str, int] = defaultdict(int)
    exported: dict[str, float] = defaultdict(float)
    rents, left = [], 0
    for tie in network.connections():
        (flow, paid), (_, charged) = (at_end(tie, end, planned) for end in (tie.from_, tie.to))
        rents.append(_line("congestion-rent", tie.name, flow, charged - paid))
        left -= charged - paid
        for end, sign in ((tie.from_, 1), (tie.to, -1)):
            mwh, worth = at_end(tie, end, billed(end.area) if billed else planned)
            exported[end.area] += sign * mwh
            hundredths[end.area] += sign * worth
            left -= sign * worth
    lines = [_line("energy", name, exported[name], hundredths[name]) for name in network.participants] + rents
    missing_mwh = -math.fsum(exported.values())
    if left or abs(missing_mwh) > 1e-6:
        lines.append(_line("imbalance", "imbalance", missing_mwh, left))
    return lines


def prices_at(tie: Tie, end: Terminal, setpoints: Mapping[str, Setpoint]) -> list[float]:
    """An end that has no price, because it is held, settles at the other's."""
    known = (each for each in (end, tie.from_, tie.to) if each.area in setpoints)
    return next(filter(None, (setpoints[each.area].prices.get(each.bus) for each in known)), [])


def _line(kind: str, name: str, energy_mwh: float, hundredths: int) -> SettlementLine:
    return SettlementLine.model_validate(
        {"kind": kind, "name": name, "energy_mwh": energy_mwh, "amount": hundredths / 100}
    )
