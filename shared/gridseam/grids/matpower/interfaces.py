"""MATPOWER's interfaces: `mpc.if.map` lists each one's branches, and `mpc.if.lims` has its limits."""

import numpy as np

from gridseam.core.errors import Fault, raise_faults
from gridseam.grids.grid import BranchGroup
from gridseam.grids.matpower.case import Case


def interfaces(case: Case, branch_count: int) -> tuple[BranchGroup, ...]:
    """A negative branch number counts that branch's flow the other way. One with no limits is free."""
    given = case.fields.get("if")
    tables = [given.get(key) if isinstance(given, dict) else None for key in ("map", "lims")]
    if given is None or all(isinstance(each, np.ndarray) and not each.size for each in tables):
        return ()
    members, limits = (
        each if isinstance(each, np.ndarray) and each.shape[1:] == (width,) else np.full((1, width), np.nan)
        for each, width in zip(tables, (2, 3), strict=True)
    )
    rows, faults = np.abs(members[:, 1]), []
    if np.isnan(members).any() or np.isnan(limits).any():
        faults.append("`map` needs rows of interface and branch, and `lims` of interface, least and most MW")
    else:
        wrong = rows[(rows < 1) | (rows > branch_count) | (rows != rows.round())]
        faults += [f"`map` names branch {row:g}, and the case has 1 to {branch_count}" for row in wrong[:5]]
        faults += [
            f"interface {n:g} has limits and no branch" for n in np.setdiff1d(limits[:, 0], members[:, 0])
        ]
        faults += [
            f"the limits of interface {n:g} cross"
            for n, low, high in limits
            if not -np.inf < high >= low < np.inf
        ]
    raise_faults([Fault(each, "correct it", field="mpc.if") for each in faults], case.source)
    return tuple(
        BranchGroup(
            f"interface {number:g}", rows[mine].astype(np.int64) - 1, np.sign(members[mine, 1]), low, high
        )
        for number, low, high in limits.tolist()
        if (mine := members[:, 0] == number).any() and np.isfinite([low, high]).any()
    )
