"""What users rely on, as lines of `place: trait`. A release's lines must stay true of every later one.

A place is a path, with " > " between its steps. The trait `required` is a demand on users: it may be
dropped, but not added to what a release already had.
"""

import dataclasses
import inspect
import json
import pkgutil

import typer

import gridseam
from gridseam_cli.main import app

TAUGHT = (  # imports from submodules that a released manual shows
    "gridseam.ac_check:check_ac",
    "gridseam.grids.matpower.write:write_case",
    "gridseam.grids.split:split_grid",
    "gridseam.lp.files:read_lp",
    "gridseam.models.custom:CustomModel",
)
FILE_RECORDS = {
    "agent.toml": "gridseam_agent.settings:Settings",
    "coordinator.toml": "gridseam_coordinator.settings:Settings",
    "model table": "gridseam.scenario:ModelSpec",
}
REQUIRED = "required"


def broken(released, today):
    """The released lines that no longer hold, and the demands that are new."""
    places = {line.rpartition(": ")[0] for line in released}
    # Where a release took no table, no released file has one that could lack a key.
    places -= {line.removesuffix(": object") for line in today - released if line.endswith(": object")}
    demands = {line for line in today - released if line.endswith(f": {REQUIRED}")}
    lost = {line for line in released - today if not line.endswith(f": {REQUIRED}")}
    return sorted(
        {f"lost {line}" for line in lost}
        | {f"new {line}" for line in demands if line.rpartition(" > ")[0] in places}
    )


def python_names(is_promised=lambda member: True):
    """Fields are all promised. Methods and properties are if `is_promised` says so."""
    for path in (*(f"gridseam:{name}" for name in gridseam.__all__), *TAUGHT):
        found, place = pkgutil.resolve_name(path), path.replace(":", ".")
        if not inspect.isclass(found):
            yield from _call(place, found)
        elif issubclass(found, Exception):
            yield from (f"{place}: is {base.__name__}" for base in found.__mro__[1:-2])
        else:
            yield from _class(place, found, is_promised)


def _class(place, found, is_promised):
    yield from _call(place, found)
    fields = [field.name for field in dataclasses.fields(found)] if dataclasses.is_dataclass(found) else []
    fields += getattr(found, "model_fields", ())
    members = [name for name in dir(found) if not name.startswith("_") and is_promised(name)]
    for name in {*fields, *members}:
        member = None if name in fields else getattr(found, name)
        yield from _call(f"{place}.{name}", member) if inspect.isfunction(member) else [f"{place}.{name}: is"]


def _call(place, function):
    yield f"{place}: is called"
    parameters = list(inspect.signature(function).parameters.values())
    if inspect.isclass(function) and any(each.kind is each.VAR_KEYWORD for each in parameters):
        parent = inspect.signature(function.__mro__[1]).parameters.values()
        parameters += [each for each in parent if each.kind is each.KEYWORD_ONLY]
    for position, each in enumerate(parameters):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            continue
        here = f"{place} > {each.name}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{here}: keyword"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{here}: position {position}"
        yield f"{here}: {REQUIRED}" if each.default is each.empty else _default(here, each.default)


def _default(place, value):
    """None leaves the choice to gridseam, which may then make it in another way."""
    plain = isinstance(value, bool | int | float | str)
    return f"{place}: default {json.dumps(value)}" if plain else f"{place}: optional"


def commands(command=None, place="gridseam"):
    command = command or typer.main.get_command(app)
    yield f"{place}: is"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = (
            [f"argument {arguments.index(each)}"] if each in arguments else each.opts + each.secondary_opts
        )
        for here in (f"{place} > {name}" for name in names):
            yield f"{here}: {'flag' if getattr(each, 'is_flag', False) else 'takes a value'}"
            yield f"{here}: {REQUIRED}" if each.required else f"{here}: optional"
            yield _default(here, each.default) if not each.required else f"{here}: takes a value"
            yield from [f"{here}: variable {each.envvar}"] if each.envvar else []
    for name in getattr(command, "commands", ()):
        yield from commands(command.get_command(None, name), f"{place} {name}")


def file_keys():
    for name, path in FILE_RECORDS.items():
        schema = pkgutil.resolve_name(path).model_json_schema()
        yield from _schema(name, schema, schema, REQUIRED)


def routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            place = f"{method.upper()} {path}"
            yield f"{place}: is"
            for each in operation.get("parameters", ()):
                here = f"{place} > {each['in']} {each['name']}"
                yield from _schema(here, each["schema"], document, REQUIRED)
                yield from [f"{here}: {REQUIRED}"] if each.get("required") else []
            for body in operation.get("requestBody", {}).get("content", {}).values():
                yield from _schema(f"{place} > body", body["schema"], document, REQUIRED)
            for status, response in operation["responses"].items():
                for media, body in response.get("content", {"nothing": {}}).items():
                    yield f"{place} > {status}: {media}"
                    yield from _schema(
                        f"{place} > {status}", body.get("schema", {}), document, "always there"
                    )


def _schema(place, schema, document, obligation, above=()):
    """References are followed, so that a schema's own name is free to change."""
    if not isinstance(schema, dict):
        return
    inner = [(place, option) for key in ("anyOf", "oneOf", "allOf") for option in schema.get(key, ())]
    if (reference := schema.get("$ref")) and reference not in above:
        target, above = document, (*above, reference)
        for step in reference.split("/")[1:]:
            target = target[step]
        inner.append((place, target))
    yield from [f"{place}: {schema['type']}"] if "type" in schema else []
    yield from (f"{place}: choice {each}" for each in schema.get("enum", ()))
    yield from [f"{place}: choice {schema['const']}"] if "const" in schema else []
    if obligation == REQUIRED and isinstance(schema.get("default"), bool | int | float | str):
        yield _default(place, schema["default"])
    yield from (f"{place} > {key}: {obligation}" for key in schema.get("required", ()))
    inner += [(f"{place} > {key}", each) for key, each in schema.get("properties", {}).items()]
    members = [schema.get("items"), schema.get("additionalProperties"), *schema.get("prefixItems", ())]
    inner += [(f"{place} > *", each) for each in (*members, *schema.get("patternProperties", {}).values())]
    for here, each in inner:
        yield from _schema(here, each, document, obligation, above)
