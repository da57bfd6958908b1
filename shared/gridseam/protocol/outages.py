"""An offer's outage factors on the wire."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self, final

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from gridseam.core.arrays import Bools, Floats
from gridseam.core.errors import Fault, InputError
from gridseam.core.network import MAX_PERIODS, MAX_POWER_MW, Bus, Record
from gridseam.core.outages import FEWER, OutageFactors
from gridseam.core.records import is_empty
from gridseam.offers.offer import FactoredOffer
from gridseam.projection.factors import Factors
from gridseam.protocol.limits import MAX_COORDINATES
from gridseam.protocol.outage_sets import SubmittedSets
from gridseam.protocol.packed import Packed, check_size, shaped

MAX_WATCHED = 20_000
MAX_PAIRS = 5_000_000
# No grid has a flow this many times the power that drives it.
_MOST_SHARE = 1e6
_MOST_FACTOR = 1e12


class SubmittedReadings(Record):
    """The watched flows of one part of the offer: `matrix @ (sites, coordinates) + offsets`."""

    matrix: Packed = Field(description="[branch, site or coordinate].")
    offsets: Packed = Field(description="[period of the part, branch].")


@final
class SubmittedOutages(Record):
    """What N-1 security needs of an area. Tables are packed as those of the offer are."""

    buses: list[Bus] = Field(max_length=MAX_COORDINATES, fail_fast=True, description="Where AC ties end.")
    piece: list[Annotated[int, Field(ge=0, lt=MAX_COORDINATES)]] = Field(
        max_length=MAX_COORDINATES, fail_fast=True, description="By bus: the position of its piece's first."
    )
    impedance: Packed = Field(description="[bus, bus], per unit on 100 MVA.")
    private: bool = Field(False, description="The area watches no branch here, and secures its own.")
    may_fail: list[bool] = Field(max_length=MAX_WATCHED, fail_fast=True, description="By watched branch.")
    shifts: Packed = Field(description="[branch, bus]: the flow per MW that enters at the bus.")
    self_admittance: Packed = Field(description="By branch that may fail.")
    limits_mw: Packed = Field(description="[period, branch], or one row for all. Infinite: not monitored.")
    admittance: Packed = Field(
        description="[monitored branch, branch that may fail]. It is symmetric, so an entry is left out "
        "if its mirror image stands in an earlier row."
    )
    readings: list[SubmittedReadings] = Field(max_length=MAX_PERIODS, fail_fast=True, description="By part.")
    sets: SubmittedSets | None = Field(None, exclude_if=is_empty, description="Outages of any other kind.")
    planned: list["SubmittedTopology"] = Field(
        [], max_length=MAX_PERIODS, fail_fast=True, exclude_if=is_empty, description="Under planned outages."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.to_factors()
        for each in self.readings:
            check_size("readings.matrix", each.matrix, _MOST_FACTOR)
            check_size("readings.offsets", each.offsets, _MOST_FACTOR)
        return self

    @classmethod
    def from_offer(cls, offer: FactoredOffer) -> Self | None:
        factors = offer.outages
        if factors is None:
            return None
        terms = factors.sets.terms if factors.sets else 0
        pairs = (factors.admittance.size + terms * len(factors.shifts)) * (1 + len(factors.planned))
        if pairs > MAX_PAIRS or max(len(factors.shifts), terms) > MAX_WATCHED:
            cause = (
                f"the area has {len(factors.shifts):,} watched branches and {pairs:,} "
                f"pairs of outage and branch, and an upload holds {MAX_WATCHED:,} and {MAX_PAIRS:,}"
            )
            raise InputError(Fault(cause, FEWER))
        return cls._of(factors, offer.uncalled_parts if len(factors.shifts) else ())

    @classmethod
    def _of(cls, factors: OutageFactors, parts: Sequence[Factors] = ()) -> Self:
        return cls.model_construct(
            buses=list(factors.buses),
            piece=factors.piece.tolist(),
            impedance=factors.impedance.ravel(),
            private=factors.private,
            sets=SubmittedSets.of(factors.sets) if factors.sets else None,
            may_fail=factors.may_fail.tolist(),
            shifts=factors.shifts.ravel(),
            self_admittance=factors.self_admittance[factors.may_fail],
            limits_mw=factors.limits_mw.ravel(),
            admittance=factors.admittance[~_mirrored(factors.monitored, factors.may_fail)],
            readings=[
                SubmittedReadings.model_construct(
                    matrix=part.readings.toarray().ravel(), offsets=part.reading_offsets.ravel()
                )
                for part in parts
            ],
            planned=[
                SubmittedTopology.model_construct(periods=list(periods), factors=cls._of(each))
                for periods, each in factors.planned
            ],
        )

    def to_factors(self) -> OutageFactors:
        buses, count, piece = len(self.buses), len(self.may_fail), np.array(self.piece, dtype=np.int64)
        if len(set(self.buses)) != buses or len(piece) != buses or (piece >= buses).any():
            raise ValueError(
                "`buses` and `piece` do not match: give each bus once, with a position among them"
            )
        if self.private and (count or self.sets):
            raise ValueError("`private` factors watch no branch: send the branches, or `private`")
        impedance = _shaped("impedance", self.impedance, (buses, buses), _MOST_SHARE)
        if np.abs(impedance - impedance.T).max(initial=0.0) > 1e-6 * (1 + np.abs(impedance).max(initial=0.0)):
            raise ValueError("`impedance` is not symmetric, as that of any grid is: compute it again")
        periods = min(max(1, len(self.limits_mw) // max(1, count)), MAX_PERIODS)
        limits = shaped("limits_mw", self.limits_mw, periods, count)
        check_size("limits_mw", limits[limits != np.inf], MAX_POWER_MW)
        if (limits < 0).any():
            raise ValueError("`limits_mw` holds a negative number: a limit is 0 or more")
        may_fail, own = np.array(self.may_fail, dtype=bool), np.zeros(count)
        own[may_fail] = _shaped("self_admittance", self.self_admittance, (may_fail.sum(),), _MOST_FACTOR)
        admittance = self._admittance(np.asarray(np.isfinite(limits).any(axis=0)), may_fail)
        if (np.abs(admittance).max(axis=0, initial=0.0) > _MOST_SHARE * np.abs(own[may_fail]) + 1e-6).any():
            raise ValueError("`admittance` moves far more than a lost branch carried: compute it again")
        if self.sets and count * (len(self.sets.cuts) + len(self.sets.losses)) > MAX_PAIRS:
            raise ValueError(f"its sets make over {MAX_PAIRS:,} pairs of outage and branch: {FEWER}")
        shifts = _shaped("shifts", self.shifts, (count, buses), _MOST_SHARE)
        return OutageFactors(
            tuple(self.buses),
            piece,
            impedance,
            shifts,
            own,
            may_fail,
            limits,
            admittance,
            private=self.private,
            sets=self.sets and self.sets.to_sets(count, buses),
            planned=self._planned(admittance.size),
        )

    def _planned(self, pairs: int) -> tuple[tuple[tuple[int, ...], OutageFactors], ...]:
        periods = [period for each in self.planned for period in each.periods]
        if len(set(periods)) < len(periods):
            raise ValueError("`planned` names a period twice: give each one topology")
        if pairs + sum(len(each.factors.admittance) for each in self.planned) > MAX_PAIRS:
            raise ValueError(f"its topologies have over {MAX_PAIRS:,} pairs of outage and branch: {FEWER}")
        for other in (each.factors for each in self.planned):
            shapes = [
                (each.buses, each.private, len(each.may_fail), each.sets and each.sets.labels)
                for each in (self, other)
            ]
            if other.planned or shapes[0] != shapes[1] or not np.array_equal(self.limits_mw, other.limits_mw):
                raise ValueError(
                    "`planned` factors must have the same buses, rows, sets and limits as the others"
                )
        return tuple((tuple(each.periods), each.factors.to_factors()) for each in self.planned)

    def attach(self, offer: FactoredOffer) -> FactoredOffer:
        """The rest of the offer, with the factors and the readings put back."""
        count, parts = len(self.may_fail), {part: part for part in offer.parts}
        if len(self.readings) != (len(offer.uncalled_parts) if count else 0):
            raise ValueError("`readings` do not match the offer's parts: give one for each")
        for part, own in zip(offer.uncalled_parts, self.readings, strict=False):
            matrix = _shaped("readings.matrix", own.matrix, (count, part.matrix.shape[1]), _MOST_FACTOR)
            offsets = _shaped("readings.offsets", own.offsets, (len(part.periods), count), _MOST_FACTOR)
            parts[part] = replace(part, readings=sparse.csr_array(matrix), reading_offsets=offsets)
        return replace(offer, parts=tuple(parts.values()), outages=self.to_factors())

    def _admittance(self, monitored: Bools, may_fail: Bools) -> Floats:
        shape, both = (int(monitored.sum()), int(may_fail.sum())), int((monitored & may_fail).sum())
        if shape[0] * shape[1] > MAX_PAIRS:
            raise ValueError(f"there are over {MAX_PAIRS:,} pairs of outage and branch: {FEWER}")
        sent = shape[0] * shape[1] - both * (both - 1) // 2
        entries, whole = _shaped("admittance", self.admittance, (sent,), _MOST_FACTOR), np.zeros(shape)
        whole[~_mirrored(monitored, may_fail)] = entries
        square = np.ix_(may_fail[monitored], monitored[may_fail])
        whole[square] += np.triu(whole[square], 1).T
        return whole


class SubmittedTopology(Record):
    """The factors of the periods in which the same branches are out of service. They have no readings."""

    periods: list[Annotated[int, Field(ge=0, lt=MAX_PERIODS)]] = Field(
        min_length=1, max_length=MAX_PERIODS, fail_fast=True, description="From 0."
    )
    factors: SubmittedOutages


SubmittedOutages.model_rebuild()


def _mirrored(monitored: Bools, may_fail: Bools) -> Bools:
    later = np.flatnonzero(monitored)[:, None] > np.flatnonzero(may_fail)
    return np.asarray(later & may_fail[monitored, None] & monitored[may_fail])


def _shaped(key: str, numbers: Floats, shape: tuple[int, ...], largest: float) -> Floats:
    check_size(key, numbers, largest)
    return shaped(key, numbers, *shape)
