"""How many unit prices and sizes can be read off an RTS-24's upload, and what a coarser upload costs.

The reader has the uploads and nothing else. Where no line binds, one unit sets the price at every boundary
bus, so the offer has a facet with equal slopes: the slope is that unit's price, and the facet's extent in
total export is the width of that step of its cost curve, summed over identical units.
"""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from gridseam.arrays import Floats
from gridseam.models.area import AreaModel
from gridseam.projection.effort import Effort
from gridseam.projection.result import Projection
from gridseam.protocol.submission import Submission
from gridseam.scenario import read_scenario
from gridseam.study.compare import conclude
from gridseam.study.in_process import play_in_process

SCENARIO = Path(__file__).parents[1] / "tests" / "reference" / "ring3.toml"
TOLERANCES = (0.0, 0.001, 0.01, 0.03, 0.1, 0.3)
SAME_PRICE = 1e-4
SAME_SIZE = 0.01


@dataclass(frozen=True)
class Step:
    """One price in an area's merit order."""

    price: float
    size_mw: float
    units: frozenset[int] = frozenset()


def read_steps(upload: Projection) -> list[Step]:
    """What a reader takes the merit order to be. A half-space gives a price, but no size."""
    points = upload.vertices
    span = np.ptp(points, axis=0)
    hull = ConvexHull((points - points.min(axis=0)) / span)
    totals: dict[float, list[float]] = defaultdict(list)
    for normal, corners in zip(hull.equations[:, :-1], hull.simplices, strict=True):
        if normal[-1] < -1e-9 and (price := _one_price(normal / span)) is not None:
            totals[price] += points[corners, :-1].sum(axis=1).tolist()
    for row in upload.halfspaces:
        if row[-2] > 0 and (price := _one_price(row[:-1])) is not None:
            totals[price] += []
    return [Step(price, float(np.ptp(mw)) if mw else 0.0) for price, mw in totals.items()]


def _one_price(normal: Floats) -> float | None:
    slopes = -normal[:-1] / normal[-1]
    return round(float(slopes.mean()), 4) if np.ptp(slopes) <= 1e-6 * max(1, abs(slopes[0])) else None


def true_steps(model: AreaModel) -> list[Step]:
    segments, steps = model.segments, {}
    widths = segments.upper_mw - segments.lower_mw
    for unit, price, width in zip(segments.unit, segments.price, widths, strict=True):
        if width > 0:
            known = steps.get(key := round(float(price), 4), Step(key, 0.0))
            steps[key] = Step(key, known.size_mw + width, known.units | {int(unit)})
    return list(steps.values())


def score(truth: list[Step], read: list[Step]) -> dict[str, int]:
    pairs = [(t, r) for t in truth for r in read if abs(r.price - t.price) <= SAME_PRICE * abs(t.price)]
    sized = {t for t, r in pairs if abs(r.size_mw - t.size_mw) <= SAME_SIZE * t.size_mw}
    return {
        "steps": len(truth),
        "prices": len({t for t, _ in pairs}),
        "sizes": len(sized),
        "false": len(set(read) - {r for _, r in pairs}),
        "units": len({unit for t in truth for unit in t.units}),
        "units priced": len({unit for t, _ in pairs for unit in t.units}),
        "units sized": len({unit for t in sized for unit in t.units}),
    }


def measure(tolerance: float) -> dict[str, float]:
    """Summed over the three areas of the ring."""
    study = read_scenario(SCENARIO)
    rounds = play_in_process(study, Effort(tolerance=tolerance))
    result = conclude(study, rounds, verify=True)
    if not (rounds.best and result.total_cost and result.joint_cost and result.stand_alone_cost):
        raise SystemExit(f"the ring did not clear at tolerance {tolerance}: {result.message}")
    figures: dict[str, float] = defaultdict(float)
    for name, offer in rounds.best.offers.items():
        (received,) = Submission.decode(Submission.from_offer(offer).encode().body).to_offer().periods
        model = study.models[name]
        assert isinstance(model, AreaModel)
        for key, count in score(true_steps(model), read_steps(received.projection)).items():
            figures[key] += count
        figures["vertices"] += offer.vertex_count
    lost = max(result.total_cost - result.joint_cost, 0.0)
    figures["extra cost"] = lost / result.joint_cost
    figures["saving lost"] = lost / (result.stand_alone_cost - result.joint_cost)
    return figures


def main() -> None:
    print(
        "| Tolerance | Vertices | Prices read | Sizes read | False prices | Units with a price read "
        "| Units with a size read | Extra cost | Saving lost |"
    )
    print("|---" * 9 + "|")
    for tolerance in TOLERANCES:
        f = measure(tolerance)
        print(
            f"| {tolerance:g} | {f['vertices']:,.0f} | {f['prices']:.0f} of {f['steps']:.0f} "
            f"| {f['sizes']:.0f} | {f['false']:.0f} | {f['units priced']:.0f} of {f['units']:.0f} "
            f"| {f['units sized']:.0f} | {f['extra cost']:.4%} | {f['saving lost']:.2%} |"
        )


if __name__ == "__main__":
    main()
