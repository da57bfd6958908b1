"""What a curious reader gets out of an offer's outage factors. It is a floor: a keener one gets more."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Record
from gridseam.core.outages import OutageFactors
from gridseam.models.base import BranchLists
from gridseam.offers.offer import FactoredOffer
from gridseam.security.circuit import BASE_MVA

_SAME = 1e-6


@dataclass(frozen=True, eq=False)
class OutageReading:
    """Values with no name or place, read from the offer alone."""

    limits_mw: Floats
    reactances_pu: Floats
    loads_mw: Floats
    """Of the first period: the fixed power behind any two or three branches that cut buses off."""


class OutageDisclosure(Record):
    """Each is (found, in all), to six digits."""

    ratings: tuple[int, int]
    reactances: tuple[int, int]
    loads: tuple[int, int]


def read_outages(offer: FactoredOffer) -> OutageReading:
    factors = offer.outages
    if factors is None or not len(factors.shifts):
        return OutageReading(np.empty(0), np.empty(0), np.empty(0))
    # Each column is a pattern of flows that balances at every inner bus.
    patterns = np.zeros((len(factors.shifts), factors.admittance.shape[1]))
    patterns[factors.monitored] = factors.admittance
    both = factors.monitored & factors.may_fail
    patterns[np.ix_(~factors.monitored, both[factors.may_fail])] = np.nan
    patterns[np.ix_(factors.may_fail, both[factors.may_fail])] = factors.admittance[both[factors.monitored]].T
    patterns = patterns[:, both[factors.may_fail]]
    known = np.flatnonzero(~np.isnan(patterns).any(axis=1))
    limits = factors.limits_mw[0][factors.monitored]
    flows = np.hstack([patterns, factors.shifts])[known]
    complete = factors.may_fail.all()
    reactances = _reactances(factors, flows, patterns[both]) if complete else np.empty(0)
    return OutageReading(limits, reactances, _loads(offer, flows, known))


def outage_disclosure(
    offer: FactoredOffer, lists: BranchLists, load_mw: Floats | None = None
) -> OutageDisclosure:
    """The reading against the true grid. `load_mw` is by bus row, where the grid's own loads are not used."""
    grid, found = lists.grid, read_outages(offer)
    table, live = grid.branches, grid.live_branches()
    limits = np.where(np.isnan(table.emergency_mva), table.rating_mva, table.emergency_mva)[live]
    loads = ((grid.buses.load_mw if load_mw is None else load_mw) + grid.buses.shunt_mw)[grid.buses.on]
    return OutageDisclosure(
        ratings=_found(limits[np.isfinite(limits)], found.limits_mw),
        reactances=_found(
            (table.reactance_pu * table.tap)[live] * BASE_MVA / grid.base_mva, found.reactances_pu
        ),
        loads=_found(np.abs(loads[loads != 0]), found.loads_mw),
    )


def _reactances(factors: OutageFactors, flows: Floats, admittance: Floats) -> Floats:
    """With the reactances X, the patterns V obey V' X V = diag(Y, Z). Branches in series show only a sum."""
    scale = 1 / np.linalg.norm(flows, axis=0).clip(min=1e-9)
    target = linalg.block_diag(admittance, factors.impedance) * scale * scale[:, None]
    flows = flows * scale
    size = np.linalg.norm(flows, axis=1).clip(min=1e-12)
    flows = flows / size[:, None]
    values, vectors = np.linalg.eigh((flows @ flows.T) ** 2)
    kept = values > 1e-11 * values.max()
    sides = np.einsum("ij,ij->i", flows @ target, flows)
    solved = vectors[:, kept] @ (sides @ vectors[:, kept] / values[kept]) / size**2
    return np.asarray(solved[np.linalg.norm(vectors[:, ~kept], axis=1) < 1e-4])


def _loads(offer: FactoredOffer, flows: Floats, known: Ints) -> Floats:
    """Branches whose flows cancel in every pattern, and whatever the sites do, enclose a fixed power."""
    part, random = offer.parts[0], np.random.default_rng(0)
    marks = flows / np.abs(flows).max(axis=0).clip(min=1e-9) @ random.normal(size=flows.shape[1])
    marks += (part.readings @ random.normal(size=part.readings.shape[1]))[known]
    marks, offsets = (np.r_[0.0, each, -each] for each in (marks, part.reading_offsets[0, known]))
    order = np.argsort(marks)
    marks, offsets = marks[order], offsets[order]
    found = [np.empty(0)]
    for first in np.flatnonzero(marks > 0):
        wanted = -marks[first] - marks
        start, stop = (np.searchsorted(marks, wanted + side) for side in (-1e-10, 1e-10))
        for second in np.flatnonzero(stop > start):
            found.append(np.abs(offsets[first] + offsets[second] + offsets[start[second] : stop[second]]))
    loads = np.unique(np.concatenate(found).round(7))
    return np.asarray(loads[loads > 0])


def _found(truth: Floats, read: Floats) -> tuple[int, int]:
    read = np.sort(read)
    start, stop = (np.searchsorted(read, truth + side * np.abs(truth)) for side in (-_SAME, _SAME))
    return int((stop > start).sum()), len(truth)
