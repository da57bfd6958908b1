"""The rounds of a study: one, or with `refine` as many as the gap asks for."""

from collections import Counter
from dataclasses import dataclass, field

from gridseam.study.outcome import Outcome, certificate


@dataclass
class Rounds:
    """The best round of a study, and what all its rounds took."""

    best: Outcome | None = None
    refusal: str = ""
    """Why there was no round to clear: a participant's own model is infeasible."""

    count: int = 0
    lower_bound: float | None = None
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
        bounds = [bound for bound in (self.lower_bound, outcome.clearing.lower_bound) if bound is not None]
        self.lower_bound = max(bounds, default=None)
        best = self.best
        if best is None or not best.cleared or (outcome.cleared and outcome.total_cost <= best.total_cost):
            self.best = outcome

    def settles(self, gap: float) -> bool:
        """Whether a further round has nothing to add."""
        if self.best is None:
            return False
        if self.best.clearing.status == "infeasible" or all(o.exact for o in self.best.offers.values()):
            return True
        reached = certificate(self.best.total_cost, self.lower_bound)[1] if self.best.cleared else None
        return reached is not None and reached <= gap
