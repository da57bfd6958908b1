"""The rounds of a study: one, or with `refine` as many as the gap asks for."""

from collections import Counter
from dataclasses import dataclass, field

from gridseam.clearing.certificate import Certificate, certify
from gridseam.clearing.refinement import Refinement, improves
from gridseam.study.outcome import Outcome


@dataclass
class Rounds:
    """The best round of a study, and what all its rounds took."""

    best: Outcome | None = None
    refusal: str = ""
    """Why there was no round to clear: a participant's own model is infeasible."""

    count: int = 0
    bounds: list[float | None] = field(default_factory=list)
    uploads: Counter[str] = field(default_factory=Counter)
    upload_bytes: Counter[str] = field(default_factory=Counter)
    projection_seconds: dict[str, float] = field(default_factory=dict)
    coordination_seconds: float = 0.0
    wall_seconds: float = 0.0

    def count_upload(self, name: str, size: int, seconds: float) -> None:
        self.uploads[name] += 1
        self.upload_bytes[name] += size
        self.projection_seconds[name] = self.projection_seconds.get(name, 0.0) + seconds
        self.count = max(self.count, self.uploads[name])

    def add(self, outcome: Outcome) -> None:
        self.count = max(self.count, 1)
        self.coordination_seconds += outcome.clearing.seconds
        # The models are the same in every round, so each round's bound holds for all.
        self.bounds += outcome.bounds
        if self.best is None or improves(outcome.objective, self.best.objective):
            self.best = outcome

    @property
    def certificate(self) -> Certificate:
        """Under N-1 it is on generation, among dispatches whose overloads cost no more than the best's."""
        if self.best is None or not self.best.cleared:
            return certify(None, *self.bounds)
        overloads = self.best.overload_cost
        scale = overloads + sum(abs(dispatch.cost) for dispatch in self.best.dispatches.values())
        bounds = (bound - overloads for bound in self.bounds if bound is not None)
        return certify(self.best.total_cost, *bounds, scale=scale)

    @property
    def lower_bound(self) -> float | None:
        return self.certificate.lower_bound

    def wants_more(self, refinement: Refinement, played: int) -> bool:
        """Whether a further round has anything to add."""
        if self.best is None or all(offer.exact for offer in self.best.offers.values()):
            return False
        return refinement.wants_more(played, self.best.clearing.status, self.certificate.gap)
