"""Signatures on pushed setpoints, as in the Standard Webhooks specification."""

import base64
import hmac
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

from standardwebhooks import Webhook, WebhookVerificationError

from gridseam.core.errors import GridseamError


class SignatureError(GridseamError):
    """A push is forged, altered or stale."""


def signing_secret(token: str) -> str:
    """The key that signs pushes to the holder of `token`.

    Deriving it leaves an agent one secret to keep, and revoking the token revokes the key.
    The key does not reveal the token.
    """
    key = hmac.digest(token.encode(), b"gridseam push", "sha256")
    return "whsec_" + base64.b64encode(key).decode()


def sign(secrets: Iterable[str], message_id: str, body: bytes, at: datetime | None = None) -> dict[str, str]:
    """The headers of a push. While a token is being rotated, each live secret adds its signature."""
    at = at or datetime.now(UTC)
    return {
        "content-type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(at.timestamp())),
        "webhook-signature": " ".join(Webhook(secret).sign(message_id, at, body) for secret in secrets),
    }


def verify(secret: str, headers: Mapping[str, str], body: bytes) -> None:
    """Refuse a push that `secret` did not sign within five minutes of now.

    Inside those minutes a copy still verifies: the receiver must apply each message id once.
    """
    try:
        Webhook(secret).verify(body, dict(headers), json_parse=False)
    except (WebhookVerificationError, ValueError) as error:
        raise SignatureError(f"The push is not signed by the coordinator, or is stale ({error}).") from None
