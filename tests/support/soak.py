"""GRIDSEAM_SOAK=1 gives every property test more seeds and cases."""

import os

SOAK = bool(os.environ.get("GRIDSEAM_SOAK"))


def seeds(usual, soak):
    return range(soak if SOAK else usual)
