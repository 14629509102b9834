"""From what a sensor sent to a number that can be trusted."""

import json
import math
import re
from typing import Any

import numpy as np

from gradless_agent.equipment.drivers.base import BadReading

MAX_REPLY_BYTES = 4 * 2**20
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def to_number(reply: Any) -> float:
    """A finite number that is no overload code. Text is refused, even if it spells one."""
    if isinstance(reply, np.ndarray) and reply.size == 1:
        reply = reply.item()
    try:
        if isinstance(reply, str | bytes | bool | np.bool_ | complex | np.complexfloating):
            raise TypeError
        number = float(reply)
    except (TypeError, ValueError, OverflowError):
        raise BadReading(f"the reading is not a number: {reply!r}") from None
    if not math.isfinite(number):
        raise BadReading(f"the reading is {number}")
    if 9.8999e37 < abs(number) < 9.9101e37:
        raise BadReading(f"the reading is {number:g}, an instrument's code for overload or no value")
    return number


def parse_number(text: str) -> float:
    if not _DECIMAL.fullmatch(text.strip()):
        raise BadReading(f"the reading is not a number: {text!r}")
    return float(text)


def parse_json(payload: bytes) -> Any:
    text = payload.decode("utf-8-sig", errors="replace")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def pick(document: Any, path: str) -> Any:
    """The number at a dotted path. Many devices send a number as a JSON string."""
    found = document
    keys = path.split(".") if path else []
    while keys:
        # A key may itself hold dots.
        length = next(
            (n for n in range(len(keys), 0, -1) if isinstance(found, dict) and ".".join(keys[:n]) in found), 0
        )
        if length:
            found, keys = found[".".join(keys[:length])], keys[length:]
        elif isinstance(found, list) and keys[0].isdecimal() and int(keys[0]) < len(found):
            found, keys = found[int(keys[0])], keys[1:]
        else:
            raise BadReading(f'the reply has no field "{path}": {document!r}')
    return parse_number(found) if isinstance(found, str) else found


def fill(template: str, number: float, decimals: int | None) -> str:
    """Never with an exponent, which small boards misread."""
    text = np.format_float_positional(number + 0.0, trim="-") if decimals is None else f"{number + 0.0:.{decimals}f}"
    return template.replace("{value}", text)
