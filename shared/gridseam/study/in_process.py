"""Rounds with no servers: the same projections, clearing and dispatches, called in turn."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import gridseam
from gridseam.clearing import Clearing
from gridseam.core.errors import GridseamError, InfeasibleError
from gridseam.core.setpoint import Focus, Setpoint
from gridseam.offers.offer import AnyOffer
from gridseam.offers.tier import TierModel
from gridseam.offers.transforms.veil import may_be_bundled
from gridseam.privacy.forgone import forgone_profit, needs_number
from gridseam.projection.effort import Effort
from gridseam.protocol.submission import Submission
from gridseam.scenario import Study
from gridseam.study.cores import Projected, Task, load_kernels, project_here
from gridseam.study.outcome import LOADING, Outcome, Progress, no_progress, undeliverable
from gridseam.study.rounds import Rounds
from gridseam.study.tiers import Levels

ProjectAll = Callable[[Sequence[Task]], Iterator[Projected]]

# The acknowledgements have nothing to add to a gap this small.
_CLOSED = 1e-8


def play_in_process(
    study: Study,
    effort: Effort | None = None,
    focus: Focus | None = None,
    progress: Progress = no_progress,
    project_all: ProjectAll = project_here,
) -> Rounds:
    """Play one round, or with the study's `refine` as many as it takes."""
    start = time.perf_counter()
    player = _Player(study, effort or Effort(), progress, project_all)
    if player.levels.leaves:
        progress(LOADING, 0, 1)
        load_kernels()
    rounds, played = player.rounds, 1
    try:
        rounds.add(outcome := player.play(focus or {}))
        if (
            focus
            and outcome.clearing.status == "unresolved"
            and any(map(may_be_bundled, outcome.offers.values()))
        ):
            # Bundles made around a wrong focus can shut out every solution. With no focus there are none.
            rounds.add(outcome := player.play({}))
            played += 1
        while study.refine and rounds.wants_more(study.refine, played):
            rounds.add(outcome := player.play(outcome.focus))
            played += 1
    except InfeasibleError as error:
        rounds = Rounds(refusal=str(error))
    rounds.wall_seconds = time.perf_counter() - start
    return rounds


class _Player:
    def __init__(self, study: Study, effort: Effort, progress: Progress, project_all: ProjectAll) -> None:
        self.study, self.effort, self.progress, self.project_all = study, effort, progress, project_all
        self.levels = Levels.of(study.network)
        self.boundaries = study.boundaries | self.levels.top.boundaries()
        self.models = dict(study.models)
        self.offers: dict[str, AnyOffer] = {}
        self.rounds = Rounds()

    def play(self, focus: Focus) -> Outcome:
        levels = self.levels
        self._project("Projecting", levels.leaves, focus)
        for name, feeders in levels.tiers.items():
            below = {feeder.name: self.offers[feeder.name] for feeder in feeders}
            self.models[name] = TierModel(self.study.models[name], feeders, below)
        self._project("Projecting the middle tiers", list(levels.tiers), focus)

        self.progress("Clearing", 0, 1)
        offers = {name: self.offers[name] for name in levels.top.participants if name in self.offers}
        clearing = gridseam.clear(levels.top, offers, resident=self.study.resident)
        if clearing.status != "cleared":
            return Outcome(clearing, dict(self.offers))

        setpoints, dispatches = dict(clearing.setpoints), dict(clearing.dispatches)
        for done, name in enumerate([*levels.tiers, *levels.leaves]):
            self.progress("Dispatching", done, len(self.offers))
            try:
                dispatches[name] = gridseam.dispatch(
                    self.models[name], self.boundaries[name], setpoints[name]
                )
            except GridseamError as error:
                raise undeliverable(name, error) from None
            setpoints |= dispatches[name].setpoints
        return Outcome(clearing, dict(self.offers), dispatches, self._forgone(clearing, setpoints))

    def _forgone(self, clearing: Clearing, setpoints: Mapping[str, Setpoint]) -> dict[str, float | None]:
        numbers: dict[str, float | None] = {}
        if clearing.gap is not None and clearing.gap <= _CLOSED:
            return numbers
        for done, name in enumerate([*self.levels.leaves, *self.levels.tiers]):
            self.progress("Certifying", done, len(self.offers))
            if needs_number(self.offers[name]):
                numbers[name] = forgone_profit(
                    self.models[name],
                    self.boundaries[name],
                    setpoints[name],
                    self.study.consent(name),
                    offered_cost=clearing.costs.get(name),
                    below=numbers,
                )
        return numbers

    def _project(self, stage: str, names: Sequence[str], focus: Focus) -> None:
        tasks = [
            Task(
                self.models[name],
                self.boundaries[name],
                self.effort,
                tuple(focus.get(name, ())),
                self.offers.get(name),
                self.study.consent(name),
            )
            for name in names
            if name not in self.offers or not self.offers[name].exact
        ]
        if not tasks:
            return
        if earlier := self.rounds.uploads[tasks[0].boundary.participant]:
            stage += f" for round {earlier + 1}"
        self.progress(stage, 0, len(tasks))
        for done, (name, offer, seconds) in enumerate(self.project_all(tasks), 1):
            self.offers[name] = offer
            submission = Submission.from_offer(offer, stage=self.rounds.uploads[name] + 1)
            self.rounds.count_upload(name, len(submission.encode().body), seconds)
            self.progress(stage, done, len(tasks))
