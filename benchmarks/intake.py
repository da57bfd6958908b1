"""The CPU time that a coordinator takes to read and check a factored offer, as each of its sizes grows.

python -m benchmarks.intake [NAME ...]
"""

import gzip
import sys
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from benchmarks.table import Table, figure
from gridseam import Area, Network
from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
from gridseam.core.network import Boundary
from gridseam.core.outages import OutageFactors
from gridseam.offers.offer import FactoredOffer
from gridseam.projection.factors import Couplings, Factors
from gridseam.protocol.submission import Submission
from gridseam_coordinator.rounds.submissions import vet
from gridseam_serving.bodies import Body

_SEGMENTS = 4
_MOST_GROWTH = 20  # large arrays outgrow the processor's caches


@dataclass(frozen=True)
class Shape:
    """An area with one tie. Its units have four steps each, and are spread over its sites."""

    units: int = 250
    sites: int = 100
    rows: int = 100
    periods: int = 1
    between: str = ""  # what links each unit's periods: "ramps", "stores" or "switches"
    watched: int = 0  # branches, each of which may fail


DAY = Shape(periods=24)
# By what grows tenfold: how many there are at first, that offer, and the changes that make the larger one.
GROWTHS = {
    "steps": (96_000, replace(DAY, units=1000), {"units": 10_000}),
    "sites": (1000, replace(DAY, units=1000, sites=1000, rows=10), {"units": 10_000, "sites": 10_000}),
    "rows": (500, replace(DAY, rows=500), {"rows": 5000}),
    "rows of one period": (2000, Shape(rows=2000), {"rows": 20_000}),
    "sites of one period": (10_000, Shape(10_000, 10_000, 10), {"units": 100_000, "sites": 100_000}),
    "periods": (10, Shape(units=2400, sites=500, periods=10), {"periods": 100}),
    "ramps": (200, replace(DAY, units=200, between="ramps"), {"units": 2000}),
    "periods with ramps": (10, Shape(units=500, periods=10, between="ramps"), {"periods": 100}),
    "stores": (200, replace(DAY, units=200, between="stores"), {"units": 2000}),
    "switches": (200, replace(DAY, units=200, between="switches"), {"units": 2000}),
    "periods with switches": (10, Shape(units=200, periods=10, between="switches"), {"periods": 100}),
    "pairs of outage and branch": (360_000, Shape(watched=600), {"watched": 1897}),
}


def boundary_of(shape: Shape) -> Boundary:
    tie = {"name": "t", "from": {"area": "a", "bus": 1}, "to": {"area": "b", "bus": 1}, "limit_mw": 100}
    areas = [Area(name="a"), Area(name="b")]
    keys = {"areas": areas, "ties": [tie | {"reactance": 0.1}], "periods": shape.periods}
    return Network.model_validate(keys).boundary("a")


def offer_of(shape: Shape, seed: int = 0) -> FactoredOffer:
    """Its limits lie around a schedule that follows a day's load. A tenth of its rows are tight there."""
    rng, periods = np.random.default_rng(seed), shape.periods
    most_mw, site = rng.uniform(20, 200, shape.units), np.arange(shape.units) * shape.sites // shape.units
    level = 0.55 + 0.25 * np.sin(np.arange(periods) * np.pi / 12)
    output = level[:, None] * most_mw * rng.uniform(0.8, 1.2, shape.units)
    at_sites = np.array([np.bincount(site, each) for each in output])
    shifts = rng.normal(size=(shape.rows, shape.sites)) * rng.random((shape.rows, shape.sites)) ** 4
    shifts -= np.outer(shifts @ at_sites[0] / at_sites[0].sum(), np.ones(shape.sites))
    matrix = np.block([[np.ones(shape.sites), -1.0], [shifts, rng.normal(size=(shape.rows, 1))]])
    flows = at_sites @ matrix[:, :-1].T
    room = np.append(0.0, rng.uniform(0.0, 2.0, shape.rows) * np.sqrt(shifts**2 @ at_sites[0] ** 2))
    steps, reach = (periods, shape.units * _SEGMENTS), np.full((periods, 1), 100.0)
    part = Factors(
        np.arange(periods),
        np.repeat(site, _SEGMENTS),
        np.broadcast_to(np.repeat(most_mw / _SEGMENTS, _SEGMENTS), steps)
        * rng.uniform(1, 1.01, (periods, 1)),
        np.broadcast_to(rng.uniform(10, 90, steps[1]), steps),
        np.zeros(periods),
        sparse.csr_array(matrix),
        flows - room,
        flows + room,
        -reach,
        reach,
        sparse.csr_array(rng.normal(size=(shape.watched, shape.sites + 1))),
        np.zeros((periods, shape.watched)),
    )
    couplings = _couplings(shape.between, output, most_mw) if shape.between else None
    if couplings:
        couplings.matrix.sort_indices()
    outages = _outages(shape.watched, rng) if shape.watched else None
    return FactoredOffer((Coordinate.export(1),), (part,), couplings, outages=outages)


def _couplings(kind: str, output: Floats, most_mw: Floats) -> Couplings:
    (periods, units), count = output.shape, output.size
    made = sparse.kron(sparse.eye_array(count), np.ones((1, _SEGMENTS)), format="csr")
    rise = sparse.eye_array(count, format="csr") - sparse.eye_array(count, k=-units, format="csr")
    most, none = np.tile(most_mw, periods), np.zeros(count)
    if kind == "ramps":
        ramp = 0.15 * most[units:]
        return Couplings(sparse.csr_array(rise[units:] @ made), -ramp, ramp, none[:0], none[:0], none[:0])
    if kind == "stores":  # each is filled as fast as the schedule empties it, and holds an hour either way
        filled = output.ravel()
        return Couplings(sparse.block_array([[made, rise]], format="csr"), filled, filled, -most, most, none)
    # A unit that is on makes a quarter or more, and each start is paid for.
    on, starts = sparse.diags_array(most), sparse.eye_array(count)
    rows = sparse.block_array([[made, -1.01 * on, None], [-made, on / 4, None], [None, rise, -starts]])
    return Couplings(
        sparse.csr_array(rows),
        np.full(3 * count, -np.inf),
        np.zeros(3 * count),
        np.zeros(2 * count),
        np.ones(2 * count),
        np.ones(2 * count),
        np.arange(count).reshape(periods, units),
    )


def _outages(count: int, rng: np.random.Generator) -> OutageFactors:
    mutual = rng.uniform(-0.5, 0.5, (count, count))
    own = np.ones(count), np.ones(count, bool), np.full((1, count), 100.0), mutual + mutual.T
    return OutageFactors((1,), np.zeros(1, np.int64), np.zeros((1, 1)), np.zeros((count, 1)), *own)


def measure(shape: Shape) -> float:
    """The least CPU time of a few runs."""
    offer, boundary = offer_of(shape), boundary_of(shape)
    text = gzip.decompress(Submission.from_offer(offer).encode().body)
    times: list[float] = []
    while len(times) < 3 and sum(times) < 1.0:
        began = time.process_time()
        vet(Body(text, 0), boundary)
        times.append(time.process_time() - began)
    return min(times)


def main() -> int:
    table = Table()
    for name in sys.argv[1:] or GROWTHS:
        count, shape, larger = GROWTHS[name]
        quick, slow = measure(shape), measure(replace(shape, **larger))
        table.require(
            slow <= _MOST_GROWTH * quick, f"ten times the {name} take {slow / quick:.0f} times as long"
        )
        table.add(
            {
                "Ten times the": name,
                "From": f"{count:,}",
                "CPU time, s": f"{figure(quick, 2)} to {figure(slow, 2)}",
                "Ratio": figure(slow / quick, 2),
            }
        )
    print(table.markdown())
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
