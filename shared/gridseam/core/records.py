"""The base of every public record, and the kinds of value that many of them hold."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

MAX_POWER_MW = 1e7


def _printable(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError("a name cannot hold control or invisible characters, or start or end with a space")
    return name


Name = Annotated[str, Field(min_length=1, max_length=120), AfterValidator(_printable)]
Bus = Annotated[int, Field(ge=0, lt=2**53)]
Power = Annotated[float, Field(ge=-MAX_POWER_MW, le=MAX_POWER_MW)]
Limit = Annotated[float, Field(ge=0, le=MAX_POWER_MW)]


def is_absent(value: object) -> bool:
    return value is None


def is_empty(value: object) -> bool:
    """For a key that released programs refuse, and that is left out unless it says something."""
    return not value


class Record(BaseModel):
    """An immutable record that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_by_name=True, serialize_by_alias=True
    )
