"""From what a sensor sent to a number that can be trusted."""

import json
import math
import re
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from gradless_agent.equipment.drivers.base import BadReading, Reading
from gradless_agent.equipment.drivers.wiring import Format, integer_range
from gradless_schemas.sensors.calls import CommandSettings, HttpSettings

MAX_REPLY_BYTES = 4 * 2**20
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(inf|infinity|nan)", re.IGNORECASE | re.ASCII)
_FLOAT32_MAX = 3.4028234663852886e38


class Unusable(float):
    """An overload, as the infinity on its side, or NaN for no value; with the words that say what the device sent."""

    cause: str

    def __new__(cls, number: float, cause: str = "") -> Self:
        reading = super().__new__(cls, number)
        reading.cause = cause
        return reading


class MissingField(BadReading):
    def __init__(self, path: str, document: Any) -> None:
        super().__init__(f'the reply has no field "{path}": {document!r}')
        self.is_table = isinstance(document, dict)


def attempt(read: Callable[..., float], *arguments: Any) -> Reading:
    """The reading, or why there is none."""
    try:
        return read(*arguments)
    except BadReading as bad:
        return bad


def to_reading(reply: Any) -> float:
    """A number, which is infinite for an overload and NaN for no value. Text is refused, even if it spells one."""
    if isinstance(reply, BadReading):
        raise reply
    if isinstance(reply, Unusable):
        return reply
    if isinstance(reply, np.ndarray) and reply.size == 1:
        reply = reply.item()
    try:
        if isinstance(reply, str | bytes | bool | np.bool_ | complex | np.complexfloating):
            raise TypeError
        number = float(reply)
    except OverflowError:
        return math.inf if reply > 0 else -math.inf
    except (TypeError, ValueError):
        raise BadReading(f"the reading is not a number: {reply!r}") from None
    if 9.8999e37 < abs(number) < 9.9101e37:
        cause = f"the reading is {number:g}, an instrument's code for overload or no value"
        return Unusable(math.copysign(math.inf, number) if abs(number) < 9.905e37 else math.nan, cause)
    return number


def to_number(reply: Any) -> float:
    """A finite number that is no overload code."""
    number = to_reading(reply)
    if not math.isfinite(number):
        raise BadReading(number.cause if isinstance(number, Unusable) else f"the reading is {number}")
    return number


def unless_saturated(number: float, format: Format, place: str) -> float:
    """An input that is out of range stays at an end of its format. Zero, and the ends of a byte, are common values."""
    ends = (-_FLOAT32_MAX, _FLOAT32_MAX) if format == "float32" else integer_range(format) or ()
    if abs(number) < 2**15 - 1 or number not in ends:
        return to_reading(number)
    signed = "if it can be negative, the format is signed; " if format.startswith("u") else ""
    return Unusable(
        math.copysign(math.inf, number),
        f"{place} holds {number:.10g}, which devices use for overload; {signed}if it is a value, set full_range = true",
    )


def parse_number(text: str) -> float:
    cause = f"the reading is not a number: {text!r}"
    if _NOT_FINITE.fullmatch(text.strip()):
        return Unusable(float(text), cause)
    if not _DECIMAL.fullmatch(text.strip()):
        raise BadReading(cause)
    return to_reading(float(text))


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
            raise MissingField(path, document)
    return parse_number(found) if isinstance(found, str) else found


def pick_readings(document: Any, table: HttpSettings | CommandSettings) -> Any:
    """The number at the table's `field`; or, where it has outputs, a dict of them and "cost"."""
    field, is_implied = table.field, "field" not in table.model_fields_set and isinstance(document, dict)
    if is_implied and field not in document and "cost" in document:
        field = "cost"
    if not table.outputs:
        return pick(document, field)
    readings = {name: attempt(pick, document, output.field or name) for name, output in table.outputs.items()}
    if is_implied and field not in document:
        return readings  # the cost may be made of the outputs
    return readings | {"cost": attempt(pick, document, field)}


def fill(template: str, number: float, decimals: int | None) -> str:
    """Never with an exponent, which small boards misread."""
    text = np.format_float_positional(number + 0.0, trim="-") if decimals is None else f"{number + 0.0:.{decimals}f}"
    return template.replace("{value}", text)
