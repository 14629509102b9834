"""What the tables of devices share: setpoints, readings, fixed commands and a watchdog, each in its own protocol."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from gradless_schemas.sensors.common import Flag, Limited, Scaled, SensorTable, Setpoint, Text, Timeout, check_url
from gradless_schemas.settings import Count, Settings

PLACEHOLDER = "{value}"


def _check_template(template: str) -> str:
    if PLACEHOLDER not in template:
        raise ValueError("put {value} where the number goes; `decimals` sets its digits")
    return template


def _check_port(port: str) -> str:
    example = "socket://server.example:4001"
    if "://" in port and not urlsplit(check_url(port, ("socket",), example)).port:
        raise ValueError(f'give the device server\'s port too, as "{example}"')
    return port


Template = Annotated[str, AfterValidator(_check_template)]
Decimals = Annotated[int, Field(strict=True, ge=0, le=15)]
Port = Annotated[Text, AfterValidator(_check_port)]
Parity = Literal["none", "even", "odd"]


class Action(Settings):
    """One fixed command."""

    templates: ClassVar[tuple[str, ...]] = ()  # the keys that may hold {value}; with none, there is a key `value`

    def is_open(self) -> bool:
        """Whether it still lacks a number."""
        if self.templates:
            return any(PLACEHOLDER in (getattr(self, key) or "") for key in self.templates)
        return getattr(self, "value", None) is None

    def with_value(self, value: int) -> Self:
        if not self.templates:
            return self.model_copy(update={"value": value})
        texts = {key: text for key in self.templates if (text := getattr(self, key))}
        return self.model_copy(update={key: text.replace(PLACEHOLDER, str(value)) for key, text in texts.items()})


class Watchdog(Action):
    """A command that is sent again and again, for as long as the agent works."""

    every: Timeout
    """Seconds between two feeds."""
    toggle: Flag | tuple[int, int] = False
    """true sends 0 and 1 in turn, and [a, b] those two: as the `value`, or in place of {value}."""
    count_to: Count | None = None
    """Sends 0, 1, 2 and so on up to this, and then begins again."""

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        if self.toggle and self.count_to:
            raise ValueError("give `toggle` or `count_to`, not both")
        if self.is_open() != bool(self.toggle or self.count_to):
            if self.templates:
                raise ValueError("`toggle` or `count_to` puts its number in place of {value}: give both, or neither")
            raise ValueError("give one of `value`, `toggle` and `count_to`")
        return self

    def action(self, feeds: int) -> Self:
        """What to send after this many feeds."""
        if self.count_to:
            return self.with_value(feeds % (self.count_to + 1))
        if self.toggle:
            return self.with_value(((0, 1) if self.toggle is True else self.toggle)[feeds % 2])
        return self


class DeviceTable(SensorTable):
    """A device that is written, read, or both. Each protocol narrows these keys to its own."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "write", "read", "outputs")

    write: Mapping[str, Setpoint] = Field(default={})
    """Where each variable is written. A meter has none."""
    read: Scaled | None = None
    """Where the reading comes from. An actuator has none."""
    outputs: Mapping[str, Limited] = Field(default={})
    """Further readings, by name."""
    setup: Sequence[Action] = Field(default=[])
    """Commands sent first on every connection. They must switch nothing on."""
    on_connect: Sequence[Action] = Field(default=[])
    """Commands sent once a safe setpoint is in place."""
    on_leave: Sequence[Action] = Field(default=[])
    """Commands sent after parking, when the agent leaves or a reading aborts."""
    watchdog: Watchdog | None = None
    """A command that feeds the device's watchdog."""

    @model_validator(mode="after")
    def _has_a_use(self) -> Self:
        if not (self.write or self.read or self.outputs or self.actions()):
            raise ValueError("give `write` for what the device sets, `read` for what it measures, or both")
        for key in ("setup", "on_connect", "on_leave"):
            for index, action in enumerate(getattr(self, key)):
                if action.is_open():
                    mend = "write the number in place of {value}" if action.templates else "give its `value`"
                    raise ValueError(f"{key}[{index}] is a fixed command: {mend}")
        return self

    @property
    def has_reading(self) -> bool:
        return self.read is not None

    def actions(self) -> list[Any]:
        """Every fixed command, and the watchdog's."""
        return [*self.setup, *self.on_connect, *self.on_leave, *filter(None, [self.watchdog])]

    def sources(self) -> dict[str, Any]:
        """`read` and every output, by its key in the table."""
        outputs = {f"outputs.{name}": output for name, output in self.outputs.items()}
        return {"read": self.read, **outputs} if self.read else outputs
