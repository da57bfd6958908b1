"""Stores as extra coordinates: the energy that each takes in a period, with a running sum as its link."""

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.offers.vertices.day.chains import Chains
from gridseam.offers.vertices.day.decomposition import Decomposition
from gridseam.offers.vertices.day.groups import grouped


def store_groups(intakes: Floats, most: int) -> list[Ints]:
    """Stores that fill and empty at the same times. `intakes` is [day, store, period]."""
    energy = np.cumsum(intakes, axis=2).transpose(1, 0, 2)
    swing = np.ptp(energy, axis=(1, 2)).clip(min=1e-6)
    return grouped(energy / swing[:, None, None], np.repeat(swing[:, None], energy.shape[2], axis=1), most)


def relax_stores(view: Decomposition, stores: Chains, groups: list[Ints]) -> None:
    """Each group acts as one store of their joint size. For a group of one, nothing is lost."""
    periods = stores.lower.shape[1]
    for group in groups:
        extras = _add_running(view, stores.lower[group].sum(axis=0), stores.upper[group].sum(axis=0))
        summing = sparse.kron(np.ones((1, len(group))), sparse.eye_array(periods), format="csr")
        forms = sparse.csr_array(summing @ stores.forms[_rows(group, periods)])
        view.add_rows(forms, np.arange(periods), 0.0, 0.0, extras, 1.0)


def restrict_stores(
    view: Decomposition, stores: Chains, groups: list[Ints], intakes: Floats, *, idle: bool
) -> None:
    """The stores of a group leave a schedule in fixed proportions: the first of `intakes`, or else `idle`."""
    periods = stores.lower.shape[1]
    for group in groups:
        if len(group) == 1:
            relax_stores(view, stores, [group])
            continue
        lower, upper, seen = stores.lower[group], stores.upper[group], intakes[:, group]
        rests = idle and (lower <= 0).all() and (upper >= 0).all()
        centre = np.zeros_like(lower) if rests else seen[0]
        shares = np.ptp(np.cumsum(seen, axis=2), axis=(0, 2)) + 1e-6
        shares = (shares / shares.sum())[:, None]
        held = np.cumsum(centre, axis=1)
        least, most = ((lower - held) / shares).max(axis=0), ((upper - held) / shares).min(axis=0)
        extras = _add_running(view, least.clip(max=0), most.clip(min=0))
        view.add_rows(
            stores.forms[_rows(group, periods)],
            np.tile(np.arange(periods), len(group)),
            centre,
            centre,
            np.tile(extras, len(group)),
            np.repeat(shares, periods),
        )


def _add_running(view: Decomposition, lower: Floats, upper: Floats) -> list[int]:
    extras = [view.add_extra(t) for t in range(len(lower))]
    for t, extra in enumerate(extras):
        view.add_link([(extra, 1.0)], lower[t], upper[t], running=t > 0)
    return extras


def _rows(group: Ints, periods: int) -> Ints:
    return np.add.outer(group * periods, np.arange(periods)).ravel()
