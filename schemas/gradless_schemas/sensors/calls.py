"""Sensors that take x and give a reading in one call."""

import re
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field, field_validator

from gradless_schemas.sensors.common import Flag, Secret, SensorTable, Text, Timeout, check_url
from gradless_schemas.settings import NonNegative


def _check_reference(reference: str) -> str:
    source, _, name = reference.rpartition(":")
    is_module = all(part.isidentifier() for part in source.split("."))
    if not (source.endswith(".py") or is_module) or not all(part.isidentifier() for part in name.split(".")):
        raise ValueError('name a function as "plant.py:cost" or "package.module:cost"')
    return reference


Reference = Annotated[str, AfterValidator(_check_reference)]


class CallTable(SensorTable):
    """A sensor that applies x and reads in one call."""

    equipment: Flag | None = None
    """Whether a call moves something real, which is then ramped, parked and left at the answer by further calls.
    By default true if `settle` is set, or a variable has `max_step` or `park`."""


class PythonSettings(CallTable):
    """A Python function, called as cost(x, **args). It may be async."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "function", "gradient", "args")

    type: Literal["python"]
    function: Reference
    """As "plant.py:cost", or "package.module:cost" for an installed module."""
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

    def _own_files(self) -> list[str | None]:
        sources = [reference.rpartition(":")[0] for reference in (self.function, self.gradient) if reference]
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

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "field")

    type: Literal["http"]
    url: str
    """Redirects are not followed."""
    headers: dict[str, str | Secret] = Field(default={})
    """Sent with every request. A credential must be a secret."""
    field: str = "value"
    """The path to the number in the JSON reply, such as "data.readings.0". Empty for a bare number."""
    ca_file: Text | None = None
    """Certificates to trust for https, in place of the system's."""
    timeout: Timeout = 30.0
    """Seconds to wait for the whole reply."""

    @field_validator("url")
    @classmethod
    def _is_a_url(cls, url: str) -> str:
        return check_url(url, ("http", "https"), "http://rig.example:8001/measure")

    @field_validator("headers")
    @classmethod
    def _hold_no_secret(cls, headers: dict[str, str | Secret]) -> dict[str, str | Secret]:
        for name, value in headers.items():
            if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
                raise ValueError(f"{name!r} cannot be a header's name")
            if isinstance(value, str) and re.search("authorization|cookie|token|secret|password|api.?key", name, re.I):
                raise ValueError(f'a secret never stands in the run file: write {name} = {{ env = "NAME" }}')
        return headers

    def _own_files(self) -> list[str | None]:
        return [self.ca_file]


class CommandSettings(CallTable):
    """A program, run with no shell. It gets {"x": {name: value}} on standard input, and prints the reading."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "command", "field")

    type: Literal["command"]
    command: Annotated[list[str], Field(min_length=1)]
    """The program and its arguments. It runs in the run file's folder; start a file's name there with "./"."""
    field: str = ""
    """The path to the number, if the program prints JSON. By default its last line is the number."""
    secrets: dict[str, Secret] = Field(default={})
    """Environment variables for the program, whose values are secret."""
    include: list[Text] = Field(default=[])
    """Other files that the program needs, for `gradless deploy` to copy."""
    timeout: Timeout = 600.0
    """Seconds after which the program is killed."""

    def _own_files(self) -> list[str | None]:
        return [*(word for word in self.command if word.startswith("./")), *self.include]


class PluginSettings(CallTable):
    """A sensor from another package, found among the entry points of the group gradless.sensors."""

    defining: ClassVar[tuple[str, ...]] = (*SensorTable.defining, "name", "args")

    type: Literal["plugin"]
    name: Text
    """The entry point's name."""
    args: dict[str, Any] = Field(default={})
    """Keyword arguments for its class that define the cost."""
    connection: dict[str, Any] = Field(default={})
    """Keyword arguments that may change while a run lasts, such as an address."""
    secrets: dict[str, Secret] = Field(default={})
    """Keyword arguments whose values are secret."""
    timeout: Timeout = 30.0
    """Seconds after which a call counts as hung."""
