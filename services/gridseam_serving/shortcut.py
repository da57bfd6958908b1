"""A short way to the few routes that take nearly all requests.

FastAPI spends more on finding a route and filling its parameters than those routes spend on their work. Here
each signature is read once, into one validator. The route stays as it is declared, and a request whose
parameters are wrong goes on to FastAPI, which words the refusal.
"""

import inspect
import logging
from collections.abc import Awaitable, Callable, Iterable
from typing import Annotated, Any, NotRequired, get_args, get_origin
from urllib.parse import unquote_plus

from fastapi import Request, Response, params
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from starlette.types import ASGIApp, Receive, Scope, Send
from typing_extensions import TypedDict

from gridseam_serving.problems import EXPECTED, Outages, as_refusal

log = logging.getLogger(__name__)


class _Endpoint:
    """It may take the request, parameters of path and query, and dependencies on the request alone."""

    def __init__(self, route: APIRoute, outages: Outages) -> None:
        self._outages = outages
        self.route, self._empty = route, Response(status_code=route.status_code or 200)
        self._dependencies: dict[str, Callable[[Request], Awaitable[Any]]] = {}
        self._lists: dict[str, bool] = {}  # by key of the query
        fields: dict[str, Any] = {}
        for name, parameter in inspect.signature(route.endpoint).parameters.items():
            declared = parameter.annotation
            kind, *marks = get_args(declared) if get_origin(declared) is Annotated else (declared, None)
            if kind is Request:
                self._dependencies[name] = _itself
            elif isinstance(marks[0], params.Depends) and marks[0].dependency:
                self._dependencies[name] = marks[0].dependency
            elif isinstance(marks[0], params.Path):
                fields[name] = declared
            elif isinstance(marks[0], params.Query) and parameter.default is not parameter.empty:
                fields[name] = NotRequired[declared]
                self._lists[marks[0].alias or name] = get_origin(kind) is tuple
            else:
                raise TypeError(f"the parameter {name} of {route.name} needs FastAPI")
        self._validate = TypeAdapter(TypedDict("Parameters", fields)).validator.validate_python  # type: ignore[operator]

    def arguments(self, path: dict[str, Any], query: bytes) -> dict[str, Any] | None:
        """None if any is wrong."""
        for pair in query.decode("latin-1").split("&") if query else ():
            key, _, value = pair.partition("=")
            is_list = self._lists.get(key := _unquoted(key))
            if is_list:
                path.setdefault(key, []).append(_unquoted(value))
            elif is_list is not None:
                path[key] = _unquoted(value)
        try:
            found: dict[str, Any] = self._validate(path)
        except ValidationError:
            return None
        return found

    async def answer(self, request: Request, arguments: dict[str, Any]) -> Response:
        try:
            for name, dependency in self._dependencies.items():
                arguments[name] = await dependency(request)
            response: Response | None = await self.route.endpoint(**arguments)
        except Exception as error:
            if not isinstance(error, EXPECTED + self._outages):
                log.exception("request failed", extra={"route": self.route.name})
            return as_refusal(error, self._outages).response()
        return response or self._empty


async def _itself(request: Request) -> Request:
    return request


def _unquoted(text: str) -> str:
    text = text.replace("%2C", ",")  # often the only escape, and the general way is slow
    return unquote_plus(text) if "%" in text or "+" in text else text


class Shortcut:
    """Goes in front of an application's middleware. Each of the `routes` returns a `Response`, or nothing."""

    def __init__(self, app: ASGIApp, routes: Iterable[APIRoute], outages: Outages = ()) -> None:
        self._app, self._endpoints = app, [_Endpoint(route, outages) for route in routes]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for endpoint in self._endpoints if scope["type"] == "http" else ():
            route = endpoint.route
            if scope["method"] in (route.methods or ()) and (path := route.path_regex.match(scope["path"])):
                arguments = endpoint.arguments(path.groupdict(), scope["query_string"])
                if arguments is not None:
                    scope["route"] = route
                    response = await endpoint.answer(Request(scope, receive), arguments)
                    return await response(scope, receive, send)
        return await self._app(scope, receive, send)
