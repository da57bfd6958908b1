"""An agent on its own host: with its config, its files, a store on disk and an operator."""

import asyncio
import hmac
import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import gridseam
from gridseam.core.errors import InputError
from gridseam.core.timeline import Span
from gridseam.offers.transforms.bundles import ALWAYS_BUNDLE_WARNING
from gridseam_agent.agent import Agent
from gridseam_agent.client import CoordinatorClient
from gridseam_agent.conditions import Calendar, Conditions
from gridseam_agent.context import AgentContext, run_on
from gridseam_agent.database import StoreFile
from gridseam_agent.measured import Reported, measurement_of
from gridseam_agent.metrics import AgentMetrics
from gridseam_agent.monitor import Monitor
from gridseam_agent.records import Measurement
from gridseam_agent.settings import MIN_TOKEN_LENGTH, Config
from gridseam_agent.source import FileSource
from gridseam_agent.store import Store
from gridseam_agent.tier import Tier
from gridseam_agent.timeline import in_force
from gridseam_serving.settings import read_value
from gridseam_serving.tls import client_context
from gridseam_serving.tokens import new_token, write_secret

_FINISHING_S = 5.0


class AgentService:
    def __init__(self, config: Config, tier: Tier | None = None) -> None:
        self.config, settings = config, config.settings
        tls = client_context(settings.coordinator_ca, settings.client_cert, settings.client_key)
        try:
            config.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{config.state_dir} cannot be made ({error.strerror}): set `state_dir` to a writable place"
            ) from None
        self._database = StoreFile(config.state_dir / "agent.db")
        try:
            self.store = Store(self._database, settings.name)
            self._own_token = config.operator_token() or self._kept("operator-token", new_token())
            policy = settings.policy(self._band_secret())
            conditions, calendar = (
                self.store.note("conditions", Conditions),
                self.store.note("calendar", Calendar),
            )
            self.source = FileSource(config.recipe, conditions or Conditions(), calendar or Calendar())
        except BaseException:
            self._database.close()
            raise
        self._projecting, self._dispatching = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self.metrics = AgentMetrics()
        context = AgentContext(
            settings.name,
            self.source,
            self.store,
            CoordinatorClient(settings.coordinator, config.token, tls),
            policy,
            self._projecting,
            self._dispatching,
            tier,
            self.metrics.count_event,
        )
        self.agent = Agent(context)
        self.monitor = Monitor(self.agent)
        gauge = self.metrics.gauge
        gauge("connected", "1 while the coordinator answers.", lambda: self.agent.connected)
        gauge("on_setpoint", "1 on a setpoint, 0 at the fallback.", self._is_on_setpoint)
        self.metrics.faults(self.agent.faults)
        gauge("model_faulty", "1 while the files cannot be used.", lambda: self.source.problem is not None)
        gauge(
            "clock_offset_seconds",
            "The coordinator's clock less this host's.",
            lambda: context.clock.offset_s,
        )

    async def run(self) -> None:
        """Until cancelled."""
        settings = self.config.settings
        if settings.always_bundle:
            self.agent.context.log(logging.WARNING, "always bundling", problem=ALWAYS_BUNDLE_WARNING)
        if settings.kind == "area" and (settings.form == "vertices" or settings.tolerance is not None):
            # Its first offer would need the compiled kernels, and a gate may not leave time to make them.
            await run_on(self._projecting, gridseam.prepare)
        async with asyncio.TaskGroup() as group:
            for work in (self.agent.run, self.monitor.run):
                group.create_task(work())

    async def finish(self) -> None:
        """Give the work in flight a moment. Whatever is cut off resumes at the next start."""
        if self.agent.connected:
            await self.agent.context.jobs.settle(_FINISHING_S)

    def close(self) -> None:
        for executor in (self._projecting, self._dispatching):
            executor.shutdown(wait=False, cancel_futures=True)
        self._database.close()

    def operator_token(self) -> str:
        return self.config.operator_token() or self._own_token

    async def refresh(self) -> None:
        with suppress(InputError):  # the source has logged it
            await run_on(self._dispatching, self.source.current)

    async def lay(self, changes: Conditions | Calendar) -> None:
        """New conditions, or a new calendar of outages."""
        key = "conditions" if isinstance(changes, Conditions) else "calendar"

        def save() -> None:
            self.store.set_note(key, changes)

        await run_on(self._dispatching, lambda: self.source.lay(changes, save))
        self.agent.context.log(logging.INFO, f"{key} set")
        await self.agent.review()

    async def set_state(self, reported: Reported) -> Measurement:
        context = self.agent.context
        if (model := (await context.snapshot()).model.grid_model()) is None:
            raise InputError("this model is a linear program, without units or stores: change its file")
        if not context.policy.carry_state:
            raise InputError("`carry_state` is off, so no state is used: switch it on in the config")
        grid, now = model.grid, context.clock.now()
        with suppress(InputError):  # a unit whose minimum is 0 just now, as on an outage, is not thereby off
            own = (await context.model_over(Span(now, 1, 1 / 60))).model.grid_model()
            grid = own.grid if own else grid
        measurement = measurement_of(reported, model, grid, self.store, now)
        self.store.set_measurement(measurement)
        context.log(logging.INFO, "state set")
        await self.agent.review()
        return measurement

    def _is_on_setpoint(self) -> bool:
        return in_force(self.store.verdicts.entries(), self.agent.context.clock.now()) is not None

    def _band_secret(self) -> str:
        """New band edges would show more of each price, so they outlive a new token or a new state folder."""
        settings = self.config.settings
        if (given := settings.band_secret.get_secret_value()) or not settings.price_blur:
            return given
        return self._kept("band-secret", hmac.digest(self._own_token.encode(), b"bands", "sha256").hex())

    def _kept(self, name: str, fresh: str) -> str:
        """A secret in the state folder."""
        path = self.config.state_dir / name
        if not path.exists():
            write_secret(path, fresh + "\n")
        token = read_value(path)
        if len(token) < MIN_TOKEN_LENGTH or not token.isascii():
            raise InputError(
                f"{path} holds no token of {MIN_TOKEN_LENGTH} or more characters: remove the file"
            )
        return token
