"""The rounds of a study: one, or with `refine` as many as the gap asks for."""

from collections import Counter
from dataclasses import dataclass, field

from gridseam.clearing.certificate import Certificate, certify
from gridseam.study.outcome import Outcome


@dataclass
class Rounds:
    """The best round of a study, and what all its rounds took."""

    best: Outcome | None = None
    refusal: str = ""
    """Why there was no round to clear: a participant's own model is infeasible."""

    uploads: Counter[str] = field(default_factory=Counter)
    upload_bytes: Counter[str] = field(default_factory=Counter)
    projection_seconds: dict[str, float] = field(default_factory=dict)
    wall_seconds: float = 0.0

    def count_upload(self, name: str, size: int, seconds: float) -> None:
        self.uploads[name] += 1
        self.upload_bytes[name] += size
        self.projection_seconds[name] = self.projection_seconds.get(name, 0.0) + seconds

    @property
    def count(self) -> int:
        return max(self.uploads.values(), default=int(self.best is not None))

    @property
    def coordination_seconds(self) -> float:
        return self.best.clearing.seconds if self.best else 0.0

    @property
    def certificate(self) -> Certificate:
        """Under N-1 alone it is on generation, among dispatches whose overloads cost no more than the best's.

        With commitment or a shortage cost it is on the whole objective.
        """
        if self.best is None or not self.best.cleared:
            return certify(None, *(self.best.bounds if self.best else ()))
        dispatches, overloads = self.best.dispatches.values(), self.best.overload_cost
        scale = overloads + sum(abs(dispatch.cost) + dispatch.shortage_cost for dispatch in dispatches)
        if any(dispatch.committed or dispatch.shed_mw for dispatch in dispatches):
            return certify(self.best.objective, *self.best.bounds, scale=scale)
        bounds = (bound - overloads for bound in self.best.bounds if bound is not None)
        return certify(self.best.total_cost, *bounds, scale=scale)

    @property
    def lower_bound(self) -> float | None:
        return self.certificate.lower_bound
