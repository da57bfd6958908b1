"""Reports by name, for whoever holds the models."""

from collections.abc import Mapping, Sequence

from gridseam.core.network import Boundary, Network
from gridseam.core.outages import BindingLimit, Branch, FlowBounds, SecurityReport, Uncovered
from gridseam.models.base import Dispatch, Model
from gridseam.security.watch import Watch


def with_report(dispatch: Dispatch, model: Model, boundary: Boundary, bounds: FlowBounds | None) -> Dispatch:
    """A resident area's dispatch, with its own branches by name."""
    watch = Watch.of(model, boundary) if bounds else None
    return (
        dispatch.model_copy(update={"security": watch.named(bounds.report)}) if watch and bounds else dispatch
    )


def named_limits(limits: Sequence[BindingLimit], model: Model, boundary: Boundary) -> list[BindingLimit]:
    """The coordinator's limits, with the rows of this participant by name."""
    owners = {branch.participant for each in limits for branch in (each.branch, each.outage) if branch}
    watch = Watch.of(model, boundary) if boundary.participant in owners else None
    return [each.renamed(watch.name) for each in limits] if watch else list(limits)


def whole_report(
    network: Network,
    models: Mapping[str, Model],
    cleared: SecurityReport | None,
    dispatches: Mapping[str, Dispatch],
) -> SecurityReport:
    """The coordinator's report with every branch by name, and with what only the areas know."""
    boundaries = network.boundaries()
    watches = {area.name: Watch.of(models[area.name], boundaries[area.name]) for area in network.areas}

    def name(branch: Branch) -> Branch:
        watch = watches.get(branch.participant or "")
        return watch.name(branch) if watch else branch

    whole = (cleared or SecurityReport()).renamed(name)
    opaque = [
        Uncovered(reason="opaque", branch=Branch(participant=n)) for n, watch in watches.items() if not watch
    ]
    # An area's own dispatch says better what became of the outages that were left to it.
    uncovered = opaque + [each for each in whole.uncovered if each.reason not in ("private", "unseen")]
    overloads, private_cost = list(whole.overloads), 0.0
    for own in filter(None, (dispatch.security for dispatch in dispatches.values())):
        uncovered += own.uncovered
        if own.private_cost:
            overloads += own.overloads
            private_cost += own.private_cost
    return SecurityReport(
        overload_cost=whole.overload_cost + private_cost,
        private_cost=private_cost,
        security_cost=whole.security_cost,
        overloads=sorted(overloads, key=lambda each: -each.mw),
        uncovered=list(dict.fromkeys(uncovered)),
    )
