"""JSON to a model, strictly, and at a cost that the limits bound whatever is wrong with it.

Parsed, a bracket takes a hundred times its byte and a reported fault a thousand. So the parts of a body
are counted before it is parsed, and in a large one the search for faults ends early.
"""

import re
from functools import cache
from itertools import count
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticKnownError, SchemaValidator, core_schema

from gridseam.protocol import limits
from gridseam_serving.problems import MAX_FAULTS, Refusal, invalid

M = TypeVar("M", bound=BaseModel)

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_MAX_TEXT_BYTES = 8000
_MOST_ESCAPES = 2000
# Up to the first string that is too long. Only a value in base64 may be of any length.
_MODEST = re.compile(
    rb'(?:[^"]*+"(?:[^"\\]{0,%d}+(?:\\.[^"\\]{0,%d}+){0,%d}+"|[A-Za-z0-9+/=]*+"(?!\s*+:)))*+'
    % (_MAX_TEXT_BYTES, _MAX_TEXT_BYTES, _MOST_ESCAPES)
)


def max_parts(periods: int) -> int:
    """Of keys, lists and objects together. An object counts twice."""
    return 420_000 + 100_000 * periods


def parse(model: type[M], text: bytes, periods: int = 1) -> M:
    """An empty body stands for `{}`. A message about more `periods` may have more parts."""
    text = text.removeprefix(_BYTE_ORDER_MARK)
    try:
        if len(text) <= limits.MAX_SMALL_BODY_BYTES:
            return model.model_validate_json(text or b"{}", strict=True)
        _check_parts(text, periods)
        parsed: M = _hasty(model).validate_json(text, strict=True, context=count())
        return parsed
    except ValidationError as error:
        raise invalid(error.errors(include_url=False, include_input=False, include_context=False)) from None


def _check_parts(text: bytes, periods: int) -> None:
    if text.count(b",") > (most := limits.max_submission_numbers(periods)):
        raise _too_many(f"over {most} numbers")
    parts = text.count(b"[") + 2 * text.count(b"{") + text.count(b":")
    if parts > (most := max_parts(periods)):
        raise _too_many(f"over {most} keys, lists and objects")
    if text.count(b'"') > 4 * most or text.count(b"\\") > 4 * most:
        raise _too_many(f"over {2 * most} texts")
    modest = _MODEST.match(text)
    if modest and text.find(b'"', modest.end()) >= 0:
        raise Refusal(422, "invalid", "A text in the body is too long, or has no end: correct it.")


def _too_many(what: str) -> Refusal:
    return Refusal(413, "too-large", f"The body holds {what}: send less, or use a coarser tolerance.")


@cache
def _hasty(model: type[BaseModel]) -> SchemaValidator:
    """The model's validator, but each list ends at its first fault, and few unknown keys are reported."""
    return SchemaValidator(_hastened(model.__pydantic_core_schema__), _use_prebuilt=False)


def _hastened(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_hastened(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    copy = {key: part if key == "default" else _hastened(part) for key, part in schema.items()}
    if copy.get("type") in ("list", "tuple", "dict"):
        copy["fail_fast"] = True
    elif copy.get("type") == "model" and copy.get("config", {}).get("extra_fields_behavior") == "forbid":
        fields = copy["schema"]
        while fields["type"] != "model-fields":
            fields = fields["schema"]
        fields["extra_behavior"] = "allow"
        fields["extras_keys_schema"] = core_schema.with_info_plain_validator_function(_unknown_key)
    return copy


def _unknown_key(_key: str, info: core_schema.ValidationInfo) -> str:
    """Those after the first few all pass as one, in a body that is refused already."""
    if info.context and next(info.context) < MAX_FAULTS:
        raise PydanticKnownError("extra_forbidden")
    return ""
