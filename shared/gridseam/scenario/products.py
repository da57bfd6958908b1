"""What a scenario must get right about needs, caps and the limits of ties, once its models are loaded."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from gridseam.core.errors import Fault
from gridseam.core.network import Network
from gridseam.core.text import listed
from gridseam.grids.needs import uncapped
from gridseam.models.base import Model


def product_faults(
    network: Network, periods: int, models: Mapping[str, Model], *, shared: str | None
) -> Iterator[Fault]:
    """`shared` is the table of needs that the scenario gives to everyone, if any."""
    owners: dict[tuple[str, str], set[str]] = defaultdict(set)  # by table and area
    budgets = set[str]()
    for name, model in models.items():
        if own := model.grid_model():
            table, mine = own.grid.needs, {need.row for need in own.needs(name)}
            budgets.update(budget.name for budget in own.grid.budgets)
            for fault in uncapped(own.grid.budgets, [cap.name for cap in network.cap]):
                yield fault.within(repr(name))
            for row, key in enumerate(zip(table.source, table.area, strict=True)):
                owners[key].update([name] if row in mine else [])
    for (source, area), names in owners.items():
        if not names and area in models:
            why = (
                "has a table of `reserves` of its own" if models[area].grid_model() else "is a linear program"
            )
            yield Fault(f"{area!r} {why}, so its rows here would not count", "remove them", source=source)
        elif not names:
            yield Fault(f"no participant is the area {area!r}", f"use {listed([*models])}", source=source)
        elif len(names) > 1 and (area or shared):
            whose = f"area {area!r}" if area else "a need with no area"
            cause = f"{whose} could be in each of {listed(sorted(names))}"
            yield Fault(cause, "give the participant's name in a column `area`", source=source)
    for cap in network.cap:
        if cap.name not in budgets:
            yield Fault(f"nothing counts towards the cap {cap.name!r}", "give a model a budget of that name")
    for tie in network.ties:
        if tie.limit_mw is not None and abs(tie.initial_mw or 0) > max(tie.limit_mw, tie.emergency_mw or 0):
            cause = f"initial_mw is {tie.initial_mw:g}, beyond its limit_mw of {tie.limit_mw:g}"
            yield Fault(cause, "correct one of them", source=f"tie {tie.name!r}")
        for way in ("forward_mw", "backward_mw"):
            if isinstance(limits := getattr(tie, way), tuple) and len(limits) not in (1, periods):
                cause = f"{way} covers {len(limits)} periods, but the round has {periods}"
                yield Fault(cause, "make them agree", source=f"tie {tie.name!r}")
