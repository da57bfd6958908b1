"""Lists of what may be lost, as operators write them. The same words serve for ties and inside an area.

"line 3"                    one element
"tower 7: line 3 + line 4"  a set that fails together, with or without its name
"all branches"              a group, each element on its own
"not line 9"                an exclusion

An element on its own loses one of its circuits. In a set, it loses them all.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Generic, TypeVar

from pydantic import Discriminator, Field, Tag

from gridseam.core.errors import Fault
from gridseam.core.records import Name, Record

MAX_ELEMENTS = 200  # of one set
_EXCLUSION = re.compile(r"(?i)(?:not\s+|except\s+|[!-]\s*)(.+)")

Element = TypeVar("Element", bound=Hashable)


class NamedOutage(Record):
    """Elements that fail together."""

    name: Name
    elements: tuple[Name, ...] = Field((), max_length=MAX_ELEMENTS, description="Ties, or an area's own.")
    areas: tuple[Name, ...] = Field((), description="For ties: the areas whose set of this name fails too.")
    idle: int = Field(0, ge=0, le=MAX_ELEMENTS, description="The pieces with no power that it cuts off.")


Entry = Annotated[
    Annotated[str, Field(min_length=1, max_length=4000), Tag("[key]")] | Annotated[NamedOutage, Tag("entry")],
    Discriminator(lambda value: "[key]" if isinstance(value, str) else "entry"),
]


@dataclass(frozen=True)
class Contingency(Generic[Element]):
    """An entry with its elements found."""

    elements: tuple[Element, ...]
    name: str = ""
    whole: bool = False  # it takes every circuit of a branch, and not just one
    areas: tuple[str, ...] = ()
    idle: int = 0

    @property
    def key(self) -> Hashable:
        return frozenset(self.elements), self.whole


@dataclass(frozen=True)
class Vocabulary(Generic[Element]):
    find: Callable[[str], Sequence[Element]]  # all that have this name
    groups: Mapping[str, Callable[[], Sequence[Element]]]  # `all` is what a list of exclusions starts from
    companions: Callable[[Element], Iterable[Element]]  # what cannot but fail with it, itself included
    has_circuits: Callable[[Element], bool]
    unknown: Callable[[str], Fault]
    faults: list[Fault] = field(default_factory=list)

    def contingencies(self, entries: Sequence[Entry]) -> list[Contingency[Element]]:
        """Each once. Names that it cannot find are added to `faults`."""
        wanted, unwanted = self._sorted(entries)
        names = {each.name for each in map(self._named, wanted)} - {""}
        barred = {each.key for text in unwanted if text not in names for each in self._read(text)}
        found: dict[Hashable, Contingency[Element]] = {}
        for each in (each for entry in wanted for each in self._read(entry)):
            if each.key not in barred and each.name not in unwanted:
                found.setdefault((each.key, each.name), each)
        return list(found.values())

    def elements(self, entries: Sequence[Entry]) -> set[Element]:
        """For a plain list, such as that of the monitored branches."""
        wanted, unwanted = (
            {element for entry in some for each in self._plain(entry) for element in each.elements}
            for some in self._sorted(entries)
        )
        return wanted - unwanted

    def _sorted(self, entries: Sequence[Entry]) -> tuple[list[Entry], list[str]]:
        wanted: list[Entry] = []
        unwanted: list[str] = []
        for entry in entries:
            if (
                isinstance(entry, str)
                and not self.find(entry)
                and (rest := _EXCLUSION.fullmatch(entry.strip()))
            ):
                unwanted.append(rest[1])
            else:
                wanted.append(entry)
        return wanted or ["all"] * bool(unwanted), unwanted

    def _read(self, entry: Entry) -> Iterable[Contingency[Element]]:
        for each in self._plain(entry):
            elements = tuple(dict.fromkeys(other for one in each.elements for other in self.companions(one)))
            yield replace(each, elements=elements, whole=each.whole and any(map(self.has_circuits, elements)))

    def _plain(self, entry: Entry) -> list[Contingency[Element]]:
        if isinstance(entry, str):
            group = self.groups.get(" ".join(entry.lower().split()))
            if (found := self.find(entry)) or group:
                return [Contingency((element,)) for element in found or (group() if group else ())]
        named = self._named(entry)
        self.faults.extend(self.unknown(text) for text in named.elements if not self.find(text))
        if len(elements := tuple(each for text in named.elements for each in self.find(text))) > MAX_ELEMENTS:
            self.faults.append(Fault(f"a set has {len(elements)} elements", f"list at most {MAX_ELEMENTS}"))
        whole = len(named.elements) > 1 or bool(named.name)
        return [Contingency(elements, named.name, whole, named.areas, named.idle)]

    def _named(self, entry: Entry) -> Contingency[str]:
        if isinstance(entry, NamedOutage):
            return Contingency(entry.elements, entry.name, areas=entry.areas, idle=entry.idle)
        readings = [
            ("", entry),
            *((entry[: at.start()], entry[at.end() :]) for at in re.finditer(":", entry)),
        ]
        options = [
            Contingency(tuple(part.strip() for part in rest.split(plus)), name.strip())
            for name, rest in readings[:8]
            for plus in (" + ", "+")
        ]
        # Names may hold these marks themselves, so the reading counts in which most parts are known.
        return max(options, key=lambda each: sum(bool(self.find(part)) - 0.5 for part in each.elements))
