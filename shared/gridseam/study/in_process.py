"""Rounds with no servers: the same projections, clearing and dispatches, called in turn."""

import time
from collections.abc import Callable, Iterator, Sequence

import gridseam
from gridseam.errors import GridseamError, InfeasibleError
from gridseam.offer import AnyOffer
from gridseam.offers.tier import TierModel
from gridseam.projection.effort import Effort
from gridseam.protocol.submission import Submission
from gridseam.scenario import Refine
from gridseam.study.cores import Projected, Task, load_kernels, project_here
from gridseam.study.inputs import Study
from gridseam.study.outcome import LOADING, Outcome, Progress, no_progress, undeliverable
from gridseam.study.previous import Focus
from gridseam.study.rounds import Rounds
from gridseam.study.tiers import Levels

ProjectAll = Callable[[Sequence[Task]], Iterator[Projected]]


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
    rounds, refine = player.rounds, study.refine or Refine(max_uploads=1)
    for _ in range(refine.max_uploads):
        try:
            outcome = player.play(focus or {})
        except InfeasibleError as error:
            rounds = Rounds(refusal=str(error))
            break
        rounds.add(outcome)
        if rounds.settles(refine.gap):
            break
        focus = outcome.focus
    rounds.wall_seconds = time.perf_counter() - start
    return rounds


class _Player:
    def __init__(self, study: Study, effort: Effort, progress: Progress, project_all: ProjectAll) -> None:
        self.study, self.effort, self.progress, self.project_all = study, effort, progress, project_all
        self.levels = Levels.of(study.network)
        self.boundaries = study.network.boundaries() | self.levels.top.boundaries()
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
        return Outcome(clearing, dict(self.offers), dispatches)

    def _project(self, stage: str, names: Sequence[str], focus: Focus) -> None:
        tasks = [
            Task(
                self.models[name],
                self.boundaries[name],
                self.effort,
                focus.get(name, ()),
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
