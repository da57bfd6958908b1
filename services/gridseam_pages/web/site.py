"""A service's pages under /console: sign-in, static files, errors as pages, and strict headers."""

import asyncio
import hashlib
import re
from datetime import UTC, datetime
from functools import cache
from http import HTTPStatus
from typing import Generic, TypeVar
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, RedirectResponse
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridseam.core.errors import InputError
from gridseam_pages.rendering import EMPTY_STYLE, assets, environment
from gridseam_pages.web import sessions
from gridseam_pages.web.sessions import PREFIX, Keeper, SignedOut
from gridseam_serving.problems import EXPECTED, Outages, Refusal

Who = TypeVar("Who")

HOME = f"{PREFIX}/"

_HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; script-src 'self'; style-src 'self' {EMPTY_STYLE}; "
    "img-src 'self' data: blob:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_OWN_ADDRESS = re.compile(rf"{HOME}[\w/-]*(\?[\w%&=+.~-]*)?", re.ASCII)
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class Site(Generic[Who]):
    """Add routes to `app`, then `mount` it. `package` has `frame.html`, `welcome.html` and the rest."""

    def __init__(self, package: str, keeper: Keeper[Who], outages: Outages) -> None:
        self._package, self._keeper = package, keeper
        self.app = app = FastAPI(openapi_url=None, redirect_slashes=False)
        app.state.site = self
        app.add_middleware(_StrictHeaders)
        app.add_api_route("/static/{name}", _static)
        app.add_api_route("/sign-in", self._sign_in_page)
        app.add_api_route("/sign-in", self._sign_in, methods=["POST"])
        app.add_api_route("/sign-out", self._sign_out, methods=["POST"])
        app.add_exception_handler(SignedOut, self._signed_out)
        for kind in (*EXPECTED, *outages):
            app.add_exception_handler(kind, self._refused)

    def mount(self, service: FastAPI) -> None:
        async def console() -> Response:
            return see(HOME)

        for path in ("/", PREFIX):
            service.add_api_route(path, console, include_in_schema=False)
        service.mount(PREFIX, self.app)

    async def visitor(self, request: Request) -> Who:
        secret = sessions.secret_of(request)
        who = await self._keeper.holder(sessions.digest_of(secret)) if secret else None
        if who is None:
            raise SignedOut
        request.state.who = who
        return who

    def page(self, request: Request, template: str, status: int = 200, /, **values: object) -> Response:
        """With a `version` among the values, the page keeps itself up to date. Slow: call it in a thread."""
        query = dict(request.query_params)

        def link(path: str = "", **changes: object) -> str:
            """To `path`, or else to this page with these parameters changed."""
            wanted = changes if path else query | changes
            text = urlencode({key: value for key, value in wanted.items() if value not in (None, "")})
            return f"{PREFIX + path if path else request.scope['path']}{'?' if text else ''}{text}"

        shared = {
            "link": link,
            "query": query,
            "asset": _asset,
            "who": getattr(request.state, "who", None),
            "proof": sessions.proof_of(request),
            "now": datetime.now(UTC),
            "version": None,
        }
        return HTMLResponse(environment(self._package).get_template(template).render(shared | values), status)

    async def _sign_in_page(self, request: Request) -> Response:
        return await self._form(request, 200, "", request.query_params.get("next", ""))

    async def _sign_in(self, request: Request) -> Response:
        fields, secret = await sessions.read_form(request, proved=False), sessions.new_secret()
        token, wanted = fields.get("token", "").strip().lstrip("\ufeff"), fields.get("next", "")
        try:
            await self._keeper.begin(
                sessions.digest_of(secret), token, request.client and request.client.host
            )
        except Refusal as refusal:
            wrong = "That token is unknown, expired or revoked."
            return await self._form(
                request, refusal.status, wrong if refusal.status == 401 else str(refusal), wanted
            )
        if before := sessions.secret_of(request):
            await self._keeper.end(sessions.digest_of(before))
        response = see(own_address(wanted))
        sessions.set_cookie(request, response, secret)
        return response

    async def _sign_out(self, request: Request) -> Response:
        await sessions.read_form(request)
        await self._keeper.end(sessions.digest_of(sessions.secret_of(request)))
        response = see(f"{PREFIX}/sign-in")
        sessions.set_cookie(request, response, None)
        return response

    async def _signed_out(self, request: Request, _error: Exception) -> Response:
        if request.method != "GET":
            return await self._form(request, 401, "Your session has ended, and nothing was changed.", "")
        wanted = own_address(f"{request.scope['path']}?{urlencode(request.query_params)}".removesuffix("?"))
        return see(f"{PREFIX}/sign-in" + ("" if wanted == HOME else f"?{urlencode({'next': wanted})}"))

    async def _form(self, request: Request, status: int, problem: str, wanted: str) -> Response:
        return await asyncio.to_thread(
            self.page, request, "sign-in.html", status, problem=problem, next=own_address(wanted)
        )

    async def _refused(self, request: Request, error: Exception) -> Response:
        if isinstance(error, Refusal | InputError):
            status, problem = getattr(error, "status", 422), str(error)
        elif isinstance(error, RequestValidationError | HTTPException):
            status, problem = getattr(error, "status_code", 404), "There is no such page: check the address."
        else:
            status, problem = 503, "The database does not answer: try again."
        referrer = re.sub(r"^https?://[^/]*", "", request.headers.get("referer", ""))
        back = own_address(referrer) if request.method == "POST" else HOME
        heading = (
            "Nothing was changed" if request.method == "POST" and status < 500 else HTTPStatus(status).phrase
        )
        response = self.page(request, "refused.html", status, heading=heading, problem=problem, back=back)
        response.headers.update(getattr(error, "headers", None) or {})
        return response


def see(address: str) -> Response:
    return RedirectResponse(address, 303)


def own_address(address: str) -> str:
    """Where a form may lead to: a page of this console, and nowhere else."""
    return address if _OWN_ADDRESS.fullmatch(address) else HOME


def version_of(*state: object) -> str:
    return hashlib.sha256(repr(state).encode()).hexdigest()[:20]


def unchanged(request: Request, version: str) -> Response | None:
    """The answer to a live page that already shows this version."""
    return Response(status_code=204) if request.headers.get("gridseam-version") == version else None


@cache
def _asset(name: str) -> str:
    found = assets()[name].stat()
    return f"{PREFIX}/static/{name}?v={version_of(found.st_size, found.st_mtime_ns)[:8]}"


async def _static(name: str) -> Response:
    if name not in assets():
        raise HTTPException(404)
    path = assets()[name]
    return FileResponse(
        path, media_type=_MEDIA_TYPES[path.suffix], headers={"Cache-Control": "max-age=604800"}
    )


class _StrictHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        await self._app(scope, receive, with_headers)
