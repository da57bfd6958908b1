"""Rounds with no servers: the same projections, clearing and dispatches, called in turn."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from gridseam.clearing import Clearing
from gridseam.clearing.certificate import certify
from gridseam.clearing.refinement import improves
from gridseam.core.errors import GridseamError, InfeasibleError
from gridseam.core.memory import Memory
from gridseam.core.setpoint import Focus, Setpoint
from gridseam.lp.search import Progress as SearchProgress
from gridseam.lp.start import Warm
from gridseam.models.base import Model
from gridseam.offers.offer import AnyOffer
from gridseam.offers.tier import TierModel
from gridseam.projection.effort import Effort
from gridseam.protocol.submission import Submission
from gridseam.protocol.warm import warm_body
from gridseam.round.certify import certify_setpoint
from gridseam.round.clear import Cleared, clear_round
from gridseam.round.judge import judge_setpoint, with_own_switches
from gridseam.round.offer import TIER_READS, OfferTask, Projected, feeders_focus
from gridseam.scenario import Study
from gridseam.study.cores import project_here
from gridseam.study.outcome import Outcome, Progress, no_progress, undeliverable
from gridseam.study.rounds import Rounds
from gridseam.study.tiers import Hierarchy

ProjectAll = Callable[[Sequence[OfferTask]], Iterator[Projected]]


@dataclass
class Earlier:
    """What the agents and the coordinator would keep of the rounds before. Each round updates it."""

    start: str = ""
    memories: defaultdict[str | None, Memory] = field(default_factory=partial(defaultdict, Memory))
    """By participant. None is the coordinator."""


def play_in_process(
    study: Study,
    effort: Effort | None = None,
    focus: Focus | None = None,
    progress: Progress = no_progress,
    project_all: ProjectAll = project_here,
    *,
    earlier: Earlier | None = None,
) -> Rounds:
    """Play one round, or with the study's `refine` as many as it takes."""
    start = time.perf_counter()
    player = _Player(study, effort or Effort(), progress, project_all, earlier)
    rounds = player.rounds
    try:
        rounds.best = player.deliver(player.refine(focus or {}))
    except InfeasibleError as error:
        rounds = Rounds(refusal=str(error))
    rounds.wall_seconds = time.perf_counter() - start
    return rounds


class _Player:
    def __init__(
        self,
        study: Study,
        effort: Effort,
        progress: Progress,
        project_all: ProjectAll,
        earlier: Earlier | None,
    ) -> None:
        self._earlier = earlier
        self.study, self.effort, self.progress, self.project_all = study, effort, progress, project_all
        self.levels = Hierarchy.of(study.network)
        self.boundaries = study.boundaries | self.levels.top.boundaries()
        self.models = dict(study.models)
        self.offers: dict[str, AnyOffer] = {}
        self._bodies: dict[str, bytes] = {}  # of those who may upload again, and then only their changes
        self.switches: dict[str, Sequence[Sequence[int]]] = {}  # of those who commit by themselves
        self.rounds = Rounds()

    def refine(self, focus: Focus) -> Outcome:
        """The best stage, by the coordinator's own rules: no setpoint goes out before the last."""
        latest, stages = self._stage(focus), 1
        seconds = latest.clearing.seconds
        if focus and latest.clearing.status == "unresolved" and latest.bundled:
            # Bundles made around a wrong focus can shut out every solution. With no focus there are none.
            latest, stages = self._stage({}), 2
            seconds += latest.clearing.seconds
        best, state, refine = latest.clearing, self._state(), self.study.refine
        while refine and latest.improvable and refine.wants_more(stages, best.status, best.gap):
            latest, stages = self._stage(self._focus_below(latest.clearing.focus)), stages + 1
            seconds += latest.clearing.seconds
            bounds = best.lower_bound, latest.clearing.lower_bound
            if improves(latest.clearing.objective, best.objective):
                best, state = latest.clearing, self._state()
            # The models are the same in every stage, so each stage's bound holds for all.
            best = best.model_copy(update=certify(best.objective, *bounds)._asdict())
        self.offers, self.models, self.switches = state
        return Outcome(best.model_copy(update={"seconds": seconds}), self.offers)

    def _state(self) -> tuple[dict[str, AnyOffer], dict[str, Model], dict[str, Sequence[Sequence[int]]]]:
        return dict(self.offers), dict(self.models), dict(self.switches)

    def _stage(self, focus: Focus) -> Cleared:
        levels = self.levels
        self._project("Projecting", levels.leaves, focus)
        for name, feeders in levels.tiers.items():
            below = {feeder.name: self.offers[feeder.name] for feeder in feeders}
            self.models[name] = TierModel(self.study.models[name], feeders, below)
        self._project("Projecting the middle tiers", list(levels.tiers), focus)
        self.progress("Clearing", 0, 1)
        offers = {name: self.offers[name] for name in levels.top.participants if name in self.offers}
        search = replace(self.study.plan.search, progress=self._committing)
        warm = self._earlier and Warm(self._earlier.start, self._earlier.memories[None])
        cleared = clear_round(levels.top, offers, resident=self.study.resident, search=search, warm=warm)
        if self._earlier and warm:
            self._earlier.start = warm.end
        return cleared

    def _committing(self, state: SearchProgress) -> None:
        gap = certify(state.cost, state.bound).gap
        self.progress(f"Committing units ({state.step})" + ("" if gap is None else f", gap {gap:.2%}"), 0, 1)

    def _focus_below(self, focus: Focus) -> Focus:
        for name in self.levels.tiers:
            focus = {**focus, **feeders_focus(self.models[name], self.boundaries[name], focus.get(name, ()))}
        return focus

    def deliver(self, outcome: Outcome) -> Outcome:
        clearing, levels = outcome.clearing, self.levels
        if not outcome.cleared:
            return outcome
        setpoints, dispatches = dict(clearing.setpoints), dict(clearing.dispatches)
        for done, name in enumerate([*levels.tiers, *levels.leaves]):
            self.progress("Dispatching", done, len(self.offers))
            setpoints[name] = with_own_switches(setpoints[name], self.switches[name])
            try:
                dispatches[name], _ = judge_setpoint(
                    self.models[name], self.boundaries[name], setpoints[name]
                )
            except GridseamError as error:
                raise undeliverable(name, error) from None
            setpoints |= dispatches[name].setpoints
        return Outcome(clearing, dict(self.offers), dispatches, self._forgone(clearing, setpoints))

    def _forgone(self, clearing: Clearing, setpoints: Mapping[str, Setpoint]) -> dict[str, float | None]:
        numbers: dict[str, float | None] = {}
        for done, name in enumerate([*self.levels.leaves, *self.levels.tiers]):
            self.progress("Certifying", done, len(self.offers))
            if self.offers[name].may_forgo_profit:
                numbers[name] = certify_setpoint(
                    self.models[name],
                    self.boundaries[name],
                    setpoints[name],
                    self.study.consent(name),
                    clearing.costs.get(name),
                    numbers,
                )
        return numbers

    def _project(self, stage: str, names: Sequence[str], focus: Focus) -> None:
        tasks = [
            OfferTask(
                self.models[name],
                self.boundaries[name],
                self.effort,
                tuple(focus.get(name, ())),
                self.offers.get(name),
                self.study.consent(name),
                None if name in self.levels.top.participants else TIER_READS,
                self._earlier.memories[name] if self._earlier else None,
            )
            for name in names
            if name not in self.offers or not self.offers[name].exact
        ]
        if not tasks:
            return
        if earlier := self.rounds.uploads[tasks[0].boundary.participant]:
            stage += f" for round {earlier + 1}"
        self.progress(stage, 0, len(tasks))
        for done, (name, offer, seconds, switches) in enumerate(self.project_all(tasks), 1):
            self.offers[name], self.switches[name] = offer, switches
            submission = Submission.from_offer(offer, stage=self.rounds.uploads[name] + 1)
            body, base = submission.encode().body, self._bodies.pop(name, None)
            self._bodies |= {} if offer.exact else {name: body}
            self.rounds.count_upload(name, len((base and warm_body(body, base)) or body), seconds)
            self.progress(stage, done, len(tasks))
