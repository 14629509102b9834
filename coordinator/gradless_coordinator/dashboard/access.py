"""Who may look, and who may steer."""

import ipaddress
import os
import re
import secrets
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web

from gradless_schemas.errors import InputError
from gradless_schemas.folders import replace_file

TOKEN_FILE = "dashboard.token"
TOKEN_VARIABLE = "GRADLESS_DASHBOARD_TOKEN"

_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{16,512}")
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")


def load_token(folder: Path) -> str:
    """The environment's token; or else the folder's, which is made on first use."""
    if token := os.environ.get(TOKEN_VARIABLE):
        if not _TOKEN.fullmatch(token):
            raise InputError(
                f"{TOKEN_VARIABLE} must be 16 to 512 letters, digits or any of ._~+/=- . "
                "Mend it, or unset it to have a token made"
            )
        return token
    path = folder / TOKEN_FILE
    try:
        token = path.read_text("ascii", errors="replace").strip()
    except FileNotFoundError:
        token = secrets.token_urlsafe(24)
        replace_file(path, token.encode() + b"\n", 0o600)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Delete it to have a new token made") from error
    if not _TOKEN.fullmatch(token):
        raise InputError(f"{path} holds no usable token. Delete it to have a new one made")
    return token


class Access:
    """The token travels only in a header, which a browser never adds by itself, as it would a cookie."""

    def __init__(self, token: str, public_url: str) -> None:
        self._token = token.encode()
        self._public_host = urlsplit(public_url).netloc.lower()

    def has_token(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        given = token.strip().encode("ascii", "replace")
        return scheme.lower() == "bearer" and secrets.compare_digest(given, self._token)

    def check_viewer(self, request: web.Request) -> None:
        if not _is_local(request):
            self.check_operator(request)
        self._check_site(request)

    def check_operator(self, request: web.Request) -> None:
        self._check_site(request)
        if not self.has_token(request):
            raise web.HTTPUnauthorized(
                text="this needs the dashboard's token, as the header Authorization: Bearer TOKEN\n",
                headers={"WWW-Authenticate": "Bearer"},
            )

    def _check_site(self, request: web.Request) -> None:
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        if site:
            foreign = site not in ("same-origin", "none")
        else:  # browsers send Sec-Fetch-Site only over HTTPS and to loopback
            ours = (request.headers.get("Host", "").lower(), self._public_host)
            foreign = origin is not None and origin.lower().partition("://")[2] not in ours
        if foreign:
            raise web.HTTPForbidden(text="requests from another site's page are refused\n")


def _is_local(request: web.Request) -> bool:
    """The Host header counts too: after DNS rebinding, a stranger's page connects from loopback under its own name."""
    host = re.sub(r":[0-9]*$", "", request.headers.get("Host", "")).strip("[]").lower()
    return (
        _is_loopback(request.remote or "")
        and (host == "localhost" or _is_loopback(host))
        and not any(header in request.headers for header in _PROXY_HEADERS)
    )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
