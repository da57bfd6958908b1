"""Many faults as one readable error."""

from collections.abc import Sequence

from gridseam import toml


def listed(items: Sequence[object], shown: int = 10) -> str:
    """`1, 2, 3 and 40 more`."""
    more = f" and {len(items) - shown} more" if len(items) > shown else ""
    return ", ".join(map(str, items[:shown])) + more


def raise_faults(source: str, faults: Sequence[str]) -> None:
    """Raise one InputError with a line for each fault, if there is any."""
    toml.raise_faults([f"{source}: {fault}" for fault in faults])
