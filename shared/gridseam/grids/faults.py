"""Many faults as one readable error."""

from collections.abc import Sequence

from gridseam.errors import InputError

_MAX_FAULTS = 60


def listed(items: Sequence[object], shown: int = 10) -> str:
    """`1, 2, 3 and 40 more`."""
    more = f" and {len(items) - shown} more" if len(items) > shown else ""
    return ", ".join(map(str, items[:shown])) + more


def raise_faults(source: str, faults: Sequence[str]) -> None:
    """Raise one InputError with a line for each fault, if there is any."""
    if faults:
        more = [f"and {len(faults) - _MAX_FAULTS} more faults"] if len(faults) > _MAX_FAULTS else []
        raise InputError("\n".join(f"{source}: {fault}" for fault in (*faults[:_MAX_FAULTS], *more)))
