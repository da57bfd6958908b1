"""The coordinator's settings. Each is a key of its config file, and a GRIDSEAM_ variable."""

import re
import unicodedata
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, SecretStr

from gridseam.core.network import Name
from gridseam.protocol.admin import TOKEN_PATTERN
from gridseam.protocol.rounds import AckSeconds, GateSeconds
from gridseam.scenario import ModelSpec
from gridseam_serving.settings import ServerSettings

ENV_PREFIX = "GRIDSEAM_"


def _strong(token: SecretStr) -> SecretStr:
    if not re.fullmatch(TOKEN_PATTERN, token.get_secret_value()):
        raise ValueError("should be 32 to 200 random letters and digits, as from `openssl rand -hex 32`")
    return token


_Token = Annotated[SecretStr, AfterValidator(_strong)]
# As the names in a network file are.
_ComposedName = Annotated[Name, AfterValidator(lambda name: unicodedata.normalize("NFC", name))]


class Settings(ServerSettings):
    port: int = Field(8600, ge=0, lt=2**16, description="0: any free port.")
    database: str = Field("sqlite:///gridseam.db", repr=False)
    admin_token: _Token | None = Field(None, description="Absent: generated at the first start.")
    metrics_token: _Token | None = Field(None, description="Reads /metrics, and nothing else.")
    push_ca: Path | None = Field(None, description="The authority of agents' certificates.")
    push_cert: Path | None = Field(None, description="Shown to agents that require mutual TLS.")
    push_key: Path | None = None
    gate_s: GateSeconds = Field(60.0, description="Of a round that names no gate.")
    ack_s: AckSeconds | None = Field(None, description="Of a round that names none. Absent: no deadline.")
    retention_days: float | None = Field(None, gt=0, le=36_500, description="Absent: rounds are kept.")
    lease_s: float = Field(10.0, ge=1, le=600, description="Until a dead replica's work is taken over.")
    solver_timeout_s: float = Field(900.0, gt=0, description="After this long, a round has `failed`.")
    requests_per_s: float = Field(20.0, gt=0, description="For each participant; ten times it for the admin.")
    resident: dict[_ComposedName, ModelSpec] = Field({}, description="The model of each resident area.")
