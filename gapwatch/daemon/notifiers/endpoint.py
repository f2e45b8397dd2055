"""Posting to a URL that is a secret: neither it nor its credentials are ever put into words."""

from base64 import b64encode
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from ssl import SSLError
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

import msgspec

from gapwatch.errors import InputError
from gapwatch.settings.monitoring import Receiver

_TIMEOUT = 10  # seconds
_HOPELESS = (400, 413, 422)  # the receiver objects to this very body


class Undelivered(Exception):
    def __init__(self, reason: str, final: bool = False) -> None:
        super().__init__(reason)
        self.final = final  # whether trying again is of no use


class _StayPut(HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and hand the credentials to someone else."""

    def redirect_request(self, *args: Any) -> None:
        return None


@dataclass(frozen=True)
class Endpoint:
    kind: str
    name: str  # for the log
    url: str = field(repr=False)
    authorization: str | None = field(repr=False)

    def post(self, body: object, path: str = "") -> None:
        parts = urlsplit(self.url)
        if not parts.path.endswith(path):
            parts = parts._replace(path=parts.path.rstrip("/") + path)
        headers = {"Content-Type": "application/json", "User-Agent": "gapwatch"}
        if self.authorization:
            headers["Authorization"] = self.authorization
        request = Request(parts.geturl(), msgspec.json.encode(body), headers)
        try:
            build_opener(_StayPut).open(request, timeout=_TIMEOUT).close()
        except HTTPError as error:
            error.close()
            raise Undelivered(f"it answered {error.code}", error.code in _HOPELESS) from None
        except (OSError, HTTPException, ValueError) as error:
            raise Undelivered(_describe(getattr(error, "reason", error))) from None


def _describe(error: object) -> str:
    """The kind of failure, without the library's own message, which may quote the URL."""
    if isinstance(error, SSLError):
        return f"TLS failed: {error.reason}"
    return getattr(error, "strerror", None) or type(error).__name__


def endpoints(kind: str, receiver: Receiver) -> list[Endpoint]:
    urls, token = _secret(kind, receiver, "url").split(), _secret(kind, receiver, "token")
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"the token of notify.{kind} must be one line of ASCII")
    names = [f"{kind} {n + 1}" for n in range(len(urls))] if len(urls) > 1 else [kind]
    return [_endpoint(kind, name, url, token) for name, url in zip(names, urls, strict=False)]


def _secret(kind: str, receiver: Receiver, key: str) -> str:
    if not (file := getattr(receiver, f"{key}_file")):
        value = getattr(receiver, key)
        return value.get_secret_value().strip() if value else ""
    try:
        text = Path(file).read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"cannot read notify.{kind}.{key}_file: {error.strerror}") from None
    if not text:
        raise InputError(f"notify.{kind}.{key}_file is empty")
    return text


def _endpoint(kind: str, name: str, url: str, token: str) -> Endpoint:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not url.isascii():
        raise InputError(f"notify.{kind}.url must be in ASCII, like https://host:port/path")
    login, _, host = parts.netloc.rpartition("@")
    if login and token:
        raise InputError(f"notify.{kind} has both a token and a user in its url; keep one")
    authorization = f"Bearer {token}" if token else None
    if login:
        pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
        authorization = f"Basic {b64encode(pair.encode()).decode()}"
    return Endpoint(kind, name, parts._replace(netloc=host).geturl(), authorization)
