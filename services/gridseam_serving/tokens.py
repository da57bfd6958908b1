"""Making a token, and keeping one in a file."""

import os
import secrets
import tempfile
from pathlib import Path

from gridseam.core.errors import InputError

TOKEN_PREFIX = "gridseam_"


def new_token() -> str:
    """256 random bits, behind a prefix by which logs and secret scanners know them."""
    return TOKEN_PREFIX + secrets.token_urlsafe(32)


def write_secret(path: Path, text: str) -> None:
    """Write a file that only its owner can read, whole or not at all."""
    draft = None
    try:
        handle, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        with os.fdopen(handle, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(handle)
        os.replace(draft, path)
    except OSError as error:
        if draft:
            Path(draft).unlink(missing_ok=True)
        raise InputError(f"{path} cannot be written ({error.strerror}): choose another place") from None
