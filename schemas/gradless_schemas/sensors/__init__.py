"""The run file's sensor tables. A device of type T is driven by the module gradless_agent.equipment.drivers.T."""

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
from gradless_schemas.sensors.rig import OneDevice, RigSettings

SensorSettings = Annotated[OneDevice | RigSettings, Field(discriminator="type")]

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
    "RigSettings",
    "ScpiSettings",
    "SensorSettings",
    "SerialSettings",
]
