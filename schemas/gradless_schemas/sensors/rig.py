"""The table of an agent that has several devices."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from gradless_schemas.sensors.calls import (
    BuiltinSettings,
    CommandSettings,
    HttpSettings,
    PluginSettings,
    PythonSettings,
)
from gradless_schemas.sensors.common import Limited, SensorTable
from gradless_schemas.sensors.lines import ScpiSettings, SerialSettings
from gradless_schemas.sensors.modbus import ModbusSettings
from gradless_schemas.sensors.mqtt import MqttSettings
from gradless_schemas.sensors.opcua import OpcuaSettings
from gradless_schemas.sensors.rest import RestSettings
from gradless_schemas.settings import Name

OneDevice = (
    PythonSettings
    | BuiltinSettings
    | HttpSettings
    | CommandSettings
    | ModbusSettings
    | MqttSettings
    | OpcuaSettings
    | RestSettings
    | ScpiSettings
    | SerialSettings
    | PluginSettings
)
_MAX_DEVICES = 64
# The other keys of SensorTable describe the measurement as a whole.
_DEVICE_KEYS = {"type", "valid", "abort", "timeout"}


class RigSettings(SensorTable):
    """Several devices, in any mix of protocols, such as a supply and a meter."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "devices")

    type: Literal["rig"]
    devices: Annotated[
        dict[Name, Annotated[OneDevice, Field(discriminator="type")]], Field(min_length=1, max_length=_MAX_DEVICES)
    ]
    """A sensor table for each, by name. They are written, read and enabled in this order, and left in the reverse.
    In `cost`, a device's name stands for its `read`. A device's own `valid` and `abort` apply to that too."""

    @model_validator(mode="before")
    @classmethod
    def _hand_down_timeout(cls, table: Any) -> Any:
        if isinstance(table, dict) and "timeout" in table and isinstance(devices := table.get("devices"), dict):
            default = {"timeout": table["timeout"]}
            return table | {"devices": {n: default | d if isinstance(d, dict) else d for n, d in devices.items()}}
        return table

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if fault := next(self._faults(), None):
            raise ValueError(fault)
        return self

    def _faults(self) -> Iterator[str]:
        read = [name for name, device in self.devices.items() if device.has_reading]
        writers: dict[str, str] = {}
        sources = dict.fromkeys(read, "a device that has a reading")
        for name, device in self.devices.items():
            for key, field in SensorTable.model_fields.items():
                if key not in _DEVICE_KEYS and getattr(device, key) != field.default:
                    yield f'devices.{name}.{key} concerns the whole measurement: move it up, beside `type = "rig"`'
            for variable in device.written():
                if writers.setdefault(variable, name) != name:
                    yield f"devices.{writers[variable]} and devices.{name} both write {variable}: keep one"
            for output in device.all_outputs():
                if output in sources:
                    yield f"devices.{name}.outputs.{output} has the name of {sources[output]}: rename one"
                sources[output] = f"an output of devices.{name}"
        if len(applying := [name for name, device in self.devices.items() if device.applies]) > 1:
            yield f"devices.{applying[0]} and devices.{applying[1]} both have `apply`: let one function do both"
        if self.cost is None and len(read) > 1:
            yield f'several devices have a reading: say how they make the cost, as cost = "{read[0]} + {read[1]}"'

    @property
    def has_reading(self) -> bool:
        return any(device.has_reading for device in self.devices.values())

    @property
    def outputs(self) -> dict[str, Limited]:
        return {name: output for device in self.devices.values() for name, output in device.all_outputs().items()}

    def device_tables(self) -> dict[str, SensorTable]:
        return dict(self.devices)

    def files(self) -> list[str]:
        return list(dict.fromkeys(path for device in self.devices.values() for path in device.files()))

    def secret_files(self) -> list[str]:
        return list(dict.fromkeys(path for device in self.devices.values() for path in device.secret_files()))

    def environment(self) -> list[str]:
        return list(dict.fromkeys(name for device in self.devices.values() for name in device.environment()))


AnySensor = Annotated[OneDevice | RigSettings, Field(discriminator="type")]
