"""Sensors that take x and give a reading in one call."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gradless_schemas.sensors.common import Flag, Limited, Secret, SensorTable, Text, Timeout, check_url
from gradless_schemas.settings import Name, NonNegative


def _check_reference(reference: str) -> str:
    source, _, name = reference.rpartition(":")
    is_module = all(part.isidentifier() for part in source.split("."))
    if not (source.endswith(".py") or is_module) or not all(part.isidentifier() for part in name.split(".")):
        raise ValueError('name a function as "plant.py:cost" or "package.module:cost"')
    return reference


def _check_headers(headers: dict[str, str | Secret]) -> dict[str, str | Secret]:
    for name, value in headers.items():
        if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
            raise ValueError(f"{name!r} cannot be a header's name")
        if isinstance(value, str) and re.search("authorization|cookie|token|secret|password|api.?key", name, re.I):
            raise ValueError(f'a secret never stands in the run file: write {name} = {{ env = "NAME" }}')
    return headers


def _check_http_url(url: str) -> str:
    return check_url(url, ("http", "https"), "http://rig.example:8001/measure")


Reference = Annotated[str, AfterValidator(_check_reference)]
Headers = Annotated[dict[str, str | Secret], AfterValidator(_check_headers)]
HttpUrl = Annotated[str, AfterValidator(_check_http_url)]
CommandLine = Annotated[list[str], Field(min_length=1)]


class JsonOutput(Limited):
    """A named number in a JSON reply."""

    defining: ClassVar[tuple[str, ...]] = ("field",)

    field: Text | None = None
    """The path to the number, such as "data.pressure". By default the output's name."""


class CallTable(SensorTable):
    """A sensor that applies x and reads in one call; or, with `apply`, in two."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "outputs")

    outputs: Mapping[Name, Limited] = Field(default={})
    """Further readings, by name. A call then gives a dict, such as {"cost": 1.25, "pressure": 3.1}."""
    equipment: Flag | None = None
    """Whether a call moves something real, which is then ramped, parked and left at the answer by further calls.
    By default true if `settle` is set, or a variable has `max_step` or `park`."""

    def _check_calls(self, key: str, applies: bool) -> Self:
        if not self.has_reading and not applies:
            raise ValueError(f"give `{key}`; only an actuator, which has `apply`, needs none")
        if not self.has_reading and self.outputs:
            raise ValueError(f"`outputs` come from `{key}`: give it")
        return self


class PythonSettings(CallTable):
    """A Python function, called as cost(x, **args). It may be async."""

    defining: ClassVar[tuple[str, ...]] = (*CallTable.defining, "function", "apply", "gradient", "args")

    type: Literal["python"]
    function: Reference | None = None
    """As "plant.py:cost", or "package.module:cost" for an installed module."""
    apply: Reference | None = None
    """On a shared plant: called as apply({"speed": 900.0}, **args), with this agent's variables. `function` then only
    reads, and an actuator needs none."""
    gradient: Reference | None = None
    """A function called alike, which gives the reading's gradient. Only `d-dps` needs it."""
    args: dict[str, Any] = Field(default={})
    """Keyword arguments of every call."""
    secrets: dict[str, Secret] = Field(default={})
    """Further keyword arguments, whose values are secret."""
    include: list[Text] = Field(default=[])
    """Other files that the function needs, for `gradless deploy` to copy."""
    timeout: Timeout = 600.0
    """Seconds after which a call counts as hung."""

    @model_validator(mode="after")
    def _has_a_call(self) -> Self:
        return self._check_calls("function", bool(self.apply))

    @property
    def has_reading(self) -> bool:
        return self.function is not None

    def references(self) -> dict[str, str]:
        """The functions that it names, by key."""
        return {key: reference for key in ("function", "apply", "gradient") if (reference := getattr(self, key))}

    def _own_files(self) -> list[str | None]:
        sources = [reference.rpartition(":")[0] for reference in self.references().values()]
        return [*(source for source in sources if source.endswith(".py")), *self.include]


class BuiltinSettings(SensorTable):
    """A test function that comes with gradless."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "function", "args", "noise")

    type: Literal["builtin"]
    function: Text
    """Its name: "nesterov" (the paper's), "quadratic" or "absolute"."""
    args: dict[str, Any] = Field(default={})
    """Its parameters."""
    noise: NonNegative = 0.0
    """The standard deviation of Gaussian noise, which depends only on the seed, the agent and the count."""


class HttpSettings(CallTable):
    """POSTs {"x": {name: value}} and takes {"value": number}."""

    defining: ClassVar[tuple[str, ...]] = (*CallTable.defining, "field")

    type: Literal["http"]
    url: HttpUrl | None = None
    """Redirects are not followed."""
    apply: HttpUrl | None = None
    """On a shared plant: gets a POST of {"x": {name: value}}, with this agent's variables. `url` then only reads, and
    an actuator needs none."""
    headers: Headers = Field(default={})
    """Sent with every request. A credential must be a secret."""
    field: str = "value"
    """The path to the number in the JSON reply, such as "data.readings.0". Empty for a bare number."""
    outputs: dict[Name, JsonOutput] = Field(default={})
    """Further numbers in the reply, by name."""
    ca_file: Text | None = None
    """Certificates to trust for https, in place of the system's."""
    timeout: Timeout = 30.0
    """Seconds to wait for the whole reply."""

    @model_validator(mode="before")
    @classmethod
    def _is_no_rest_device(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.keys() & {"write", "read", "method", "body"}:
            raise ValueError('for a device with requests of its own, write type = "rest", with `write` and `read`')
        return table

    @model_validator(mode="after")
    def _has_a_call(self) -> Self:
        return self._check_calls("url", bool(self.apply))

    @property
    def has_reading(self) -> bool:
        return self.url is not None

    def _own_files(self) -> list[str | None]:
        return [self.ca_file]


class CommandSettings(CallTable):
    """A program, run with no shell. It gets {"x": {name: value}} on standard input, and prints the reading."""

    defining: ClassVar[tuple[str, ...]] = (*CallTable.defining, "command", "apply", "field")

    type: Literal["command"]
    command: CommandLine | None = None
    """The program and its arguments. It runs in the run file's folder; start a file's name there with "./"."""
    apply: CommandLine | None = None
    """On a shared plant: a program that gets {"x": {name: value}}, with this agent's variables. `command` then only
    reads, and an actuator needs none."""
    field: str = ""
    """The path to the number, if the program prints JSON. By default its last line is the number."""
    outputs: dict[Name, JsonOutput] = Field(default={})
    """Further numbers in the JSON that it prints, by name."""
    secrets: dict[str, Secret] = Field(default={})
    """Environment variables for the program, whose values are secret."""
    include: list[Text] = Field(default=[])
    """Other files that the program needs, for `gradless deploy` to copy."""
    timeout: Timeout = 600.0
    """Seconds after which the program is killed."""

    @model_validator(mode="after")
    def _has_a_call(self) -> Self:
        return self._check_calls("command", bool(self.apply))

    @property
    def has_reading(self) -> bool:
        return self.command is not None

    def programs(self) -> dict[str, list[str]]:
        """The command lines, by key."""
        return {key: words for key in ("command", "apply") if (words := getattr(self, key))}

    def _own_files(self) -> list[str | None]:
        words = [word for words in self.programs().values() for word in words]
        return [*(word for word in words if word.startswith("./")), *self.include]


class PluginSettings(CallTable):
    """A sensor from another package, found among the entry points of the group gradless.sensors."""

    defining: ClassVar[tuple[str, ...]] = (*CallTable.defining, "name", "args", "actuator")

    type: Literal["plugin"]
    name: Text
    """The entry point's name."""
    args: dict[str, Any] = Field(default={})
    """Keyword arguments for its class that define the cost."""
    connection: dict[str, Any] = Field(default={})
    """Keyword arguments that may change while a run lasts, such as an address."""
    secrets: dict[str, Secret] = Field(default={})
    """Keyword arguments whose values are secret."""
    actuator: Flag = False
    """On a shared plant: it only has its variables set, by its method `apply`, and measures nothing."""
    timeout: Timeout = 30.0
    """Seconds after which a call counts as hung."""

    @model_validator(mode="after")
    def _has_a_call(self) -> Self:
        if self.actuator and self.outputs:
            raise ValueError("an actuator has no `outputs`")
        return self

    @property
    def has_reading(self) -> bool:
        return not self.actuator
