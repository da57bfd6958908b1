"""The agent's config file, and the environment variables that override it."""

import re
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from gridseam.ac_check import require_ac
from gridseam.core.consent import Consent
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import Bus, Name
from gridseam.core.toml import read_toml
from gridseam.projection.effort import Effort
from gridseam.scenario.spec import Kind, ModelSpec
from gridseam_agent.context import Policy
from gridseam_agent.source import Recipe
from gridseam_serving import settings as serving
from gridseam_serving.tls import check_url

DEFAULT_POOL = 15
ENV_PREFIX = "GRIDSEAM_AGENT_"
MIN_TOKEN_LENGTH = 32

_TOKEN_REMEDY = f"should be one word of {MIN_TOKEN_LENGTH} or more ASCII characters: copy the whole token"
_REREAD_S = 1.0


def _is_token(text: str) -> bool:
    return len(text) >= MIN_TOKEN_LENGTH and re.fullmatch("[!-~]+", text) is not None


def _token(secret: SecretStr) -> SecretStr:
    if not _is_token(text := secret.get_secret_value().strip()):
        raise ValueError(_TOKEN_REMEDY)
    return SecretStr(text)


_Token = Annotated[SecretStr, AfterValidator(_token)]


class Settings(serving.ServerSettings, Consent):
    name: Name
    kind: Kind
    model: ModelSpec
    coordinator: str = Field(description="Its URL.")
    token: _Token | None = None
    token_file: Path | None = None
    coordinator_ca: Path | None = Field(None, description="Absent: the system's authorities.")
    client_cert: Path | None = Field(None, description="Shown to a coordinator that asks for one.")
    client_key: Path | None = None
    operator_token: _Token | None = Field(None, description="Absent: generated into the state folder.")
    operator_token_file: Path | None = None
    metrics_token: _Token | None = Field(None, description="Reads /metrics, and nothing else.")
    metrics_token_file: Path | None = None
    state_dir: Path | None = Field(None, description="Absent: beside the config file.")
    boundary_buses: list[Bus] | None = Field(None, description="The only buses that an offer may be about.")
    tolerance: float | None = Field(None, ge=0, le=1, description="No offer is finer than this.")
    max_numbers: int = Field(Effort.max_numbers, ge=100, description="The size of one period's offer.")
    workers: int | None = Field(None, ge=1, le=1024, description="Absent: one for each core.")
    offer_products: bool = Field(False, description="Absent: only if its model has a table of `reserves`.")
    carry_state: bool = True
    ac_check: bool = Field(False, description="Run an AC power flow on each dispatch. Feeders only.")
    keep_rounds: int = Field(Policy.keep_rounds, ge=2)
    band_secret: _Token = Field(SecretStr(""), exclude=True, description="Absent: kept in the state folder.")

    @model_validator(mode="before")
    @classmethod
    def _pool_by_default(cls, data: Any) -> Any:
        """`pool` says what an offer shows, so it may also stand beside the keys of consent."""
        if not (isinstance(data, dict) and isinstance(model := data.get("model"), dict) and "case" in model):
            return data
        rest = {key: value for key, value in data.items() if key != "pool"}
        return rest | {"model": {"pool": data.get("pool", DEFAULT_POOL)} | model}

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.token is None and self.token_file is None:
            raise ValueError("token: is missing: add the one from `gridseam admin register`, or `token_file`")
        if self.ac_check and (self.kind != "feeder" or self.model.case is None):
            raise ValueError("ac_check: is for a feeder that is read from a case: remove it")
        if self.outage_factors and self.form == "vertices":
            raise ValueError('outage_factors: they ride on factored offers: set form = "auto", or remove it')
        try:
            check_url(self.coordinator, self.allow_plain_http)
        except InputError as error:
            raise ValueError(f"coordinator: {error}") from None
        return self

    def policy(self, band_secret: str) -> Policy:
        effort = Effort(tolerance=self.tolerance, max_numbers=self.max_numbers, workers=self.workers)
        buses = None if self.boundary_buses is None else frozenset(self.boundary_buses)
        keys = {key: getattr(self, key) for key in Consent.model_fields}
        if "offer_products" not in self.model_fields_set:
            keys["offer_products"] = self.model.reserves is not None
        consent = Consent.model_validate(keys | {"band_secret": band_secret})
        return Policy(effort, buses, self.carry_state, self.keep_rounds, self.ac_check, consent)


def load_settings(path: Path | None, **overrides: object) -> Settings:
    """Settings with the token files read and the state folder chosen."""
    if path:
        raise_faults(_misplaced(path), str(path))
    settings = serving.load_settings(Settings, path, ENV_PREFIX, **overrides)
    changes: dict[str, object] = {}
    faults = []
    for key in ("token", "operator_token", "metrics_token"):
        file = getattr(settings, f"{key}_file")
        if file is None or serving.from_environment(ENV_PREFIX + key.upper()):
            continue
        if getattr(settings, key):
            faults.append(Fault(f"`{key}` and `{key}_file` are both set", "remove one", source=str(path)))
        elif _is_token(text := serving.read_value(file)):
            changes[key] = SecretStr(text)
        else:
            faults.append(Fault(_TOKEN_REMEDY, source=str(file)))
    if settings.state_dir is None:
        if path is None:
            cause = "without a config file, the agent has no place for its state"
            faults.append(Fault(cause, f"set {ENV_PREFIX}STATE_DIR"))
        else:
            changes["state_dir"] = path.with_suffix(".state")
    raise_faults(faults)
    settings = settings.model_copy(update=changes)
    if settings.token == settings.operator_token:
        raise InputError("the operator's token is the one that the coordinator knows: choose another")
    if settings.metrics_token and settings.metrics_token in (settings.token, settings.operator_token):
        raise InputError("the metrics token is also one of the agent's other tokens: choose another")
    return settings


def _misplaced(path: Path) -> list[Fault]:
    """In TOML, a line added at the end of the file lands in the last table."""
    data = read_toml(path)
    inner = data["model"] if isinstance(data.get("model"), dict) else {}
    faults = [
        Fault("move it under [model]", field=key)
        for key in data
        if key in ModelSpec.model_fields.keys() - {"pool"}
    ]
    return faults + [
        Fault("move it above [model]", field=key) for key in inner if key in Settings.model_fields
    ]


class Config:
    """The settings at the start, and the parts that may change while the agent runs: model and tokens."""

    def __init__(self, path: Path | None, **overrides: object) -> None:
        self._load = partial(load_settings, path, **overrides)
        self._folder = path.parent if path else Path()
        self.settings = self._latest = self._load()
        self._read_at = time.monotonic()
        if self.settings.ac_check:
            require_ac()

    @property
    def state_dir(self) -> Path:
        assert self.settings.state_dir is not None
        return self.settings.state_dir

    def recipe(self) -> Recipe:
        return Recipe(self._load().model, self._folder, self.settings.kind)

    def token(self) -> str:
        token = self._fresh().token
        assert token is not None
        return token.get_secret_value()

    def operator_token(self) -> str | None:
        token = self._fresh().operator_token or self.settings.operator_token
        return token.get_secret_value() if token else None

    def metrics_token(self) -> str | None:
        token = self._fresh().metrics_token
        return token.get_secret_value() if token else None

    def _fresh(self) -> Settings:
        if time.monotonic() - self._read_at > _REREAD_S:
            self._read_at = time.monotonic()
            with suppress(InputError):  # whoever calls `recipe` reports it
                self._latest = self._load()
        return self._latest
