"""The joint program: every model whole, and the ties between them, handed to HiGHS."""

import time
from collections.abc import Mapping

import numpy as np

from benchmarks.baselines.problem import load_highs, run_highs
from gridseam import Network
from gridseam.core.arrays import Ints
from gridseam.lp import Builder
from gridseam.models.base import Model, PeriodColumns
from gridseam.scenario import Study


def solve(study: Study) -> tuple[float, float]:
    """The optimum of one period, and the seconds that HiGHS alone took with its default settings."""
    builder = Builder()
    couple(builder, study.network, _build_all(builder, study.network, study.models))
    highs = load_highs(builder.build())
    start = time.perf_counter()
    run_highs(highs)
    return highs.getObjectiveValue() * study.network.period_hours, time.perf_counter() - start


def _build_all(builder: Builder, network: Network, models: Mapping[str, Model]) -> dict[str, PeriodColumns]:
    return {name: models[name].build_period(builder, own, 0) for name, own in network.boundaries().items()}


def couple(builder: Builder, network: Network, placed: Mapping[str, PeriodColumns]) -> None:
    """Add the ties: their flows sum to the exports, and follow the angles unless they are controllable."""
    angles: dict[tuple[str, int | None], Ints] = {}

    def angle(area: str, bus: int | None) -> Ints:
        """In hundredths of a radian, so that a flow in MW is a difference over a reactance."""
        node = area, bus if network.coupling == "dc" else None
        if node not in angles:
            angles[node] = builder.columns("angle", -np.inf, np.inf)
        return angles[node]

    exports = {}
    for name, period in placed.items():
        for axis, column in zip(period.coordinates, period.columns, strict=True):
            row = builder.rows("coordinate", 0.0, 0.0)
            builder.add(row, column, -1.0 if axis.kind == "export" else -100.0)
            if axis.kind == "export":
                exports[name, axis.bus] = row
            else:
                builder.add(row, [angle(name, axis.bus), angle(name, axis.reference_bus)], [[1.0], [-1.0]])
    for tie in network.connections():
        flow = builder.columns("flow", *tie.flow_range_mw(network.unrated_limit_mw))
        ends = [(end.area, end.bus) for end in (tie.from_, tie.to)]
        builder.add([exports[end] for end in ends], flow, [[1.0], [-1.0]])
        if tie.reactance is not None:
            shift = 100 * np.radians(tie.shift_deg)
            law = builder.rows("flow equation", shift, shift)
            builder.add(law, [*(angle(*end) for end in ends), flow], [[1.0], [-1.0], [-tie.reactance]])
