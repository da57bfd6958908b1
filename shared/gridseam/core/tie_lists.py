"""The lists of `[security]`, found among a network's ties."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from gridseam.core.contingencies import Contingency, Entry, NamedOutage, Vocabulary
from gridseam.core.errors import Fault


class ListedTie(Protocol):
    @property
    def controllable(self) -> bool: ...
    @property
    def circuits(self) -> int: ...


class TieLists:
    """The elements of an outage are ties, and the names of the `equipment` that they belong to."""

    def __init__(self, ties: Mapping[str, ListedTie], equipment: Sequence[NamedOutage]) -> None:
        self._ties, self._equipment = ties, {each.name: each for each in equipment}
        self._owners = {name: each for each in equipment for name in (each.name, *each.elements)}
        self.faults: list[Fault] = []

    def outages(self, entries: Sequence[Entry] | None) -> list[Contingency[str]]:
        found = self._words("outages").contingencies(["all"] if entries is None else entries)
        return [self._named(each) if self._equipment.keys() & each.elements else each for each in found]

    def monitored(self, entries: Sequence[Entry] | None) -> set[str]:
        return self._words("monitored").elements(["all"] if entries is None else entries)

    def _named(self, outage: Contingency[str]) -> Contingency[str]:
        names = dict.fromkeys(self._owners[e].name if e in self._owners else e for e in outage.elements)
        idle = sum(self._equipment[name].idle for name in names if name in self._equipment)
        return replace(outage, name=outage.name or " + ".join(names), idle=max(idle, outage.idle))

    def _words(self, key: str) -> Vocabulary[str]:
        def find(text: str) -> list[str]:
            if (name := text.strip()) in self._equipment:
                return list(self._equipment[name].elements)
            return (
                [name]
                if name in self._ties and (key == "outages" or not self._ties[name].controllable)
                else []
            )

        def unknown(text: str) -> Fault:
            kind = "a tie" if key == "outages" else "an AC tie"
            remedy = f"correct the name. An area lists its own branches under its own `{key}`"
            return Fault(f"security.{key} names {text!r}, which is not {kind}", remedy)

        def companions(name: str) -> list[str]:
            return [*self._owners[name].elements, self._owners[name].name] if name in self._owners else [name]

        groups = {
            "all": lambda: [name for name, tie in self._ties.items() if not tie.controllable],
            "all ties": lambda: list(self._ties),
        }
        several = {name for name, tie in self._ties.items() if tie.circuits > 1}
        return Vocabulary(find, groups, companions, several.__contains__, unknown, self.faults)
