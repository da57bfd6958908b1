"""The FastAPI application that each service starts from."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI

from gridseam.protocol.problem import MEDIA_TYPE, Problem
from gridseam_serving.bodies import SCHEMA_REFERENCE
from gridseam_serving.problems import Outages, answer_with_problems


class _Service(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            _complete(super().openapi())
        return super().openapi()


def _complete(description: dict[str, Any]) -> None:
    """Name the schemas of `documented` bodies, and describe errors as they are really sent."""
    schemas = description.setdefault("components", {}).setdefault("schemas", {})
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)

    def named(schema: dict[str, Any]) -> dict[str, Any]:
        if "title" not in schema:
            return schema
        for name, part in schema.pop("$defs", {}).items():
            schemas.setdefault(name, part)
        schemas[schema["title"]] = schema
        return {"$ref": SCHEMA_REFERENCE.format(model=schema["title"])}

    problem = {MEDIA_TYPE: {"schema": named(Problem.model_json_schema(ref_template=SCHEMA_REFERENCE))}}
    for operations in description["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = {"description": "Refused, and why.", "content": problem}
            operation["responses"]["503"] = {"description": "Try again.", "content": problem}
            for content in operation.get("requestBody", {}).get("content", {}).values():
                content["schema"] = named(content.get("schema", {}))


def create_app(
    title: str,
    description: str,
    lifespan: Callable[[FastAPI], AbstractAsyncContextManager[None]] | None = None,
    outages: Outages = (),
) -> FastAPI:
    app = _Service(
        title=title,
        description=description,
        version=version("gridseam"),
        lifespan=lifespan,
        # Both of FastAPI's viewers load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    answer_with_problems(app, outages)

    @app.get("/healthz", tags=["health"])
    async def health() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    return app
