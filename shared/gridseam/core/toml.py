"""Scenario and config files: TOML in, a validated record out, or every fault at once."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gridseam.core.errors import Fault, InputError
from gridseam.core.errors import raise_faults as raise_faults
from gridseam.core.text import decode, read_bytes

MAX_TOML_BYTES = 50_000_000

R = TypeVar("R", bound=BaseModel)
_Location = tuple[str | int, ...]

_AMBIGUOUS = (
    "the file is not UTF-8 and does not name its code page, so the letters outside ASCII here are ambiguous"
)
# Tried in order on the line that the parser stopped at.
_SYNTAX_REMEDIES = (
    (r"^\s*```", "remove the lines of backticks"),
    (r"[“”„‘’«»]", 'use straight quotes (")'),  # noqa: RUF001
    (r"[^\S \t]|[\u200b-\u200f\u2060\ufeff]", "retype the line: it holds an invisible or non-breaking space"),
    (r"[\u2010-\u2015\u2212]\d", "use a plain minus sign (-)"),
    (r'"[^"]*\\', 'write paths with "/", or between single quotes'),
    (r"=\s*[-+]?\d+(,\d+)+\s*(#|$|[,}])", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*(True|TRUE|False|FALSE|[Yy]es|[Nn]o)\b", "write true or false, in lower case"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "put a digit on both sides of the decimal point"),
    (r"=\s*[-+]?[\d.]+\s*[A-Za-z%]+\s*(#|$)", "write the number alone, without its unit"),
    (r"^\s*\[[^\[]", "a table that repeats takes double brackets, as in [[area]]"),
    (r"^\s*\w+\s*:", "write key = value"),
    (r"=\s*[A-Za-z./]", 'put text between double quotes (")'),
)


def read_toml(path: str | Path) -> dict[str, Any]:
    """Parse a TOML file. Messages quote no values, because config files hold secrets."""
    text, certain = decode(read_bytes(path, max_bytes=MAX_TOML_BYTES), str(path))
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rsplit("\n", 1)[-1]
        remedies = (remedy for pattern, remedy in _SYNTAX_REMEDIES if re.search(pattern, line[:1000]))
        raise InputError(Fault(f"{path} is not valid TOML: {error}", next(remedies, "correct it"))) from None
    except (RecursionError, ValueError):
        raise InputError(
            Fault(f"{path} is nested too deeply or has too long a number", "correct it")
        ) from None
    if not certain:
        raise_faults(
            (
                _fault(location, data, _AMBIGUOUS, "save it as UTF-8")
                for location, value in _leaves(data, ())
                if any(isinstance(part, str) and not part.isascii() for part in (*location, value))
            ),
            str(path),
        )
    if not text.isascii():
        _compose_names(data)
    return data


def _compose_names(data: dict[str, Any]) -> None:
    """macOS may store ü as u and a mark. Names that look alike must match; paths stay as they are."""
    for location, value in list(_leaves(data, ())):
        if location[-1] in ("name", "area") and isinstance(value, str):
            table: Any = data
            for step in location[:-1]:
                table = table[step]
            table[location[-1]] = unicodedata.normalize("NFC", value)


def validate(record: type[R], data: Mapping[str, Any], source: str) -> R:
    """Build a pydantic model from parsed data, or raise one InputError that lists every fault."""
    try:
        result = record.model_validate(data)
    except ValidationError as error:
        faults = list(_faults(error, record, data))
    else:
        faults = [
            _fault(location, data, "should be a number, not true or false")
            for location in _truths_read_as_numbers(data, result, ())
        ]
    raise_faults(faults, source)
    return result


def _faults(error: ValidationError, record: type[BaseModel], data: object) -> Iterator[Fault]:
    details = error.errors(include_url=False)
    meant = {
        (*detail["loc"][:-1], _suggestion(record, detail["loc"]))
        for detail in details
        if detail["type"] == "extra_forbidden"
    }
    missing = {detail["loc"] for detail in details if detail["type"] == "missing"}
    for detail in details:
        if detail["type"] == "missing" and detail["loc"] in meant:
            continue
        # A validator that finds several faults raises them as the arguments of one ValueError.
        raised = getattr(detail.get("ctx", {}).get("error"), "args", ())
        if raised and all(isinstance(each, Fault) for each in raised):
            yield from (fault.within(_place(detail["loc"], data)) for fault in raised)
        else:
            cause, remedy = _diagnosis(detail, record, missing)
            yield from (_fault(detail["loc"], data, line, remedy) for line in cause.splitlines())


def _fault(location: _Location, data: Any, cause: str, remedy: str = "") -> Fault:
    return Fault(cause, remedy, field=_place(location, data))


def _diagnosis(detail: ErrorDetails, record: type[BaseModel], missing: set[_Location]) -> tuple[str, str]:
    """The cause and the remedy."""
    location = detail["loc"]
    match detail["type"]:
        case "extra_forbidden":
            suggestion = _suggestion(record, location)
            misplaced = len(location) > 1 and location[-1] in _keys(record, ())
            if misplaced and (*location[:-1], suggestion) not in missing:
                return "belongs at the top of the file", "move it above the first [table]"
            if suggestion:
                return "unknown key", f"did you mean `{suggestion}`?"
            keys = ", ".join(_keys(record, location[:-1]))
            return "unknown key", f"remove it{f', or use one of {keys}' if keys else ''}"
        case "missing":
            return "is missing", "add it"
        case "model_type" | "dict_type":
            keys = ", ".join(f"{key} = ..." for key in _keys(record, location)[:2])
            return f"should be a table, as in {{ {keys or 'key = ...'} }}", ""
        case "list_type" | "tuple_type" | "sequence_str" | "is_instance_of" if _keys(record, location):
            return "should be a list of tables", f"write [[{location[-1]}]], or [{{ ... }}]"
        case "tuple_type" | "list_type":
            return "should be a list, as in [..., ...]", ""
        case "string_type":
            return "should be text", 'put it between double quotes (")'
    return detail["msg"].removeprefix("Value error, ").removeprefix("Input "), ""


def _suggestion(record: type[BaseModel], location: _Location) -> str | None:
    keys = _keys(record, location[:-1])
    typed = re.sub(r"[-\s]", "_", str(location[-1]).strip().lower())
    if typed in ("limit", "limit_mw") and "limit_mw" not in keys and "max_mw" in keys:
        return "max_mw"  # by its letters, `min_mw` is nearer
    close = get_close_matches(typed, keys, n=1, cutoff=0.7)
    # A key typed without its unit, such as `limit` for `limit_mw`.
    return next(iter(close + [key for key in keys if key.startswith(f"{typed}_")]), None)


def _keys(record: type[BaseModel], location: _Location) -> list[str]:
    """The keys that the table at this location takes."""
    records = [record]
    for step in location:
        fields = [
            field
            for owner in records
            for name, field in owner.model_fields.items()
            if step in (name, field.alias)
        ]
        if fields:
            records = [inner for field in fields for inner in _records_in(field.annotation)]
    return [field.alias or name for owner in records for name, field in owner.model_fields.items()]


def _records_in(annotation: object) -> list[type[BaseModel]]:
    if arguments := get_args(annotation):
        return [record for argument in arguments for record in _records_in(argument)]
    return [annotation] if isinstance(annotation, type) and issubclass(annotation, BaseModel) else []


def _place(location: _Location, data: Any) -> str:
    """`area 'north', storage 2, bus`: entries go by their name, or else count from 1."""
    parts: list[str] = []
    for step in location:
        try:
            data = data[step]
        except (LookupError, TypeError):
            data = None
        if isinstance(step, int) and parts:
            name = data.get("name") if isinstance(data, dict) else None
            parts[-1] += f" {name!r}" if isinstance(name, str) else f" {step + 1}"
        elif step != "[key]":
            parts.append(str(step) if str(step).isprintable() else repr(step))
    return ", ".join(parts)


def _leaves(data: object, location: _Location) -> Iterator[tuple[_Location, object]]:
    if isinstance(data, dict | list):
        for step, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _leaves(value, (*location, step))
    else:
        yield location, data


def _truths_read_as_numbers(raw: object, parsed: object, location: _Location) -> Iterator[_Location]:
    """Pydantic reads `limit_mw = true` as 1 MW."""
    if isinstance(raw, bool):
        if isinstance(parsed, int | float) and not isinstance(parsed, bool):
            yield location
    elif isinstance(raw, Mapping) and isinstance(parsed, BaseModel):
        for name, field in type(parsed).model_fields.items():
            key = field.alias if field.alias is not None and field.alias in raw else name
            yield from _truths_read_as_numbers(raw.get(key), getattr(parsed, name), (*location, key))
    elif isinstance(raw, Mapping) and isinstance(parsed, Mapping):
        for key, value in zip(raw, parsed.values(), strict=False):
            yield from _truths_read_as_numbers(raw[key], value, (*location, key))
    elif isinstance(raw, list) and isinstance(parsed, Sequence):
        for step, (item, value) in enumerate(zip(raw, parsed, strict=False)):
            yield from _truths_read_as_numbers(item, value, (*location, step))
