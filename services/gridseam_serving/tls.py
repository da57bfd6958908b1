"""TLS for both ends of a connection, and where plain HTTP is allowed."""

import ipaddress
import ssl
from pathlib import Path

import httpx

from gridseam.core.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_url(url: str, allow_plain_http: bool) -> None:
    """Refuse an address that is malformed, holds a password, or would carry secrets in the clear."""
    try:
        parts = httpx.URL(url)
        usable = parts.scheme in ("http", "https") and parts.host and 0 <= (parts.port or 0) < 2**16
    except (httpx.InvalidURL, ValueError):
        usable = False
    if not usable or any(character.isspace() for character in url):
        raise InputError("the address is not a URL: write it as https://HOST:PORT")
    if parts.userinfo or parts.query or parts.fragment:
        raise InputError("the address holds a user name, a query or a fragment: remove it")
    if parts.scheme == "http" and not is_loopback(parts.host) and not allow_plain_http:
        raise InputError(
            f"{url} is plain HTTP beyond this machine: use https, or allow_plain_http on a trusted network"
        )


def server_context(cert: Path, key: Path | None, client_ca: Path | None) -> ssl.SSLContext:
    """With `client_ca`, only clients with a certificate from that authority can connect."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    _identify(context, cert, key)
    if client_ca:
        _trust(context, client_ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def client_context(
    ca: Path | None = None, cert: Path | None = None, key: Path | None = None
) -> ssl.SSLContext:
    """Trusts `ca` alone, or else the system's authorities. `cert` is shown to servers that ask for one."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if ca:
        _trust(context, ca)
    else:
        context.load_default_certs()
    if cert:
        _identify(context, cert, key)
    elif key:
        raise InputError(f"the key {key} has no certificate: name both or neither")
    return context


def _trust(context: ssl.SSLContext, ca: Path) -> None:
    try:
        context.load_verify_locations(ca)
    except OSError as error:
        raise InputError(
            f"{ca} cannot be read ({error.strerror}): give the authority as a PEM file"
        ) from None


def _identify(context: ssl.SSLContext, cert: Path, key: Path | None) -> None:
    try:
        # Without a password, OpenSSL would ask the terminal for one and wait.
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InputError(
            f"the certificate {cert} with the key {key or 'in the same file'} cannot be used "
            f"({error.strerror}): give matching PEM files, the key without a password"
        ) from None
