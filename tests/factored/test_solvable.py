"""Whether a factored offer has an optimum, against SciPy on the program written out in full."""

from collections import Counter

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import linprog

import gridseam
from gridseam.core.coordinates import Coordinate
from gridseam.offers.factored import solvable
from gridseam.offers.offer import FactoredOffer
from gridseam.projection.factors import Couplings, Factors

LIMIT_MW = 2.0
TIE = {"name": "t", "from": {"area": "a", "bus": 1}, "to": {"area": "b", "bus": 1}, "limit_mw": LIMIT_MW}
KEYS = {"areas": [{"name": "a"}, {"name": "b"}], "ties": [TIE | {"controllable": True}], "periods": 3}
BOUNDARY = gridseam.Network.model_validate(KEYS).boundary("a")


def limits(rng, shape):
    """Ranges and equations near 0, and some with one side or none."""
    middle, width = rng.normal(size=shape), rng.choice([0, 2, 4, np.inf], shape[-1], p=[0.1, 0.3, 0.4, 0.2])
    return middle - width, middle + np.minimum(width, rng.choice([3, np.inf], shape[-1]))


def random_part(rng, periods):
    sites, rows, count = rng.integers(2, 5), rng.integers(1, 4), len(periods)
    site = np.sort(np.append(np.arange(sites), rng.integers(sites, size=3)))
    sizes = rng.choice([0, 1, 3, np.inf], (count, len(site)), p=[0.1, 0.4, 0.42, 0.08])
    matrix = sparse.csr_array(rng.normal(size=(rows, sites + 1)) * (rng.random((rows, sites + 1)) < 0.8))
    tables = *limits(rng, (count, rows)), *limits(rng, (count, 1)), matrix[:0], np.empty((count, 0))
    return Factors(
        np.array(periods), site, sizes, rng.normal(1, 1, sizes.shape), np.zeros(count), matrix, *tables
    )


def random_offer(seed):
    rng, links = np.random.default_rng(seed), None
    parts = random_part(rng, [0, 2]), random_part(rng, [1])
    if seed % 2:
        shape = 3, sum(part.sizes.size for part in parts) + 2
        matrix = sparse.csr_array(rng.normal(size=shape) * (rng.random(shape) < 0.3))
        links = Couplings(matrix, *limits(rng, (3,)), *limits(rng, (2,)), rng.normal(size=2).round())
    return FactoredOffer((Coordinate.export(1),), parts, links)


def verdict(offer):
    """Columns are all steps, the levels, and each period's export."""
    periods = [(part, t) for part in offer.parts for t in range(len(part.periods))]
    steps = block_diag(*(part.matrix.toarray()[:, part.site] for part, _ in periods))
    exports = block_diag(*(part.matrix.toarray()[:, -1:] for part, _ in periods))
    none = np.empty(0)
    links = offer.couplings or Couplings(sparse.csr_array((0, steps.shape[1])), none, none, none, none, none)
    own = np.hstack([steps, np.zeros((len(steps), len(links.least))), exports])
    rows = np.vstack([own, np.pad(links.matrix.toarray(), ((0, 0), (0, 3)))])

    def joined(key):
        return np.concatenate([getattr(part, key)[t] for part, t in periods])

    sides = np.r_[joined("upper"), links.upper, -joined("lower"), -links.lower]
    kept = np.isfinite(sides)
    least = np.r_[np.zeros(steps.shape[1]), links.least, joined("least").clip(min=-LIMIT_MW)]
    most = np.r_[joined("sizes"), links.most, joined("most").clip(max=LIMIT_MW)]
    cost = np.r_[joined("prices"), links.prices, np.zeros(3)]
    given = np.vstack([rows, -rows])[kept], sides[kept], None, None, np.c_[least, most]
    return {0: "optimal", 2: "empty", 3: "falls"}[linprog(cost, *given, options={"presolve": False}).status]


def test_pivots_and_gradient_steps_give_the_verdict_of_the_whole_program(monkeypatch):
    find_point, found, verdicts = solvable.find_point, [], Counter()
    monkeypatch.setattr(solvable, "find_point", lambda *given: found.append(find_point(*given)) or found[-1])
    monkeypatch.setattr(solvable, "_PIVOTING_S", 0.0)
    for seed in range(100):
        offer = random_offer(seed)
        verdicts[expected := verdict(offer), bool(offer.couplings)] += 1
        for few in (np.inf, 0):
            monkeypatch.setattr(solvable, "_FEW_PIVOTS", few)
            assert solvable.has_optimum(offer, BOUNDARY) == (expected == "optimal"), (seed, few)
    assert len(verdicts) == 6, verdicts
    assert sum(point is not None for point in found) >= 30
