"""How one variable reaches a device."""

from dataclasses import dataclass
from typing import Literal

from gradless_schemas.sensors.common import Scaled, Setpoint

Format = Literal[
    "uint1", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
]


def integer_range(format: Format) -> tuple[int, int] | None:
    if format.startswith("float"):
        return None
    bits = int(format.partition("int")[2])
    return (0, 2**bits - 1) if format.startswith("u") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


@dataclass(frozen=True)
class Wiring:
    setpoint: Setpoint
    format: Format = "float64"
    decimals: int | None = None  # of a number sent as text
    read_back: Scaled | None = None  # the scaling of what `Device.read_back` gives, if it gives this variable
    confirm: bool = False  # every write is checked against the read-back
