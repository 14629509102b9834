"""The tables of devices that speak in lines of text: `scpi` and `serial`."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gradless_schemas.sensors.common import Flag, Limited, Scaled, Setpoint, Text
from gradless_schemas.sensors.device_table import Action, Decimals, DeviceTable, Parity, Port, Template, Watchdog
from gradless_schemas.settings import Count, Name, NonNegative, Number


def _check_pattern(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise ValueError(f"this is no regular expression: {error}") from None
    if groups != 1:
        raise ValueError("put one pair of brackets around the number, as in 'T=(\\S+)'")
    return pattern


class Query(Scaled):
    """A number that the device sends as a line."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "query", "pattern")

    query: Text | None = None
    """The line that asks for it. Only a `serial` board that sends readings unasked needs none."""
    pattern: Annotated[str, AfterValidator(_check_pattern)] | None = None
    """A regular expression whose one group is the number. By default the whole line is."""


class LineOutput(Query, Limited):
    """A named reading. Those of one query are taken from one reply."""


class Command(Setpoint):
    """The line that sets one variable."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "command", "decimals")

    command: Template
    """With {value} for the number."""
    decimals: Decimals | None = None
    """Digits after the point. By default as many as the number has."""
    read_back: Query | None = None
    """Asks for the setpoint that the device holds. It confirms every write, and tells where a ramp starts."""
    initial: Number | None = None
    """The variable's value in a board that has just been reset by opening its port. A ramp then starts there."""


class LineCommand(Action):
    """A fixed line. Its text alone will do, as "OUTP ON"."""

    templates = ("command",)

    command: Text
    """The line to send."""
    reply: str | None = None
    """The line with which the device answers; "" if it does not. By default a board's `acknowledgement`, and any
    line after an instrument's query."""


def _as_table(action: Any) -> Any:
    return {"command": action} if isinstance(action, str) else action


LineAction = Annotated[LineCommand, BeforeValidator(_as_table, json_schema_input_type=str | LineCommand)]


class LineWatchdog(LineCommand, Watchdog):
    """A line that feeds the device's watchdog."""


class LineTable(DeviceTable):
    """A device that speaks in lines of text."""

    write: dict[Name, Command] = Field(default={})
    """By variable. A meter has none."""
    read: Query | None = None
    """The reading. An actuator has none."""
    outputs: dict[Name, LineOutput] = Field(default={})
    """Further readings, by name."""
    setup: list[LineAction] = Field(default=[])
    """Lines sent first on every connection, before any setpoint is read or written. They must switch nothing on."""
    on_connect: list[LineAction] = Field(default=[])
    """Lines sent once a safe setpoint is in place, as to switch an output on; and again after a lost connection."""
    on_leave: list[LineAction] = Field(default=[])
    """Lines sent after parking, when the agent leaves or a reading aborts."""
    watchdog: LineWatchdog | None = None
    """Feeds the device's watchdog."""
    terminator: Literal["\n", "\r\n", "\r"] = "\n"
    """What ends a line."""
    baud: Count = 9600
    """On a serial port."""
    data_bits: Literal[7, 8] = 8
    """On a serial port."""
    parity: Parity = "none"
    """On a serial port."""
    stop_bits: Literal[1, 2] = 1
    """On a serial port."""
    flow_control: Literal["none", "xon-xoff", "rts-cts", "dsr-dtr"] = "none"
    """On a serial port."""
    startup: NonNegative = 0.0
    """Seconds to wait after opening a serial port, which resets many boards."""
    resets: Flag | None = None
    """Whether opening the port resets the setpoints. By default true for a port of this machine with a `startup`.
    A variable with `max_step` then needs `initial` or `read_back`, to go on after the port is opened again."""

    @model_validator(mode="after")
    def _resets_if_it_has_initial_values(self) -> Self:
        if self.resets is False and any(command.initial is not None for command in self.write.values()):
            raise ValueError("`initial` is where a reset leaves a variable, but `resets` is false: drop one of the two")
        return self

    @property
    def resets_on_opening(self) -> bool:
        if self.resets is not None:
            return self.resets
        is_local = "://" not in (self.line() or "://")
        return any(command.initial is not None for command in self.write.values()) or (is_local and self.startup > 0)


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

    @property
    def is_serial(self) -> bool:
        return self.resource.upper().startswith("ASRL")

    def line(self) -> str | None:
        name = re.sub("::INSTR$", "", self.resource, flags=re.IGNORECASE)
        if self.is_serial:
            return name[len("ASRL") :]
        # On a network, each connection gets its own replies.
        return name.upper() if name.upper().startswith(("USB", "GPIB")) else None


class SerialSettings(LineTable):
    """A board on a serial port, such as an Arduino."""

    extra = "serial"

    type: Literal["serial"]
    port: Port
    """As "/dev/ttyACM0", or "socket://server.example:4001" for a serial device server."""
    startup: NonNegative = 2.0
    """Seconds to wait after opening the port, which resets many boards."""
    acknowledgement: Text | None = None
    """The line with which the board answers a setpoint, such as "OK", if it answers."""

    def line(self) -> str:
        return self.port
