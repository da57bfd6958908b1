"""What every message has in common."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field

from gridseam.core.network import Record


def _in_utc(moment: datetime) -> datetime:
    if not 2000 <= moment.year < 3000:
        raise ValueError("the year must be from 2000 to 2999")
    return moment.astimezone(UTC)


Moment = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


def unless_used(default: Any, description: str, **limits: Any) -> Any:
    """A field that released readers refuse, and that is therefore left out while it has its default."""
    return Field(default, description=description, exclude_if=lambda value: value == default, **limits)


def example(document: dict[str, Any]) -> ConfigDict:
    """Model settings that put `document` in the OpenAPI description."""
    return ConfigDict(json_schema_extra={"examples": [document]})


class Request(Record):
    """A message to the coordinator. An unknown key is refused, never ignored."""

    version: Literal[1] = 1


class Notice(Record):
    """A message from the coordinator. Readers skip unknown keys, so that version 1 can grow."""

    model_config = ConfigDict(extra="ignore")

    version: Literal[1] = 1
