"""What every sensor table has: the measuring path, its limits, and secrets."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from gradless_schemas.sensors.expression import Expression
from gradless_schemas.settings import Count, NonNegative, Number, Positive, Settings

Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[str, Field(min_length=1)]
Timeout = Annotated[Positive, Field(le=1e6)]


class Part(Settings):
    """A table that says which of its keys define the cost."""

    defining: ClassVar[tuple[str, ...]] = ()

    def identity(self) -> dict[str, Any]:
        """The settings that define the cost, defaults left out. A run is not resumed once they have changed."""
        fields = type(self).model_fields
        return {
            fields[name].alias or name: _identity_of(getattr(self, name))
            for name in self.defining
            if getattr(self, name) != fields[name].default
        }


def _identity_of(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _identity_of(item) for key, item in value.items()}
    return value.identity() if isinstance(value, Part) else value


class Secret(Settings):
    """Where the agent's machine keeps a password or a token. Give `env` or `file`."""

    env: Text | None = None
    """The environment variable that holds it."""
    file: Text | None = None
    """The file that holds it. Line ends at its end are dropped."""
    prefix: str = ""
    """Put before it, such as "Bearer "."""

    @model_validator(mode="before")
    @classmethod
    def _has_one_source(cls, table: Any) -> Any:
        if not isinstance(table, dict) or (table.get("env") is None) == (table.get("file") is None):
            raise ValueError('a secret never stands in the run file: write { env = "NAME" } or { file = "path" }')
        return table


class Abort(Settings):
    """A reading beyond these pauses the whole run and parks every device."""

    above: Number | None = None
    """The highest safe reading."""
    below: Number | None = None
    """The lowest safe reading."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give `above`, `below` or both")
        if self.above is not None and self.below is not None and self.below >= self.above:
            raise ValueError("every reading would abort: `below` must be less than `above`")
        return self


class Limited(Part):
    """What an output has beside the keys that read it. With no limit it is only recorded."""

    lower: Number | None = None
    """The answer keeps the output at or above this."""
    upper: Number | None = None
    """The answer keeps the output at or below this."""
    abort: Abort | None = None
    """Values that pause the whole run and park every device."""
    unit: Text | None = None
    """Shown beside its values."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("`lower` must be less than `upper`")
        return self


class Scaled(Part):
    """value = the device's number * scale + offset."""

    defining: ClassVar[tuple[str, ...]] = ("scale", "offset")

    scale: Number = 1.0
    """value = the device's number * scale + offset."""
    offset: Number = 0.0
    """Added after `scale`."""

    @field_validator("scale")
    @classmethod
    def _is_not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale cannot be 0")
        return scale


class Setpoint(Scaled):
    """Where one variable is written."""

    tolerance: NonNegative | None = None
    """How far the read-back may lie from what was written, in the variable's unit. By default, rounding only."""


class SensorTable(Part):
    """How one agent measures."""

    defining: ClassVar[tuple[str, ...]] = ("type", "target", "distance", "weight", "cost")
    extra: ClassVar[str | None] = None  # the pip extra that the sensor needs

    type: str
    settle: NonNegative = 0.0
    """Seconds between applying x and the first reading."""
    samples: Count = 1
    """How many readings are averaged into one measurement."""
    sample_interval: NonNegative = 0.0
    """Seconds between those readings."""
    ramp_interval: NonNegative | None = None
    """Seconds between the steps of a ramp. By default `settle`."""
    cost: Text | None = None
    """Arithmetic that makes the reading from outputs and variables, such as "volts * amps / flow". An output hides a
    variable of its name, and `reading` is the sensor's own. It knows + - * / **, abs, sqrt, exp, log, log10, sin,
    cos, tan, min, max and hypot."""
    target: Number | None = None
    """With a target, the cost is the reading's distance from it. Without, it is the reading."""
    distance: Literal["squared", "absolute"] = "squared"
    """How the distance from `target` counts."""
    weight: Number = 1.0
    """Multiplies the cost."""
    valid: tuple[Number, Number] | None = None
    """[low, high]. A reading outside is a fault, and is taken again."""
    abort: Abort | None = None
    """Readings that pause the whole run and park every device."""
    timeout: Timeout = 5.0
    """Seconds to wait for one reply."""
    retries: Annotated[int, Field(strict=True, ge=0, le=100)] = 3
    """Quick retries of a fault, before the run pauses for it."""
    at_finish: Literal["answer", "park"] | None = None
    """Where a finished run leaves the equipment. At the "answer", `on_leave` is not sent. By default "park" if a
    device has `on_leave`, else "answer"."""

    @field_validator("cost")
    @classmethod
    def _is_arithmetic(cls, cost: str | None) -> str | None:
        return cost and Expression(cost).canonical

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.valid and self.valid[0] >= self.valid[1]:
            raise ValueError("`valid` is [low, high], with low less than high")
        if self.distance != "squared" and self.target is None:
            raise ValueError("`distance` needs a `target`")
        return self

    @property
    def has_reading(self) -> bool:
        """Whether it gives a reading beside its outputs. An actuator does not."""
        return True

    @property
    def has_cost(self) -> bool:
        return self.has_reading or self.cost is not None

    @property
    def applies(self) -> bool:
        """Whether it is a function with a call of its own for setting variables."""
        return bool(getattr(self, "apply", None) or getattr(self, "actuator", None))

    @property
    def parks_at_finish(self) -> bool:
        if self.at_finish:
            return self.at_finish == "park"
        return any(getattr(table, "on_leave", None) for table in self.device_tables().values())

    def device_tables(self) -> dict[str, "SensorTable"]:
        """By name. The short form is one device, with an empty name."""
        return {"": self}

    def written(self) -> list[str]:
        """The variables that its devices have under `write`."""
        return [name for table in self.device_tables().values() for name in getattr(table, "write", ())]

    def all_outputs(self) -> dict[str, Limited]:
        return dict(getattr(self, "outputs", {}))

    def reading_names(self) -> list[str]:
        """What `cost` calls its devices' own readings."""
        return [name or "reading" for name, table in self.device_tables().items() if table.has_reading]

    def expression(self) -> Expression | None:
        return Expression(self.cost) if self.cost else None

    def identity(self) -> dict[str, Any]:
        """Of the outputs, only those that `cost` uses: the others may change without making it another cost."""
        expression = self.expression()
        used, identity = expression.names if expression else [], super().identity()
        if "devices" in identity:
            tables = self.device_tables().items()
            identity["devices"] = {name: _keep_outputs(Part.identity(table), used) for name, table in tables}
        return _keep_outputs(identity, used)

    def line(self) -> str | None:
        """The line that no other agent can use at the same time: a port of its machine, or a URL."""
        return None

    def _secrets(self) -> Iterator[Secret]:
        for _, value in self:
            yield from (
                item for item in (value.values() if isinstance(value, dict) else [value]) if type(item) is Secret
            )

    def _own_files(self) -> list[str | None]:
        return []

    def files(self) -> list[str]:
        """The local files that the sensor's machine needs, as the run file writes them."""
        return list(dict.fromkeys(filter(None, [*self._own_files(), *(secret.file for secret in self._secrets())])))

    def secret_files(self) -> list[str]:
        """Those of `files` that nobody else may read."""
        return [secret.file for secret in self._secrets() if secret.file]

    def environment(self) -> list[str]:
        """The environment variables that the sensor reads."""
        return list(dict.fromkeys(secret.env for secret in self._secrets() if secret.env))


def _keep_outputs(identity: dict[str, Any], names: list[str]) -> dict[str, Any]:
    outputs = {name: output for name, output in identity.pop("outputs", {}).items() if name in names}
    return identity | {"outputs": outputs} if outputs else identity


def check_url(url: str, schemes: tuple[str, ...], example: str) -> str:
    from urllib.parse import urlsplit

    try:
        parts = urlsplit(url)
        usable = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise ValueError(f'write a whole URL, such as "{example}"')
    if "@" in parts.netloc:
        raise ValueError("a secret never stands in the run file: take the user and password out of the URL")
    return url
