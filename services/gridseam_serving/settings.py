"""Settings from a TOML file, the environment and the command line, each overriding the one before."""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from gridseam.core.errors import InputError
from gridseam.core.network import Record
from gridseam.core.text import decode, read_bytes
from gridseam.core.toml import read_toml, validate
from gridseam_serving.tls import is_loopback

S = TypeVar("S", bound=BaseModel)

_LogLevel = Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(lambda v: str(v).lower())]


class ServerSettings(Record):
    """Where and how a service listens."""

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(0, ge=0, lt=2**16, description="0: any free port.")
    tls_cert: Path | None = None
    tls_key: Path | None = Field(None, description="Absent: it is in the certificate's file.")
    tls_client_ca: Path | None = Field(None, description="Require client certificates from this authority.")
    allow_plain_http: bool = Field(False, description="Beyond loopback, where tokens can be overheard.")
    log_level: _LogLevel = "info"

    @model_validator(mode="after")
    def _check_exposure(self) -> Self:
        if self.tls_cert is None and (self.tls_key or self.tls_client_ca):
            raise ValueError("tls_key and tls_client_ca need tls_cert: add the certificate")
        if self.tls_cert is None and not is_loopback(self.host) and not self.allow_plain_http:
            raise ValueError(
                f"host {self.host} can be reached from other machines, and tokens would travel in the clear: "
                "set tls_cert and tls_key, or pass --allow-plain-http on a trusted network"
            )
        return self


def read_value(path: str | Path) -> str:
    """The one value, such as a token, that a file holds."""
    value = decode(read_bytes(path, max_bytes=1_000_000), str(path))[0].strip()
    if not value:
        raise InputError(f"{path} is empty: put the value in it")
    return value


def from_environment(name: str) -> str | None:
    """The variable `name`, or the content of the file that `name`_FILE points to. Empty means unset."""
    value, file = os.environ.get(name, "").strip(), os.environ.get(f"{name}_FILE")
    if value and file:
        raise InputError(f"{name} and {name}_FILE are both set: unset one")
    return (read_value(file) if file else value) or None


def load_settings(record: type[S], path: Path | None, env_prefix: str, **overrides: object) -> S:
    """Paths in the file are relative to it. An override of None is no override."""
    data: dict[str, Any] = read_toml(path) if path else {}
    sources = [str(path)] if path else []
    for key, field in record.model_fields.items():
        is_path = Path in (field.annotation, *get_args(field.annotation))
        if path and is_path and isinstance(data.get(key), str):
            data[key] = path.parent / os.path.expanduser(data[key].replace("\\", "/"))
        name = env_prefix + key.upper()
        if overrides.get(key) is not None:
            data[key] = overrides[key]
        elif (value := from_environment(name)) is not None:
            data[key] = _structured(name, value)
            sources.append(name)
    return validate(record, data, " with ".join(sources) or "settings")


def _structured(name: str, value: str) -> object:
    if not value.startswith(("{", "[")):
        return value
    try:
        return json.loads(value)
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON ({error}): correct it") from None
