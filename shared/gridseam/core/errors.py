"""The exception tree. Every message names a cause and a remedy, and is fit to show to a user."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

MAX_FAULTS_SHOWN = 50


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong. As text: `source: component ids, field: cause: remedy`."""

    cause: str
    remedy: str = ""
    _: KW_ONLY
    source: str = ""  # the file or participant
    component: str = ""  # such as "unit" or "tie"
    ids: tuple[int | str, ...] = ()
    field: str = ""
    omitted: int = 0  # it stands for this many faults that are not shown

    def __str__(self) -> str:
        which = " ".join(filter(None, (self.component, ", ".join(map(repr, self.ids)))))
        place = ", ".join(filter(None, (which, self.field)))
        return ": ".join(filter(None, (self.source, place, self.cause, self.remedy)))

    def within(self, source: str) -> "Fault":
        """The same fault, found while reading this file or participant."""
        return replace(self, source=": ".join(filter(None, (source, self.source))))


class GridseamError(Exception):
    """Base of every error that gridseam raises on purpose. Its arguments are faults, or plain text."""

    @property
    def faults(self) -> tuple[Fault, ...]:
        return tuple(each if isinstance(each, Fault) else Fault(str(each)) for each in self.args)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))

    def within(self, source: str) -> Self:
        return type(self)(*(fault.within(source) for fault in self.faults))


class InputError(GridseamError):
    """A file, setting or argument is wrong. Several faults stand one to a line."""


class UnboundedError(InputError):
    """A model lets a variable, or its cost, run without limit."""


class InfeasibleError(GridseamError):
    """A model's limits conflict, or it cannot deliver a setpoint.

    The message names internal limits: show it to the model's owner, never send it to a peer.
    """


class SolverError(GridseamError):
    """The LP solver gave no trustworthy answer, even after retries."""


def raise_faults(faults: Iterable[Fault | str], source: str = "") -> None:
    """Raise one InputError with these faults, each once, if there are any."""
    found = [each if isinstance(each, Fault) else Fault(each) for each in faults]
    shown = list(dict.fromkeys(fault for fault in found if not fault.omitted))
    if omitted := len(shown[MAX_FAULTS_SHOWN:]) + sum(fault.omitted for fault in found):
        shown[MAX_FAULTS_SHOWN:] = [Fault(f"and {omitted} more faults", omitted=omitted)]
    if shown:
        raise InputError(*shown).within(source)
