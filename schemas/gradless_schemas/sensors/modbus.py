"""The `modbus` sensor's table."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from gradless_schemas.address import Address
from gradless_schemas.sensors.common import Flag, Scaled, SensorTable, Setpoint, Text
from gradless_schemas.settings import Count, Name


class Register(Scaled):
    """A number in one or two registers."""

    model_config = ConfigDict(serialize_by_alias=True)
    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "number", "format", "word_order", "byte_order")

    # Every pydantic model already has a method called `register`.
    number: Annotated[int, Field(strict=True, ge=0, le=65535)] = Field(alias="register")
    """Counted from 0: a manual's 40001 or 30001 is usually 0."""
    format: Literal["int16", "uint16", "int32", "uint32", "float32"]
    """The 32-bit formats take two registers."""
    word_order: Literal["big", "little"] = "big"
    """With "little", the low register comes first."""
    byte_order: Literal["big", "little"] = "big"
    """With "little", the two bytes of each register are swapped."""

    @property
    def span(self) -> range:
        return range(self.number, self.number + (1 if self.format.endswith("16") else 2))

    @model_validator(mode="after")
    def _exists(self) -> Self:
        if self.span[-1] > 65535:
            raise ValueError(f"{self.format} takes two registers, and 65535 is the last")
        return self


class ReadRegister(Register):
    """A number to read."""

    defining: ClassVar[tuple[str, ...]] = (*Register.defining, "table")

    table: Literal["holding", "input"] = "holding"
    """Holding registers are read with function 3, input registers with function 4."""


class WriteRegister(Register, Setpoint):
    """The holding register of one variable."""

    read_back: Flag | ReadRegister | None = None
    """true, or another register, confirms every write. Unless false, it is also read to learn where a ramp starts."""


class ModbusSettings(SensorTable):
    """A Modbus device. Give `address` for TCP, or `port` for RTU."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "unit", "write", "read")
    extra = "modbus"

    type: Literal["modbus"]
    address: Address | None = None
    """host:port, for Modbus TCP."""
    port: Text | None = None
    """The serial port, for Modbus RTU."""
    baud: Count = 19200
    """RTU only."""
    parity: Literal["none", "even", "odd"] = "none"
    """RTU only."""
    stop_bits: Literal[1, 2] = 1
    """RTU only."""
    unit: Annotated[int, Field(strict=True, ge=0, le=255)] = 1
    """The unit id."""
    write: Annotated[dict[Name, WriteRegister], Field(min_length=1)]
    """By variable."""
    read: ReadRegister
    """The reading."""

    @model_validator(mode="after")
    def _is_reachable(self) -> Self:
        if (self.address is None) == (self.port is None):
            raise ValueError("give either `address` (TCP) or `port` (RTU)")
        if self.port and self.unit == 0:
            raise ValueError("on a serial line, unit 0 writes to every device: give the device's own id")
        owners: dict[int, str] = {}
        for name, register in self.write.items():
            for number in register.span:
                if owners.setdefault(number, name) != name:
                    raise ValueError(f"write.{owners[number]} and write.{name} both use register {number}")
        return self
