"""The `rest` sensor's table: a device with an HTTP interface of its own."""

import json
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gradless_schemas.sensors.calls import Headers, HttpUrl
from gradless_schemas.sensors.common import Limited, Part, Scaled, Setpoint, Text
from gradless_schemas.sensors.device_table import PLACEHOLDER, Action, Decimals, DeviceTable, Watchdog
from gradless_schemas.settings import Name


def _check_path(path: str) -> str:
    if not path.startswith("/"):
        raise ValueError('write what follows the device\'s `url`, such as "/api/power"')
    return path


HttpMethod = Literal["GET", "PUT", "POST", "PATCH", "DELETE"]


class HttpRequest(Part):
    """One request."""

    path: Annotated[str, AfterValidator(_check_path)]
    """What follows the device's `url`, with any query."""
    method: HttpMethod = "POST"
    """The request's method."""
    body: str = ""
    """The request's text. It is sent as JSON, unless `headers` gives a Content-Type."""


class RestReading(HttpRequest, Scaled):
    """A number that a request fetches."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "path", "body", "field")

    method: HttpMethod = "GET"
    """The request's method."""
    field: str = ""
    """The path to the number in a JSON reply, such as "data.power". By default the reply is the number."""


class RestOutput(RestReading, Limited):
    """A named reading. Those of one request are fetched together."""


class RestSetpoint(HttpRequest, Setpoint):
    """The request that sets one variable. Put {value} in `path` or `body`, or give `field`."""

    defining: ClassVar[tuple[str, ...]] = (*Scaled.defining, "path", "body", "field", "decimals")

    method: HttpMethod = "PUT"
    """The request's method."""
    field: Text | None = None
    """The number's path in a JSON body, added to any `body`. Variables with the same request are sent together."""
    decimals: Decimals | None = None
    """Digits after the point. By default as many as the number has."""
    read_back: RestReading | None = None
    """Fetches the setpoint that the device holds. It confirms every write, and tells where a ramp starts."""

    @model_validator(mode="after")
    def _has_a_place_for_the_number(self) -> Self:
        if (PLACEHOLDER in self.path + self.body) == bool(self.field):
            raise ValueError("either put {value} in `path` or `body`, or give `field`")
        if self.field and self.body:
            try:
                is_object = isinstance(json.loads(self.body), dict)
            except ValueError:
                is_object = False
            if not is_object:
                raise ValueError("with `field`, `body` must be a JSON object, to which the number is added")
        return self


class RestAction(HttpRequest, Action):
    """A fixed request."""

    templates = ("path", "body")


class RestWatchdog(RestAction, Watchdog):
    """A request that feeds the device's watchdog."""


class RestSettings(DeviceTable):
    """A device with an HTTP interface of its own: one request sets, and another reads."""

    type: Literal["rest"]
    url: HttpUrl
    """What every request's `path` follows, as "http://supply.example/api". Redirects are not followed."""
    headers: Headers = Field(default={})
    """Sent with every request. A credential must be a secret."""
    ca_file: Text | None = None
    """Certificates to trust for https, in place of the system's."""
    write: dict[Name, RestSetpoint] = Field(default={})
    """By variable. A meter has none."""
    read: RestReading | None = None
    """The reading. An actuator has none."""
    outputs: dict[Name, RestOutput] = Field(default={})
    """Further readings, by name."""
    setup: list[RestAction] = Field(default=[])
    """Requests made first on every connection, before any setpoint is read or written. They must switch nothing on."""
    on_connect: list[RestAction] = Field(default=[])
    """Requests made once a safe setpoint is in place, as to switch an output on; and again after a lost connection."""
    on_leave: list[RestAction] = Field(default=[])
    """Requests made after parking, when the agent leaves or a reading aborts."""
    watchdog: RestWatchdog | None = None
    """Feeds the device's watchdog."""

    def _own_files(self) -> list[str | None]:
        return [self.ca_file]
