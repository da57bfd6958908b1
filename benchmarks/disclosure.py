"""What the reader finds in one area's uploads, in one round and in 100, and in ADMM's exchanged values."""

from dataclasses import replace
from itertools import islice

import numpy as np

import gridseam
from benchmarks import rounds, scenarios
from benchmarks.baselines.admm import Admm
from benchmarks.readers import over_rounds, read_iterates
from benchmarks.table import NONE, Table
from gridseam import Consent
from gridseam.lp import Builder
from gridseam.privacy.disclosure import Disclosure, Truth, score
from gridseam.privacy.reader import read

CASE, AREA = "pglib:case73_ieee_rts by area", "area1"
ROUNDS, ADMM_PENALTY, ADMM_ROUNDS = 100, 0.1, 45
SETTINGS = {
    "`vertices`": Consent(),
    "`vertices`, blur": Consent(price_blur=0.02),
    "`factored`": Consent(form="factored"),
    "`factored`, blur": Consent(form="factored", price_blur=0.02),
    "`factored`, blur, bundles": Consent(form="factored", price_blur=0.02, bundle=3),
}


def row(label: str, found: Disclosure) -> dict[str, str]:
    known = found.load_read_mw is not None and found.load_mw
    return {
        "Setting": label,
        "Exact prices": str(found.exact_prices),
        "To their band": str(found.price_bands.read),
        "Error by parabola (as shown)": "{:.2%} ({:.2%})".format(*found.parabolas)
        if found.parabolas
        else NONE,
        "Unit sizes": str(found.unit_sizes),
        "Shared buses": str(found.shared_buses),
        "Ratings": str(found.ratings),
        "Load, off by": f"{abs(found.load_read_mw / found.load_mw - 1):.0%}" if known else NONE,
    }


def main() -> None:
    study, table = scenarios.load(CASE), Table()
    model, boundary = study.models[AREA], study.boundaries[AREA]
    truth, focus = Truth.of(model, boundary), rounds.play(study.consenting({}, "auto")).focus[AREA]
    drift = 1 + np.cumsum(np.r_[0, np.random.default_rng(0).normal(0, 0.01, ROUNDS - 1)])
    for label, consent in SETTINGS.items():
        offers = (
            gridseam.project(
                replace(model, load_scale=scale),
                boundary,
                consent=consent,
                focus=focus * bool(consent.bundle),
            )
            for scale in drift
        )
        readings = [read(offer, 0, consent.price_blur) for offer in offers]
        table.add(row(label, score(truth, readings[:1], consent)))
        table.add(
            row(f"... in {ROUNDS} rounds", score(truth, [*readings[:1], *over_rounds(readings)], consent))
        )
    axes = model.build_period(Builder(), boundary, 0).coordinates
    iterates = list(islice(Admm(study).iterates(ADMM_PENALTY), ADMM_ROUNDS))
    points, prices = (
        np.array([getattr(each, key)[: len(axes)] for each in iterates]) for key in ("values", "prices")
    )
    reading = read_iterates(points, prices, np.array([axis.is_export for axis in axes]))
    table.add(row(f"ADMM, {ADMM_ROUNDS} iterations", score(truth, [reading], Consent())))
    print(table.markdown())


if __name__ == "__main__":
    main()
