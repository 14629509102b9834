"""Network addresses, written host:port."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator

_FORM = re.compile(
    r"(?:\[(?P<ipv6>[0-9A-Za-z:.]+(?:%[\w.-]+)?)\]|(?P<host>[A-Za-z0-9_.-]+)):(?P<port>[0-9]{1,5})", re.ASCII
)


def split_address(address: str) -> tuple[str, int]:
    """The host, without brackets, and the port."""
    match = _FORM.fullmatch(address)
    if not match or int(match["port"]) > 65535:
        raise ValueError(f'write "{address}" as host:port, such as "rig.example:5551" or "[::1]:5551"')
    return match["ipv6"] or match["host"], int(match["port"])


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(address: str) -> bool:
    host, _ = split_address(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _checked(address: str) -> str:
    split_address(address)
    return address


Address = Annotated[str, AfterValidator(_checked)]
