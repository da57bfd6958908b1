"""A study's network as running services: a coordinator, one more for each middle tier, and the agents."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

from gridseam.core.errors import GridseamError
from gridseam.core.machine import available_cores
from gridseam.core.network import Area, Network, Terms
from gridseam.core.setpoint import Focus
from gridseam.models.base import Model
from gridseam.projection.effort import Effort
from gridseam.protocol.admin import Registration
from gridseam.protocol.exchange import DISPATCHED, UNDECIDED
from gridseam.protocol.rounds import OpenRound, Round
from gridseam.scenario import Study
from gridseam.study.outcome import Progress
from gridseam.study.tiers import Hierarchy
from gridseam_agent.fleet import FleetMember
from gridseam_cli.admin.client import AdminClient
from gridseam_cli.local.host import Account, Host
from gridseam_cli.local.processes import Child, Processes, supervised
from gridseam_serving.tokens import new_token

# Each takes about 120 MB. On a larger machine their projections get more threads instead.
_MAX_PROCESSES = 4
_POLL_S = 0.5

Level = str | None
"""The middle tier that a coordinator belongs to. None: the top."""


class Services:
    def __init__(self, study: Study, processes: Processes, stack: ExitStack, progress: Progress) -> None:
        self.study, self.levels = study, Hierarchy.of(study.network)
        self.admin_token = new_token()
        self._processes, self._stack, self._progress = processes, stack, progress
        self._level_of: dict[str, Level] = {
            feeder.name: tier for tier, feeders in self.levels.tiers.items() for feeder in feeders
        }
        self._hosts: dict[Child, Sequence[str]] = {}
        self._admins: dict[Level, AdminClient] = {}
        self._urls: dict[Level, str] = {}

    @property
    def url(self) -> str:
        return self._urls[None]

    @property
    def admin(self) -> AdminClient:
        return self._admins[None]

    def start(self, effort: Effort, focus: Focus, port: int) -> None:
        ask, cores = self._processes.ask, available_cores()
        self._progress("Starting the services", 0, 1)
        top = self._processes.start("the coordinator")
        for names in (*_groups(self.levels.leaves, cores), *_groups(list(self.levels.tiers), cores)):
            others = f" and {len(names) - 1} more" if len(names) > 1 else ""
            self._hosts[self._processes.start(f"{names[0]!r}{others}")] = names

        serve = partial(Host.serve_coordinator, admin_token=self.admin_token, port=port)
        listening: dict[Level, Callable[[], str]] = {
            None: ask(top, partial(serve, resident=self.study.resident))
        }
        for child, names in self._hosts.items():
            for tier in filter(self.levels.tiers.__contains__, names):
                below = {f.name: focus[f.name] for f in self.levels.tiers[tier] if f.name in focus}
                order = partial(Host.serve_tier, name=tier, admin_token=self.admin_token, focus=below)
                listening[tier] = ask(child, order)
            ask(child, Host.prepare_agents)

        tokens = {name: new_token() for names in self._hosts.values() for name in names}
        for level, url in listening.items():
            self._urls[level] = url()
            self._admins[level] = self._stack.enter_context(AdminClient(url(), self.admin_token))
            self._admins[level].set_network(self._network(level))
        self._register(tokens, {})
        workers = max(cores // len(self._hosts), 1)
        self._register(tokens, self._join(tokens, replace(effort, workers=workers)))

    def play(self, request: OpenRound) -> Round:
        """Open a round, and wait until it is decided and every setpoint has its answer."""
        return self.await_round(self.admin.open_round(request).id)

    def await_round(self, round_id: int) -> Round:
        while True:
            state = self._poll(None, round_id)
            if state.status not in (*UNDECIDED, *DISPATCHED) or _is_answered(state):
                break
            if state.status == "open":
                stage = f"Projecting for round {state.stage}" if state.stage > 1 else "Projecting"
                self._progress(stage, state.expected - state.awaited, state.expected)
            else:
                self._progress("Clearing" if state.status == "clearing" else "Dispatching", 0, 1)
        # A tier's database is as new as the top's, and it opens one round for each of the top's.
        for tier in self.levels.tiers if state.status == "cleared" else ():
            while (below := self._poll(tier, round_id)).status in DISPATCHED and below.unacknowledged:
                pass
        return state

    def accounts(self, round_id: int) -> dict[str, Account]:
        order = partial(Host.accounts, round_id=round_id)
        replies = [self._processes.ask(child, order) for child in self._hosts]
        return {name: account for reply in replies for name, account in reply().items()}

    def replace_models(self, models: Mapping[str, Model]) -> None:
        for child, names in self._hosts.items():
            own = {name: models[name] for name in names if name in models}
            self._processes.ask(child, partial(Host.replace_models, models=own))()

    def idle(self, seconds: float) -> None:
        """Wait, but raise at once if a process fails."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._processes.listen(min(left, _POLL_S))

    def _poll(self, level: Level, round_id: int) -> Round:
        self._processes.listen()
        return self._admins[level].round(round_id, wait_s=_POLL_S, until="acknowledged")

    def _network(self, level: Level) -> Network:
        """Without fallbacks: a study holds nobody, so they need not balance."""
        if level is None:
            network = self.levels.top
        else:
            terms = {
                key: getattr(self.study.network, key) for key in Terms.model_fields.keys() - {"security"}
            }
            network = Network(
                areas=[Area(name=level, resident=True)], feeders=self.levels.tiers[level], **terms
            )
        areas = [area.model_copy(update={"fallback_mw": {}}) for area in network.areas]
        feeders = [feeder.model_copy(update={"fallback_mw": 0.0}) for feeder in network.feeders]
        return network.model_copy(update={"areas": areas, "feeders": feeders})

    def _register(self, tokens: Mapping[str, str], callbacks: Mapping[str, str]) -> None:
        for level, names in self._by_level(list(tokens)).items():
            entries = [Registration(name=n, token=tokens[n], callback_url=callbacks.get(n)) for n in names]
            self._admins[level].register(entries)

    def _join(self, tokens: Mapping[str, str], effort: Effort) -> dict[str, str]:
        replies, models = [], self.study.models
        for child, hosted in self._hosts.items():
            for level, names in self._by_level(hosted).items():
                members = [FleetMember(n, tokens[n], models[n], consent=self.study.consent(n)) for n in names]
                order = partial(Host.join, url=self._urls[level], members=members, effort=effort)
                replies.append(self._processes.ask(child, order))
        return {name: url for reply in replies for name, url in reply().items()}

    def _by_level(self, names: Sequence[str]) -> dict[Level, list[str]]:
        levels: dict[Level, list[str]] = {}
        for name in names:
            levels.setdefault(self._level_of.get(name), []).append(name)
        return levels


@contextmanager
def running(
    study: Study, effort: Effort, focus: Focus, progress: Progress, *, port: int = 0
) -> Iterator[Services]:
    """`focus` is for the feeders of middle tiers, whose rounds the top's admin does not open."""
    with supervised() as processes, ExitStack() as stack:
        services = Services(study, processes, stack, progress)
        try:
            services.start(effort, focus, port)
            yield services
        except GridseamError:
            # A lost connection is the symptom. The end of its process, if it has ended, is the cause.
            processes.listen(_POLL_S)
            raise


def _is_answered(state: Round) -> bool:
    return state.status in DISPATCHED and not state.unacknowledged


def _groups(names: Sequence[str], cores: int) -> list[Sequence[str]]:
    """A process for each of a few agents; for many, a process for each core."""
    count = len(names) if len(names) <= _MAX_PROCESSES else min(max(cores, 2), _MAX_PROCESSES)
    return [names[start::count] for start in range(count)]
