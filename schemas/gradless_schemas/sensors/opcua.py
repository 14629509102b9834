"""The `opcua` sensor's table."""

import re
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from gradless_schemas.sensors.common import Flag, Limited, Scaled, Secret, Setpoint, Text, check_url
from gradless_schemas.sensors.device_table import Action, DeviceTable, Watchdog
from gradless_schemas.settings import Name


def _check_node(node: str) -> str:
    if not re.fullmatch(r"(ns=\d+;|nsu=[^;]+;)?(i=\d+|[sgb]=.+)", node):
        raise ValueError('write a node id, such as "ns=2;s=Pump.Flow", "ns=2;i=7" or "nsu=urn:example:plc;s=Flow"')
    return node


NodeId = Annotated[str, AfterValidator(_check_node)]


class ReadNode(Scaled):
    """A node to read."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "node")

    node: NodeId
    """Its id. A status other than Good is a fault."""
    full_range: Flag = False
    """A Good value counts even if it is marked as at its limit, or is an end of its integer type, such as 32767.
    By default those mean overload."""


class OpcuaOutput(ReadNode, Limited):
    """A named reading."""


class WriteNode(Setpoint):
    """The node of one variable."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "node")

    node: NodeId
    """Its id. The server is asked for its type."""
    read_back: Flag | ReadNode | None = None
    """true, or another node, confirms every write. Unless false, it is also read to learn where a ramp starts."""


class OpcuaAction(Action):
    """A fixed value for a node."""

    node: NodeId
    """Its id. The server is asked for its type."""
    value: bool | int | float | str | None = None
    """A number, true or false, or text, as the node's type needs."""


class OpcuaWatchdog(OpcuaAction, Watchdog):
    """A node that feeds the device's watchdog."""


class OpcuaSettings(DeviceTable):
    """An OPC UA server."""

    extra = "opcua"

    type: Literal["opcua"]
    url: str
    """As "opc.tcp://plc.example:4840"."""
    username: Text | None = None
    """For the server."""
    password: Secret | None = None
    """For the server."""
    cert_file: Text | None = None
    """This client's certificate. With it, messages are signed and encrypted (Basic256Sha256)."""
    key_file: Text | None = None
    """That certificate's private key."""
    server_cert_file: Text | None = None
    """The server's certificate. No other server is then accepted."""
    write: dict[Name, WriteNode] = Field(default={})
    """By variable. A meter has none."""
    read: ReadNode | None = None
    """The reading. An actuator has none."""
    outputs: dict[Name, OpcuaOutput] = Field(default={})
    """Further readings, by name."""
    setup: list[OpcuaAction] = Field(default=[])
    """Values written first on every connection, before any setpoint is read or written. They must switch nothing on."""
    on_connect: list[OpcuaAction] = Field(default=[])
    """Values written once a safe setpoint is in place, as to switch an output on; and again after a lost connection."""
    on_leave: list[OpcuaAction] = Field(default=[])
    """Values written after parking, when the agent leaves or a reading aborts."""
    watchdog: OpcuaWatchdog | None = None
    """Feeds the device's watchdog."""

    @field_validator("url")
    @classmethod
    def _is_a_url(cls, url: str) -> str:
        return check_url(url, ("opc.tcp",), "opc.tcp://plc.example:4840")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("`password` needs a `username`")
        if any(self._own_files()) and not all(self._own_files()):
            raise ValueError("encryption needs all of `cert_file`, `key_file` and `server_cert_file`")
        return self

    def _own_files(self) -> list[str | None]:
        return [self.cert_file, self.key_file, self.server_cert_file]

    def secret_files(self) -> list[str]:
        return [*super().secret_files(), *filter(None, [self.key_file])]
