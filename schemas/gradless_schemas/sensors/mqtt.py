"""The `mqtt` sensor's table."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gradless_schemas.address import Address
from gradless_schemas.sensors.common import Flag, Scaled, Secret, SensorTable, Setpoint, Text
from gradless_schemas.sensors.lines import Decimals, Template
from gradless_schemas.settings import Name, Settings


def _check_topic(topic: str) -> str:
    if not topic or set(topic) & set("+#\0"):
        raise ValueError("name one topic, with no + or #")
    return topic


Topic = Annotated[str, AfterValidator(_check_topic)]


class Subscription(Scaled):
    """A number that the device publishes."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "topic", "field")

    topic: Topic
    """Retained messages are ignored."""
    field: str = ""
    """The path to the number in a JSON payload, such as "data.power". By default the payload is the number."""


class Publication(Setpoint):
    """Where one variable is published."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "topic", "payload", "decimals")

    topic: Topic
    """Published with QoS 1, and never retained."""
    payload: Template = "{value}"
    """The text to publish, with {value} for the number."""
    decimals: Decimals | None = None
    """Digits after the point. By default as many as the number has."""
    read_back: Subscription | None = None
    """Where the device reports the setpoint that it holds. It confirms every write."""


class Request(Settings):
    """A message that asks the device for one reading."""

    topic: Topic
    """Where it is published."""
    payload: str = ""
    """Its text."""


class MqttSettings(SensorTable):
    """A device behind an MQTT broker."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "write", "read")
    extra = "mqtt"

    type: Literal["mqtt"]
    address: Address
    """The broker's host:port."""
    version: Literal["5", "3.1.1"] = "5"
    """Only version 5 tells when nobody hears a setpoint, so 3.1.1 needs `read_back`."""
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
    write: Annotated[dict[Name, Publication], Field(min_length=1)]
    """By variable."""
    read: Subscription
    """The reading: the first message after settling."""
    request: Request | None = None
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

    def _own_files(self) -> list[str | None]:
        return [self.ca_file, self.cert_file, self.key_file]

    def secret_files(self) -> list[str]:
        return [*super().secret_files(), *filter(None, [self.key_file])]
