"""The `mqtt` sensor's table."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from gradless_schemas.address import Address
from gradless_schemas.sensors.common import Flag, Limited, Scaled, Secret, Setpoint, Text
from gradless_schemas.sensors.device_table import Action, Decimals, DeviceTable, Template, Watchdog
from gradless_schemas.settings import Name


def _check_topic(topic: str) -> str:
    if not topic or set(topic) & set("+#\0"):
        raise ValueError("name one topic, with no + or #")
    return topic


Topic = Annotated[str, AfterValidator(_check_topic)]


class Subscription(Scaled):
    """A number that the device publishes."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "topic", "field")

    topic: Topic
    """A retained message is no reading, and confirms no write. It only tells where a ramp starts."""
    field: str = ""
    """The path to the number in a JSON payload, such as "data.power". By default the payload is the number."""
    on_change: Flag = False
    """The device reports this number only when it changes. Its last report then stands, however old, and a retained
    one too: so a device that has died goes unnoticed here."""


class MqttOutput(Subscription, Limited):
    """A named reading."""


class Publication(Setpoint):
    """Where one variable is published."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "topic", "payload", "decimals")

    topic: Topic
    """Never retained, and it expires after `timeout`."""
    payload: Template = "{value}"
    """The text to publish, with {value} for the number."""
    decimals: Decimals | None = None
    """Digits after the point. By default as many as the number has."""
    read_back: Literal[False] | Subscription | None = None
    """Where the device reports the setpoint that it holds. It confirms every write. With false, setpoints go out even
    through a broker that cannot tell whether anybody hears them."""

    @field_validator("read_back", mode="before")
    @classmethod
    def _names_a_topic(cls, read_back: object) -> object:
        if read_back is True:
            raise ValueError('name where the device reports it, as { topic = "north/flow" }')
        return read_back


class MqttAction(Action):
    """A fixed message."""

    templates = ("payload",)

    topic: Topic
    """Where it is published."""
    payload: str = ""
    """Its text."""


class MqttWatchdog(MqttAction, Watchdog):
    """A message that feeds the device's watchdog."""


class MqttSettings(DeviceTable):
    """A device behind an MQTT broker."""

    extra = "mqtt"

    type: Literal["mqtt"]
    address: Address
    """The broker's host:port."""
    version: Literal["5", "3.1.1"] = "5"
    """Only version 5 tells when nobody hears a setpoint, so 3.1.1 needs `read_back`."""
    client_id: Text | None = None
    """For a broker that requires a given one. By default each connection makes up its own."""
    username: Text | None = None
    """For the broker."""
    password: Secret | None = None
    """For the broker."""
    tls: Flag = False
    """Use TLS. `ca_file` and `cert_file` imply it."""
    ca_file: Text | None = None
    """Certificates to trust, in place of the system's."""
    cert_file: Text | None = None
    """This client's certificate."""
    key_file: Text | None = None
    """That certificate's private key."""
    write: dict[Name, Publication] = Field(default={})
    """By variable. A meter has none."""
    read: Subscription | None = None
    """The reading. An actuator has none."""
    outputs: dict[Name, MqttOutput] = Field(default={})
    """Further readings, by name."""
    setup: list[MqttAction] = Field(default=[])
    """Published first on every connection, before any setpoint is read or written. They must switch nothing on."""
    on_connect: list[MqttAction] = Field(default=[])
    """Published once a safe setpoint is in place, as to switch an output on; and again after a lost connection."""
    on_leave: list[MqttAction] = Field(default=[])
    """Published after parking, when the agent leaves or a reading aborts."""
    watchdog: MqttWatchdog | None = None
    """Feeds the device's watchdog."""
    request: MqttAction | None = None
    """For a device that publishes only when asked."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("`password` needs a `username`")
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("give both `cert_file` and `key_file`")
        for name, setpoint in self.write.items():
            if self.version != "5" and not setpoint.read_back:
                raise ValueError(f"with version 3.1.1 a setpoint can be lost unseen: give write.{name} a `read_back`")
            if setpoint.read_back and setpoint.read_back.topic == setpoint.topic:
                raise ValueError(
                    f"write.{name} would read back its own message: name the topic that the device reports on"
                )
        return self

    def line(self) -> str | None:
        """A second client with the same id throws out the first."""
        return f"mqtt://{self.client_id}@{self.address}" if self.client_id else None

    def _own_files(self) -> list[str | None]:
        return [self.ca_file, self.cert_file, self.key_file]

    def secret_files(self) -> list[str]:
        return [*super().secret_files(), *filter(None, [self.key_file])]
