"""The refusal of a name that the network does not have."""

from collections.abc import Collection
from difflib import get_close_matches

from gridseam_serving.problems import Refusal


def unknown(name: str, kind: str, names: Collection[str]) -> Refusal:
    close = get_close_matches(name, names, n=1)
    remedy = f"did you mean {close[0]!r}?" if close else "correct the name, or add it to the network."
    return Refusal(404, "not-found", f"The network has no {kind} {name!r}: {remedy}")
