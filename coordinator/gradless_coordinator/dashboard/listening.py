"""The dashboard's socket, and the address that people are given."""

import contextlib
import errno
import os
import socket
from pathlib import Path
from urllib.parse import urlsplit

from gradless_schemas.address import join_address, split_address
from gradless_schemas.errors import InputError

PORT_FILE = "dashboard.port"
URL_VARIABLE = "GRADLESS_DASHBOARD_URL"


def listen(bind: str, folder: Path) -> socket.socket:
    """For port 0 it tries the folder's last port first, so that an open page finds a restarted coordinator."""
    host, port = split_address(bind)
    if port == 0:
        with contextlib.suppress(OSError, ValueError, OverflowError):
            return _bind(host, int((folder / PORT_FILE).read_text()))
    try:
        return _bind(host, port)
    except (OSError, UnicodeError) as error:
        cause = f"port {port} is taken" if getattr(error, "errno", 0) == errno.EADDRINUSE else _reason(error)
        raise InputError(
            f"the dashboard cannot listen on {bind}: {cause}. "
            "Change `bind` under [dashboard] in the run file; port 0 takes a free one"
        ) from error


def _bind(host: str, port: int) -> socket.socket:
    return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)


def _reason(error: Exception) -> str:
    known = isinstance(error, OSError) and error.errno and error.errno > 0
    return os.strerror(getattr(error, "errno", 0)) if known else "that is no name of this machine"


def base_url(bind: str, port: int) -> str:
    """It ends in a slash."""
    if url := os.environ.get(URL_VARIABLE):
        if not _is_plain_url(url):
            raise InputError(f"{URL_VARIABLE} must be an address such as http://127.0.0.1:8080, and is {url!r}")
        return url.rstrip("/") + "/"
    host, _ = split_address(bind)
    return f"http://{join_address({'0.0.0.0': '127.0.0.1', '::': '::1'}.get(host, host), port)}/"


def _is_plain_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0 and not {*url} & {*"?# "}
    except ValueError:
        return False
