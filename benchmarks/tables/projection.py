"""One projection at a time: gridseam against textbook PVE, benpy and Fourier-Motzkin, each on one core."""

import gc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

import gridseam
from benchmarks import scenarios
from benchmarks.baselines import bensolve, elimination, pve
from benchmarks.baselines.problem import Problem
from benchmarks.capped import NoAnswer, Timed, capped, timed
from benchmarks.support import probing_directions, support
from benchmarks.table import NONE, Settings, Table, duration, figure, small
from gridseam import AreaModel, Boundary, Effort, FeederModel, Offer, Terminal, Tie
from gridseam.core.arrays import Floats
from gridseam.models.base import Model
from gridseam.projection.condense import condense
from gridseam.protocol.submission import Submission

# A name, and the boundary buses in the order in which ties are added.
AREAS = {
    "rts24": ("RTS-24", [1, 3, 13, 7, 20, 16]),
    "sg200": ("ACTIVSg200", [22, 103, 25, 20, 158, 178]),
    "sg500": ("ACTIVSg500", [289, 446, 326, 377, 137, 202]),
}
EXACT_TIES = 3
COARSE = 0.01  # textbook PVE's tolerance beyond that
AGREEMENT = 1e-6
# Bensolve stops within its own tolerance of the set, so it may fall short of it by more than AGREEMENT.
SHORTFALL = 1e-4
PLAIN_CAPS = 10  # plain enumeration of a feeder gets this many caps
_BUDGET_S = 1.0

Run = Timed[Any] | NoAnswer
NOT_RUN = NoAnswer(reason="not run")


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    model: Model
    boundary: Boundary

    @property
    def exact(self) -> bool:
        return len(self.boundary.ties) <= EXACT_TIES

    def problem(self, reduced: bool) -> Problem:
        problem = Problem.of(self.model, self.boundary)
        return problem.reduced() if reduced else problem


def areas(settings: Settings) -> Table:
    """Projection of RTS-24, ACTIVSg200 and ACTIVSg500 at 2, 3 and 6 ties, against three other methods."""
    table = Table()
    for cases in _area_cases(settings):
        rivals = _Rivals(settings.cap_s, reduced=True)
        for case in cases:
            ours, runs = _project(case), rivals.run(case, settings.cap_s)
            row = _row(table, case, ours, runs)
            if case.exact:
                row["Times faster"] = _speed_up(ours, runs["Textbook PVE"], runs["benpy"])
            table.add(row)
    return table


def feeders(settings: Settings) -> Table:
    """Exact projection of feeders of 13 to 2,401 buses, against the same three."""
    table, rivals = Table(), _Rivals(settings.cap_s, reduced=False)
    for case in _feeder_cases(settings):
        ours, runs = _project(case), rivals.run(case, PLAIN_CAPS * settings.cap_s)
        times = _speed_up(ours, runs["Textbook PVE"])
        table.add(_row(table, case, ours, runs) | {"Times faster than PVE": times})
    return table


def reduction(settings: Settings) -> Table:
    """The size of each of those models, of what is left to project, and of its offer."""
    table = Table()
    for case in [*(case for cases in _area_cases(settings) for case in cases), *_feeder_cases(settings)]:
        problem, offer = case.problem(reduced=False), _project(case).value
        matrix, projection = problem.program.matrix, offer.periods[0].projection
        form = condense(problem.program, problem.columns)
        numbers = projection.vertices.size + projection.halfspaces.size
        table.add(
            {
                "Case": case.name,
                "Rows x columns": "{:,} x {:,}".format(*matrix.shape),
                "Non-zeros": f"{matrix.nnz:,}",
                "Condensed": "in blocks" if form is None else "{:,} x {:,}".format(*form.matrix.shape),
                "Numbers in the offer": f"{numbers:,}",
                "Offer / (rows x columns)": figure(100 * numbers / matrix.shape[0] / matrix.shape[1], 2)
                + "%",
                "Upload, kB": figure(len(Submission.from_offer(offer).encode().body) / 1e3),
            }
        )
    return table


@cache
def _area_cases(settings: Settings) -> list[list[Case]]:
    found = []
    for system, (name, buses) in AREAS.items():
        grid = gridseam.read_case(scenarios.SYSTEMS[system][0])
        if settings.seed is not None:
            buses = scenarios.tie_buses(grid, len(buses), np.random.default_rng(settings.seed))
        model, limit_mw = AreaModel(grid, cost_segments=scenarios.COST_SEGMENTS), scenarios.tie_limit_mw(grid)
        counts = (2,) if settings.quick else (2, 3, 6)
        found.append([Case(f"{name}, {n} ties", model, boundary_at(buses[:n], limit_mw)) for n in counts])
    return found[:1] if settings.quick else found


@cache
def _feeder_cases(settings: Settings) -> list[Case]:
    found = []
    for copies in (1,) if settings.quick else (1, 2, 4, 20, 200):
        grid = scenarios.feeder_grid(copies, seed=settings.seed)
        model = FeederModel(grid, cost_segments=scenarios.COST_SEGMENTS)
        found.append(Case(f"{len(grid.buses.number):,} buses", model, boundary_at([1], 10 * copies)))
    return found


def boundary_at(buses: list[int], limit_mw: float) -> Boundary:
    """One controllable tie at each bus."""
    ends = [{"from": Terminal(area="own", bus=bus), "to": Terminal(area="other", bus=bus)} for bus in buses]
    terms = {"limit_mw": limit_mw, "controllable": True}
    ties = [Tie.model_validate({"name": f"t{i}"} | terms | pair) for i, pair in enumerate(ends)]
    return Boundary(participant="own", ties=ties)


@cache
def _project(case: Case) -> Timed[Offer]:
    gridseam.prepare()
    gc.freeze()  # so that no timing includes a walk over the libraries' objects
    effort = Effort(tolerance=0.0 if case.exact else None, workers=1)
    return timed(partial(gridseam.project, case.model, case.boundary, effort), _BUDGET_S)


def _by(method: Callable[..., Floats | Problem], case: Case, reduced: bool, *options: object) -> object:
    return method(case.problem(reduced), *options)


class _Rivals:
    """The baselines on a series of growing cases. One that gives no answer sits out the larger cases."""

    def __init__(self, cap_s: float, *, reduced: bool) -> None:
        self._cap_s, self._reduced = cap_s, reduced
        self._out: set[object] = set()

    def run(self, case: Case, pve_cap_s: float) -> dict[str, Run]:
        tolerance = 0.0 if case.exact else COARSE
        return {
            "Textbook PVE": self._attempt(pve_cap_s, pve.project, case, self._reduced, tolerance),
            "benpy": self._benpy(case) if bensolve.installed() else NoAnswer(reason="not installed"),
            "Fourier-Motzkin": self._attempt(self._cap_s, elimination.project, case, True),
        }

    def _benpy(self, case: Case) -> Run:
        """The faster of its two algorithms."""
        runs = [
            self._attempt(self._cap_s, bensolve.project, case, self._reduced, algorithm)
            for algorithm in ("primal", "dual")
        ]
        answers = [run for run in runs if isinstance(run, Timed)]
        return min(answers, key=lambda run: run.seconds) if answers else min(runs, key=NOT_RUN.__eq__)

    def _attempt(self, cap_s: float, method: Any, case: Case, reduced: bool, *options: object) -> Run:
        if (method, options) in self._out:
            return NOT_RUN
        run = capped(partial(_by, method, case, reduced, *options), cap_s, _BUDGET_S)
        if isinstance(run, NoAnswer) and run.cap_s:
            self._out.add((method, options))
        return run


def _row(table: Table, case: Case, ours: Timed[Offer], runs: dict[str, Run]) -> dict[str, str]:
    projection = ours.value.periods[0].projection
    table.require(projection.exact or not case.exact, f"{case.name}: gridseam's projection is not exact")
    differences = list(_differences(table, case, projection.vertices, runs))
    return {
        "Case": case.name,
        "Vertices": f"{len(projection.vertices):,}" + ("" if projection.exact else ", inner"),
        "gridseam, s": duration(ours),
        **{f"{method}, s": duration(run) for method, run in runs.items()},
        "Largest difference": small(max(differences)),
    }


def _differences(table: Table, case: Case, vertices: Floats, runs: dict[str, Run]) -> Iterator[float]:
    """From each exact answer, or where there is none, from the model itself."""
    problem = case.problem(reduced=False)
    shapes = {method: run.value for method, run in runs.items() if isinstance(run, Timed) and case.exact}
    directions = probing_directions(problem, vertices, 1000 if shapes else 200)
    ours = support(vertices, directions)
    for method, shape in (shapes or {"HiGHS on the model": problem}).items():
        beyond = support(shape, directions) - ours
        table.require(
            beyond.max() <= (SHORTFALL if method == "benpy" else AGREEMENT),
            f"{case.name}: gridseam's set reaches {small(beyond.max())} beyond that of {method}",
        )
        table.require(
            -beyond.min() <= AGREEMENT or not case.exact,
            f"{case.name}: gridseam's set ends {small(-beyond.min())} short of that of {method}",
        )
        yield float(np.abs(beyond).max())


def _speed_up(ours: Timed[Offer], *runs: Run) -> str:
    """The ratio to the fastest of these. One that was stopped took at least its cap."""
    seconds, stopped = min(
        (run.seconds, False) if isinstance(run, Timed) else (run.cap_s or np.inf, True) for run in runs
    )
    if seconds == np.inf:
        return NONE
    return "> " * stopped + figure(seconds / ours.seconds, 2)
