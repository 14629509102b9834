"""The tables of devices that speak in lines of text: `scpi` and `serial`."""

import re
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, Field

from gradless_schemas.sensors.common import Scaled, SensorTable, Setpoint, Text
from gradless_schemas.settings import Count, Name, NonNegative


def _check_template(template: str) -> str:
    if "{value}" not in template:
        raise ValueError("put {value} where the number goes; `decimals` sets its digits")
    return template


def _check_pattern(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise ValueError(f"this is no regular expression: {error}") from None
    if groups != 1:
        raise ValueError("put one pair of brackets around the number, as in 'T=(\\S+)'")
    return pattern


Template = Annotated[str, AfterValidator(_check_template)]
Decimals = Annotated[int, Field(strict=True, ge=0, le=15)]


class Query(Scaled):
    """A number that the device sends as a line."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "query", "pattern")

    query: Text | None = None
    """The line that asks for it. Only a `serial` board that sends readings unasked needs none."""
    pattern: Annotated[str, AfterValidator(_check_pattern)] | None = None
    """A regular expression whose one group is the number. By default the whole line is."""


class Command(Setpoint):
    """The line that sets one variable."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "command", "decimals")

    command: Template
    """With {value} for the number."""
    decimals: Decimals | None = None
    """Digits after the point. By default as many as the number has."""
    read_back: Query | None = None
    """Asks for the setpoint that the device holds. It confirms every write, and tells where a ramp starts."""


class LineTable(SensorTable):
    """A device that speaks in lines of text."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "write", "read")

    write: Annotated[dict[Name, Command], Field(min_length=1)]
    """By variable."""
    read: Query
    """The reading."""
    terminator: Literal["\n", "\r\n", "\r"] = "\n"
    """What ends a line."""
    baud: Count = 9600
    """On a serial port."""


class ScpiSettings(LineTable):
    """An instrument, through VISA."""

    extra = "scpi"

    type: Literal["scpi"]
    resource: Text
    """As "TCPIP::meter.example::5025::SOCKET" or "ASRL/dev/ttyUSB0::INSTR"."""
    library: str = "@py"
    """The VISA library: pyvisa-py by default, "@ivi" for an installed vendor's."""
    error_query: str = "SYST:ERR?"
    """Asked after every write; a reply other than 0 is a fault. Empty for an instrument that has none."""


class SerialSettings(LineTable):
    """A board on a serial port, such as an Arduino."""

    extra = "serial"

    type: Literal["serial"]
    port: Text
    """As "/dev/ttyACM0"."""
    startup: NonNegative = 2.0
    """Seconds to wait after opening the port, which resets many boards."""
    acknowledgement: Text | None = None
    """The line with which the board answers a setpoint, such as "OK", if it answers."""
