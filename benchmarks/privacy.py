"""What blur and bundles cost on the large public cases."""

import sys
from dataclasses import replace

import numpy as np

from benchmarks import rounds, scenarios
from benchmarks.table import Table, small
from gridseam.core.setpoint import Focus
from gridseam.offers.transforms.bundles import bundled
from gridseam.scenario import Study
from gridseam.study.in_process import play_in_process
from tests.support.public import LARGE

EARLIER_LOADS = 0.98


def single_share(study: Study, focus: Focus) -> float:
    single = total = 0
    for name, model in study.models.items():
        own, grid_model = (
            bundled(model, study.boundaries[name], study.consent(name), focus[name]),
            model.grid_model(),
        )
        assert grid_model
        steps = int((grid_model.segments.upper_mw > grid_model.segments.lower_mw).sum())
        single, total = single + (int(own.plans[0].single.sum()) if own else steps), total + steps
    return single / total


def without_largest_unit(study: Study) -> Study:
    models = {name: own for name, model in study.models.items() if (own := model.grid_model())}
    sizes = {name: own.grid.units.max_mw * own.grid.units.on for name, own in models.items()}
    name = max(sizes, key=lambda name: sizes[name].max(initial=0.0))
    grid = models[name].grid
    units = replace(grid.units, on=grid.units.on & (np.arange(len(grid.units.on)) != sizes[name].argmax()))
    return replace(study, models=models | {name: replace(models[name], grid=replace(grid, units=units))})


def after_a_loss(table: Table, name: str, study: Study, focus: Focus) -> str:
    lost = without_largest_unit(study)
    plain, played = play_in_process(lost), play_in_process(lost, None, focus)
    if not (plain.best and plain.best.cleared):
        return "infeasible"
    if not (played.best and played.best.cleared):
        table.faults.append(f"{name}: it does not clear after the loss")
        return "unresolved"
    return small(played.best.total_cost / plain.best.total_cost - 1) + ", unbundled" * (played.count > 1)


def main() -> int:
    table = Table()
    for case, by, best in LARGE:
        study, name = scenarios.load(f"{case} by {by}").consenting({}, "auto"), case.partition(":")[2]
        in_threes, focus = (
            study.consenting({"bundle": 3}, "auto"),
            rounds.play(scenarios.with_loads(study, EARLIER_LOADS)).focus,
        )
        row = {"Case": name}
        for label, round_ in (
            ("Blur 0.02", rounds.play(study.consenting({"price_blur": 0.02}, "auto"))),
            ("Bundles of 3", rounds.play(in_threes, focus)),
        ):
            row[label] = (
                f"{small(rounds.true_gap(table, name, round_, best))} ({small(round_.certified_gap)})"
            )
        row["Steps sent singly"] = f"{single_share(in_threes, focus):.0%}"
        table.add(row | {"Largest unit lost": after_a_loss(table, name, in_threes, focus)})
    print(table.markdown())
    return 1 if table.faults else 0


if __name__ == "__main__":
    sys.exit(main())
