"""The rounds of a study: one, or with `refine` as many as the gap asks for."""

from collections import Counter
from dataclasses import dataclass, field

from gridseam.clearing.certificate import Certificate, certify
from gridseam.clearing.refinement import Refinement
from gridseam.study.outcome import Outcome

_NO_GAP = 1e-8  # even an exact round has the margin that its bound keeps for rounding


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
        if any(each.committed or each.shed_mw or each.shortage_cost for each in dispatches):
            return certify(self.best.objective, *self.best.bounds, scale=scale)
        bounds = (bound - overloads for bound in self.best.bounds if bound is not None)
        return certify(self.best.total_cost, *bounds, scale=scale)

    @property
    def lower_bound(self) -> float | None:
        return self.certificate.lower_bound

    def missed(self, refine: Refinement | None) -> list[str]:
        """A note if the refinement ended above its target. It needs the whole round, with its bound."""
        best, gap = self.best, self.certificate.gap
        if not (refine and best) or best.clearing.status == "infeasible":
            return []
        if gap is not None and gap <= refine.gap + _NO_GAP:
            return []
        offers = best.offers.values()
        remedies = {
            "let those who commit by themselves share that (--commit shared), and send no bundles": any(
                not offer.has_outer_set for offer in offers
            ),
            "blur the prices less (--price-blur)": any(offer.blurred for offer in offers),
            "lower --mip-gap, or raise --mip-nodes": any(
                p.switches for p in best.clearing.setpoints.values()
            ),
            "allow more rounds (--max-uploads)": any(o.has_outer_set and not o.exact for o in offers),
        }
        remedy = ", or ".join(words for words, helps in remedies.items() if helps) or "ask for a wider gap"
        reached = "no certified gap" if gap is None else f"a gap of {gap:.3g}"
        rounds = f"{self.count} round{'s' * (self.count != 1)}"
        return [
            f"Refinement ended after {rounds} with {reached}, and its target was {refine.gap:g}: {remedy}."
        ]
