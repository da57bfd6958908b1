"""Why an AC optimal power flow has no solution, in the terms of the feeder's operator."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gridseam.ac.opf import Opf
from gridseam.ac.program import NoOptimumError
from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InfeasibleError
from gridseam.lp import solve

_SHOWN = 4
_REMEDIES = {
    "low voltage": "lower the load or add DERs there",
    "high voltage": "let DERs there run lower or take reactive power",
    "current": "lower the load or the feed-in behind that branch",
    "unbalance": "add DERs on the phases that are most loaded",
    "reactive power": "widen the substation's reactive limits",
    "exchange": "raise limit_mw",
}


@contextmanager
def explained(opf: Opf) -> Iterator[None]:
    """Turns the optimiser's failure into an error for the user."""
    try:
        yield
    except NoOptimumError as failure:
        fault = _unsolved(opf) if failure.nearest is None else _nearest(opf, failure.nearest)
        raise InfeasibleError(fault) from None


def _unsolved(opf: Opf) -> Fault:
    """Without the network's equations, the program shows whether the devices' own limits conflict."""
    linear, parts = opf.linear, [period.placed.parts for period in opf.points]
    balances = [rows for each in parts for rows in (each.supply.balance, each.reactive)]
    lower, upper = linear.row_lower.copy(), linear.row_upper.copy()
    for rows in (*balances, *(terms.rows for terms in (opf.program.squares, *opf.program.others))):
        lower[rows], upper[rows] = -np.inf, np.inf
    solve(replace(linear, cost=0 * linear.cost, row_lower=lower, row_upper=upper))
    when = f" in period {opf.periods[0].number + 1}" if len(opf.periods) < opf.boundary.periods else ""
    return Fault(
        f"no solution of the AC power flow was found{when}, so the voltage may collapse",
        "lower the load, and check the impedances, the phase shifts and the DERs' limits",
    )


def _nearest(opf: Opf, values: Floats) -> Fault:
    model, limit_mw = opf.model, max(np.abs(opf.boundary.export_limits_mw()[0]))
    found = [(period, list(period.network.breaches(values, limit_mw, 1e-8))) for period in opf.points]
    period, broken = max(found, key=lambda each: sum(breach.excess for breach in each[1]))
    if not broken:
        return _unsolved(opf)
    broken.sort(key=lambda breach: -breach.excess)
    worst = {breach.kind: breach for breach in reversed(broken)}
    shown = list(dict.fromkeys([*worst.values(), *broken]))[:_SHOWN]
    more = f"; and {len(broken) - len(shown)} more" if len(broken) > len(shown) else ""
    when = f" in period {period.number + 1}" if opf.boundary.periods > 1 else ""
    remedies = [_REMEDIES[kind] for kind in worst]
    if model.grid.tap_changers and not model.changers and {"low voltage", "high voltage"} & set(worst):
        remedies.append("set tap_changers = true (--tap-changers)")
    if not model.tolerate_breaches and set(worst) - {"exchange", "reactive power"}:
        remedies.append(
            "set tolerate_breaches = true (--tolerate-breaches), to take part and make it no worse"
        )
    return Fault(
        f"no dispatch within its limits was found under AC{when}. At the nearest, "
        + "; ".join(breach.text for breach in shown)
        + more,
        "; or ".join(remedies),
    )
