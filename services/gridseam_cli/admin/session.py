"""How the admin commands reach the coordinator."""

import re
from dataclasses import dataclass
from pathlib import Path

import typer

from gridseam.core.errors import InputError
from gridseam.protocol.admin import TOKEN_PATTERN
from gridseam_cli.admin import DEFAULT_TOKEN_FILE
from gridseam_cli.admin.client import AdminClient
from gridseam_serving.settings import from_environment, read_value
from gridseam_serving.tls import check_url, client_context


@dataclass(frozen=True)
class Session:
    url: str
    token_file: Path | None
    ca: Path | None
    cert: Path | None
    key: Path | None
    allow_plain_http: bool

    def token(self) -> tuple[str, Path | None]:
        """The admin's token, and its file unless it came from the environment."""
        file = self.token_file
        if file is None:
            if token := from_environment("GRIDSEAM_ADMIN_TOKEN"):
                return checked(token, "GRIDSEAM_ADMIN_TOKEN"), None
            file = DEFAULT_TOKEN_FILE
            if not file.exists():
                raise InputError(
                    "there is no admin token: pass --token-file with the file that the coordinator named "
                    "at its first start, or set GRIDSEAM_ADMIN_TOKEN"
                )
        return checked(read_value(file), str(file)), file


def checked(token: str, source: str) -> str:
    if not re.fullmatch(TOKEN_PATTERN, token):
        raise InputError(
            f"{source} does not hold a token: it should be one line of 32 to 200 letters and digits"
        )
    return token


def connect(context: typer.Context) -> AdminClient:
    """A client that is closed when the command ends."""
    session: Session = context.obj
    check_url(session.url, session.allow_plain_http)
    tls = (
        client_context(session.ca, session.cert, session.key)
        if session.ca or session.cert or session.key
        else None
    )
    client = AdminClient(session.url, session.token()[0], tls)
    context.call_on_close(client.close)
    return client
