"""JSON to a model, strictly, and at a cost that the limits bound whatever is wrong with it.

Parsed, a bracket takes a hundred times its byte and a reported fault a thousand. So the parts of a body
are counted before it is parsed, and in a large one the search for faults ends early. A reported fault
also holds a copy of what it is about, so a huge body is refused at its first, with only the keys around it.
The largest, which are about many periods, are parsed in pieces.
"""

import re
from codecs import BOM_UTF8
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial
from itertools import count
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticKnownError, SchemaValidator, core_schema

from gridseam.core.network import MAX_PERIODS
from gridseam.protocol import limits
from gridseam_serving import piecewise
from gridseam_serving.memory import release_memory
from gridseam_serving.pieces import count_parts
from gridseam_serving.problems import MAX_FAULTS, Refusal, invalid

M = TypeVar("M", bound=BaseModel)

_HUGE_BYTES = 2_000_000
_MAX_TEXT_BYTES = 8000
_MOST_ESCAPES = 2000
# Up to the first string that is too long. Only a value in base64 may be of any length.
_MODEST = re.compile(
    rb'(?:[^"]*+"(?:[^"\\]{0,%d}+(?:\\.[^"\\]{0,%d}+){0,%d}+"|[A-Za-z0-9+/=]*+"(?!\s*+:)))*+'
    % (_MAX_TEXT_BYTES, _MAX_TEXT_BYTES, _MOST_ESCAPES)
)
_LONGEST_LIST = 2 * MAX_PERIODS * limits.MAX_COORDINATES
_LONG_LIST = re.compile(rb'\[(?:[^,\[\]{}"]*+,){%d}+' % _LONGEST_LIST)
_trail: ContextVar[list[str]] = ContextVar("trail")  # a huge body's fault, then the keys around it


def max_parts(periods: int) -> int:
    """Of keys, lists and objects together. An object counts twice."""
    return 420_000 + 100_000 * periods


def parse(model: type[M], text: bytes, periods: int = 1) -> M:
    """An empty body stands for `{}`. A message about more `periods` may have more parts."""
    if periods > 1 and len(text) > _HUGE_BYTES:
        return _parse_in_pieces(model, text, periods)
    text = text.removeprefix(BOM_UTF8)
    try:
        if len(text) <= limits.MAX_SMALL_BODY_BYTES:
            return model.model_validate_json(text or b"{}", strict=True)
        _check_parts(text, periods)
        validator = _hasty(model, curt=len(text) > _HUGE_BYTES)
        _trail.set([])
        parsed: M = validator.validate_json(text, strict=True, context=count())
        return parsed
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False, include_context=False)
    finally:
        if len(text) > _HUGE_BYTES:
            release_memory()
    raise invalid(faults)  # out here, it does not keep the error's copy of the body alive


def _parse_in_pieces(model: type[M], text: bytes, periods: int) -> M:
    _check_parts(text, periods)
    _trail.set([])
    try:
        start = len(BOM_UTF8) * text.startswith(BOM_UTF8)
        parsed: M = _checked(piecewise.validate, _by_pieces(model), text, start)
        return parsed
    finally:
        release_memory()


def _check_parts(text: bytes, periods: int) -> None:
    if text.count(b",") > (most := limits.max_submission_numbers(periods)):
        raise _too_many(f"over {most} numbers")
    if count_parts(text) > (most := max_parts(periods)):
        raise _too_many(f"over {most} keys, lists and objects")
    if text.count(b'"') > 4 * most or text.count(b"\\") > 4 * most:
        raise _too_many(f"over {2 * most} texts")
    if _LONG_LIST.search(text):
        raise _too_many(f"a list of over {_LONGEST_LIST} numbers")
    modest = _MODEST.match(text)
    if modest and text.find(b'"', modest.end()) >= 0:
        raise Refusal(422, "invalid", "A text in the body is too long, or has no end: correct it.")


def _too_many(what: str) -> Refusal:
    return Refusal(413, "too-large", f"The body holds {what}: send less, or use a coarser tolerance.")


@cache
def _hasty(model: type[BaseModel], *, curt: bool) -> SchemaValidator:
    """The model's validator, but each list ends at its first fault, and few unknown keys are reported."""
    return SchemaValidator(_hastened(model.__pydantic_core_schema__, curt=curt), _use_prebuilt=False)


@cache
def _by_pieces(model: type[BaseModel]) -> SchemaValidator:
    schema = piecewise.taking_stand_ins(_hastened(model.__pydantic_core_schema__, curt=True), _checked)
    return SchemaValidator(schema, _use_prebuilt=False)


def _hastened(schema: Any, *, curt: bool) -> Any:
    if isinstance(schema, list):
        return [_hastened(each, curt=curt) for each in schema]
    if not isinstance(schema, dict):
        return schema
    kind = schema.get("type")
    curt = curt and kind != "union"  # there a fault only ends one of the tries
    copy = {key: part if key == "default" else _hastened(part, curt=curt) for key, part in schema.items()}
    if kind in ("list", "tuple", "dict"):
        copy["fail_fast"] = True
    elif kind == "model" and copy.get("config", {}).get("extra_fields_behavior") == "forbid":
        fields = copy["schema"]
        while fields["type"] != "model-fields":
            fields = fields["schema"]
        fields["extra_behavior"] = "allow"
        fields["extras_keys_schema"] = core_schema.with_info_plain_validator_function(
            partial(_unknown_key, curt=curt)
        )
    elif curt and kind == "function-after":
        copy["function"]["function"] = partial(_checked, copy["function"]["function"])
    elif curt and kind == "model-fields":
        for name, field in copy["fields"].items():
            holder = field["schema"] if field["schema"]["type"] == "default" else field
            refuse = partial(_refuse, piecewise.WRONG, name)
            holder["schema"] = core_schema.with_default_schema(
                holder["schema"], on_error="default", default_factory=refuse
            )
    return copy


def _unknown_key(key: str, info: core_schema.ValidationInfo, *, curt: bool) -> str:
    """Those after the first few all pass as one, in a body that is refused already."""
    if curt:
        _refuse(f"the key `{key[:120]}` is unknown")
    if info.context and next(info.context) < MAX_FAULTS:
        raise PydanticKnownError("extra_forbidden")
    return ""


def _checked(check: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return check(*arguments)
    except ValueError as error:
        return _refuse(str(error))


def _refuse(cause: str, *keys: str) -> Any:
    """Each key around the fault catches this, and refuses in its turn. The first cause stands."""
    trail = _trail.get()
    trail += keys if trail else (cause, *keys)
    place = f"under {'.'.join(reversed(trail[1:]))}: " if trail[1:] else ""
    raise invalid([{"loc": (), "msg": place + trail[0]}])
