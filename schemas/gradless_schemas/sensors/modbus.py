"""The `modbus` sensor's table."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from gradless_schemas.address import Address
from gradless_schemas.sensors.common import Flag, Limited, Part, Scaled, Setpoint
from gradless_schemas.sensors.device_table import Action, DeviceTable, Parity, Port, Watchdog
from gradless_schemas.settings import Count, Name

Index = Annotated[int, Field(strict=True, ge=0, le=65535)]
RegisterFormat = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
_LAYOUT = ("number", "format", "word_order", "byte_order", "coil")


class Location(Part):
    """A number in one, two or four registers, or a coil."""

    model_config = ConfigDict(serialize_by_alias=True)

    # Every pydantic model already has a method called `register`.
    number: Index | None = Field(default=None, alias="register")
    """Counted from 0: a manual's 40001 or 30001 is usually 0."""
    format: RegisterFormat | None = None
    """Of a register. The 32-bit formats take two registers, and the 64-bit formats four."""
    word_order: Literal["big", "little"] = "big"
    """With "little", the low register comes first."""
    byte_order: Literal["big", "little"] = "big"
    """With "little", the two bytes of each register are swapped."""
    coil: Index | None = None
    """In place of `register`: a coil, counted from 0, which holds 0 or 1."""

    @property
    def span(self) -> range:
        if self.coil is not None:
            return range(self.coil, self.coil + 1)
        return range(self.number or 0, (self.number or 0) + int((self.format or "16")[-2:]) // 16)

    @property
    def label(self) -> str:
        return f"register {self.number}" if self.coil is None else f"coil {self.coil}"

    @model_validator(mode="after")
    def _exists(self) -> Self:
        if (self.number is None) == (self.coil is None):
            raise ValueError("give either `register` or `coil`")
        if self.coil is None and not self.format:
            raise ValueError('give the register\'s `format`, such as "int16", "uint16" or "float32"')
        if self.coil is not None and self.format != type(self).model_fields["format"].default:
            raise ValueError("a coil has no `format`")
        if self.span[-1] > 65535:
            raise ValueError(f"{self.format} takes {len(self.span)} registers, and 65535 is the last")
        return self


class Register(Location, Scaled):
    """A register or a coil, with its scale."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, *_LAYOUT)


class ReadRegister(Register):
    """A number to read."""

    defining: ClassVar[tuple[str, ...]] = (*Register.defining, "table", "scale_register")

    table: Literal["holding", "input"] = "holding"
    """Holding registers are read with function 3, and input registers with 4. An "input" coil is a discrete input."""
    scale_register: Index | None = None
    """An int16 register of the same table, read with the number: the power of ten that multiplies it, as in SunSpec."""
    full_range: Flag = False
    """The ends of the format's range, such as 32767 and 65535, are values. By default they mean overload."""

    @model_validator(mode="after")
    def _has_its_scale_elsewhere(self) -> Self:
        if self.scale_register is not None and (self.coil is not None or self.scale_register in self.span):
            raise ValueError("`scale_register` is a register beside those that hold the number")
        return self


class ModbusOutput(ReadRegister, Limited):
    """A named reading."""


class WriteRegister(Register, Setpoint):
    """The holding register or the coil of one variable."""

    read_back: Flag | ReadRegister | None = None
    """true, or another register, confirms every write. Unless false, it is also read to learn where a ramp starts."""


class ModbusAction(Location, Action):
    """A fixed value for a holding register or a coil."""

    format: RegisterFormat = "uint16"
    """Of a register."""
    value: bool | int | float | None = None
    """The device's own number; true or false for a coil."""

    def _values(self) -> list[float]:
        return [] if self.value is None else [self.value]

    @model_validator(mode="after")
    def _fits(self) -> Self:
        bits = 1 if self.coil is not None else 16 * len(self.span)
        low = -(2 ** (bits - 1)) if self.format.startswith("int") else 0
        for value in self._values():
            if self.format.startswith("float"):
                fits = self.format == "float64" or abs(value) <= 3.4e38
            else:
                fits = value == int(value) and low <= value < low + 2**bits
            if not fits:
                raise ValueError(f"{'a coil' if self.coil is not None else self.format} cannot hold {value}")
        return self


class ModbusWatchdog(ModbusAction, Watchdog):
    """A register or a coil that feeds the device's watchdog."""

    def _values(self) -> list[float]:
        return [*super()._values(), self.count_to or 0, *(self.toggle if isinstance(self.toggle, tuple) else ())]


class ModbusSettings(DeviceTable):
    """A Modbus device. Give `address` for TCP, or `port` for RTU."""

    defining: ClassVar[tuple[str, ...]] = (*DeviceTable.defining, "unit")
    extra = "modbus"

    type: Literal["modbus"]
    address: Address | None = None
    """host:port, for Modbus TCP."""
    port: Port | None = None
    """The serial port, for Modbus RTU; or "socket://server.example:4001", for RTU over TCP."""
    baud: Count = 19200
    """RTU only."""
    parity: Parity = "none"
    """RTU only. Many devices come set to "even", which is the standard's default."""
    stop_bits: Literal[1, 2] = 1
    """RTU only."""
    unit: Annotated[int, Field(strict=True, ge=0, le=255)] = 1
    """The unit id."""
    write: dict[Name, WriteRegister] = Field(default={})
    """By variable. A meter has none."""
    read: ReadRegister | None = None
    """The reading. An actuator has none."""
    outputs: dict[Name, ModbusOutput] = Field(default={})
    """Further readings, by name."""
    setup: list[ModbusAction] = Field(default=[])
    """Values written first on every connection, before any setpoint is read or written. They must switch nothing on."""
    on_connect: list[ModbusAction] = Field(default=[])
    """Values written once a safe setpoint is in place, as to switch an output on; and again after a lost connection."""
    on_leave: list[ModbusAction] = Field(default=[])
    """Values written after parking, when the agent leaves or a reading aborts."""
    watchdog: ModbusWatchdog | None = None
    """Feeds the device's watchdog."""

    @model_validator(mode="after")
    def _is_reachable(self) -> Self:
        if (self.address is None) == (self.port is None):
            raise ValueError("give either `address` (TCP) or `port` (RTU)")
        if self.port and self.unit == 0:
            raise ValueError("on a serial line, unit 0 writes to every device: give the device's own id")
        return self

    @model_validator(mode="after")
    def _writes_nothing_twice(self) -> Self:
        written: dict[str, Location] = {f"write.{name}": register for name, register in self.write.items()}
        owners: dict[str, str] = {}
        for key, location in (written | ({"watchdog": self.watchdog} if self.watchdog else {})).items():
            for number in location.span:
                place = f"{'register' if location.coil is None else 'coil'} {number}"
                if owners.setdefault(place, key) != key:
                    raise ValueError(f"{owners[place]} and {key} both use {place}")
        return self

    def line(self) -> str | None:
        return self.port
