"""Validating a huge body piece by piece, so that it takes little more room than its text and its arrays."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from pydantic import ValidationError
from pydantic_core import SchemaValidator, core_schema

from gridseam.protocol.packed import from_text
from gridseam_serving.pieces import CutText, count_parts

WRONG = "it is missing or wrong: compare it with /openapi.json"
_MOST_PARTS_KEPT = 100_000


@dataclass
class _Reading:
    pieces: CutText
    room: float  # for how many more parts to keep as objects
    cut_short: bool = False  # a list of the piece at hand lacks items, so the checks across it mean nothing


_reading: ContextVar[_Reading] = ContextVar("reading")


def validate(validator: SchemaValidator, text: bytes, start: int) -> Any:
    """Items that become objects are large. So if there are many, a first pass only looks for faults."""
    pieces = CutText(text)

    def read(room: float) -> Any:
        token = _reading.set(reading := _Reading(pieces, room))
        try:
            parsed = _validated(validator, pieces.piece(start, len(text)))
        finally:
            _reading.reset(token)
        pieces.check_all_taken()
        return None if reading.cut_short else parsed

    return read(_MOST_PARTS_KEPT) or read(float("inf"))


def taking_stand_ins(schema: Any, checked: Callable[..., Any]) -> Any:
    """A model's schema for `validate`. `checked` calls a function, and refuses at its ValueError."""
    definitions: list[Any] = []

    def rewritten(node: Any, config: Any, *, streamed: bool = False) -> Any:
        if isinstance(node, list):
            return [rewritten(each, config) for each in node]
        if not isinstance(node, dict):
            return node
        kind, config = node.get("type"), node.get("config", config)
        copy = {
            key: part
            if key in ("default", "serialization")
            else rewritten(part, config, streamed=kind == "function-after")
            for key, part in node.items()
        }
        if kind == "function-after" and node["schema"]["type"] == "model":
            copy["function"]["function"] = partial(_unless_cut_short, node["function"]["function"])
        elif kind == "function-after" and node["function"]["function"].args == (from_text,):
            copy["function"]["function"] = partial(checked, _table)
        elif kind == "list":
            whole = {"type": "definitions", "schema": copy, "definitions": definitions}
            validator = cache(partial(SchemaValidator, whole, config, _use_prebuilt=False))
            read = partial(_streamed if streamed else _kept, validator, node.get("max_length", float("inf")))
            stand_in = core_schema.no_info_after_validator_function(
                partial(checked, read), core_schema.str_schema()
            )
            return core_schema.union_schema([copy, stand_in], mode="left_to_right")
        return copy

    found = rewritten(schema, None)
    definitions += found.get("definitions", ())
    return found


def _validated(validator: SchemaValidator, piece: bytes) -> Any:
    try:
        return validator.validate_json(piece, strict=True)
    except ValidationError as error:
        [fault, *_] = error.errors(include_url=False, include_input=False, include_context=False)
    # Lines and columns would be those of the piece.
    raise ValueError(fault["msg"].partition(" at line ")[0] if fault["type"] == "json_invalid" else WRONG)


def _batches(
    validator: Callable[[], SchemaValidator], most: float, name: str
) -> Iterator[tuple[bytes, list[Any]]]:
    reading, count = _reading.get(), 0
    for piece in reading.pieces.batches(name):
        before, reading.cut_short = reading.cut_short, False
        items = _validated(validator(), piece)
        reading.cut_short |= before
        if (count := count + len(items)) > most:
            raise ValueError(f"the list has over {most:,} items")
        yield piece, items


def _streamed(validator: Callable[[], SchemaValidator], most: float, name: str) -> Iterable[Any]:
    """For a function that packs the items as they come."""
    return (item for _, items in _batches(validator, most, name) for item in items)


def _kept(validator: Callable[[], SchemaValidator], most: float, name: str) -> list[Any]:
    reading, kept = _reading.get(), []
    for piece, items in _batches(validator, most, name):
        reading.room -= count_parts(piece)
        reading.cut_short |= reading.room < 0
        kept += [] if reading.cut_short else items
    return kept


def _table(given: str) -> Any:
    return from_text(_reading.get().pieces.text(given))


def _unless_cut_short(check: Callable[[Any], Any], model: Any) -> Any:
    return model if _reading.get().cut_short else check(model)
