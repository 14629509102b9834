"""The run file's sensor tables. A table of type T is driven by the module gradless_agent.equipment.drivers.T."""

from typing import Annotated

from pydantic import Field

from gradless_schemas.sensors.calls import (
    BuiltinSettings,
    CommandSettings,
    HttpSettings,
    PluginSettings,
    PythonSettings,
)
from gradless_schemas.sensors.lines import ScpiSettings, SerialSettings
from gradless_schemas.sensors.modbus import ModbusSettings
from gradless_schemas.sensors.mqtt import MqttSettings
from gradless_schemas.sensors.opcua import OpcuaSettings
from gradless_schemas.sensors.rest import RestSettings

SensorSettings = Annotated[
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
    | PluginSettings,
    Field(discriminator="type"),
]

__all__ = [
    "BuiltinSettings",
    "CommandSettings",
    "HttpSettings",
    "ModbusSettings",
    "MqttSettings",
    "OpcuaSettings",
    "PluginSettings",
    "PythonSettings",
    "RestSettings",
    "ScpiSettings",
    "SensorSettings",
    "SerialSettings",
]
