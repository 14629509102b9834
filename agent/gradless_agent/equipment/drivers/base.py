"""What a sensor is: a Function, which takes x and reads in one call, or a Device, which is written and then read.

A driver only talks. Ramps, settling, retries and limits are the rig's. Its methods may block or be async: they run
off the agent's event loop, one at a time. Any exception is a fault, after which the rig calls `reset`.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_schemas.packing import Array
from gradless_schemas.sensors.common import SensorTable
from gradless_schemas.sensors.device_table import DeviceTable

Table = TypeVar("Table", bound=SensorTable)
Wired = TypeVar("Wired", bound=DeviceTable)
Done = Awaitable[None] | None


class Fault(Exception):
    """The sensor failed in a way that its text explains."""


class BadReading(Fault):
    """The sensor answered, so x was applied, but with no usable number."""


class NoReply(Fault):
    """The timeout passed."""


Reading = float | BadReading  # unscaled; an overload is infinite, and "no value" is NaN


def reason(error: OSError) -> str:
    """The system's words for a failed connection, which some libraries replace with their own."""
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "timed out"


class Sensor(Generic[Table]):
    libraries: ClassVar[tuple[str, ...]] = ()  # what its extra installs
    inline: ClassVar[bool] = False  # it cannot block, so it needs no thread
    patience: float  # seconds after which one of its methods counts as hung

    def __init__(self, table: Table, site: Site) -> None:
        """Load code and secrets, or raise InputError. Touch no device."""
        self.table = table
        self.site = site
        self.patience = table.timeout

    @classmethod
    def check(cls, table: Table, site: Site) -> None:
        """Raise InputError if the table cannot work. Touch no device, no user code and no secret."""
        if site.needs_gradient:
            raise site.error("type", "the method needs a gradient, which this sensor cannot give: choose `auto`")

    def open(self) -> Done:
        """Connect. Called before first use, and again after `reset`."""
        return None

    def reset(self) -> Done:
        """After a fault: see to it that no late reply is taken for the next one."""
        return self.close()

    def close(self) -> Done:
        """Let go of whatever is held, also if `open` failed or never ran."""
        return None


class Function(Sensor[Table], ABC):
    @abstractmethod
    def apply(self, values: Mapping[str, float]) -> Any:
        """On a shared plant: move this agent's variables. `call` then only reads."""

    @abstractmethod
    def call(self, x: Array, number: int, sample: int) -> Any:
        """Apply x and give the reading, or a dict of "cost" and the outputs.

        `number` counts measurements, and `sample` the readings of one.
        """

    def gradient(self, x: Array) -> Any:
        """The gradient of the reading just taken. Only called where `check` accepts a method that needs it."""
        raise Fault("this sensor gives no gradient")

    @classmethod
    def joined(cls, functions: Sequence[Any]) -> Callable[[Array], Array] | None:
        """One call that cannot block and gives many agents' readings, by agent and probe, where there is one."""
        return None


class Device(Sensor[Wired], ABC):
    def __init__(self, table: Wired, site: Site) -> None:
        super().__init__(table, site)
        self.wirings = self.wire(table, site)  # `open` may refine them
        # The variables that a reset may have changed since they were written, and that `read_back` cannot tell.
        # Each has the words that say what the user can do about it.
        self.forgotten: dict[str, str] = {}
        # Drivers time each reply themselves, and one method may wait for several.
        self.patience = table.timeout * (6 + 2 * len(self.wirings) + 2 * len(table.sources())) + 1

    @classmethod
    @abstractmethod
    def wire(cls, table: Wired, site: Site) -> dict[str, Wiring]:
        """By the name of each variable that is written."""

    @abstractmethod
    def write(self, numbers: Mapping[str, float]) -> Done:
        """Write the device's own numbers, by variable. Return only once they are known to have arrived."""

    @abstractmethod
    def send(self, action: Any) -> Done:
        """Carry out one fixed command of the table's, or one feed of its watchdog."""

    @abstractmethod
    def read_all(self, sources: Sequence[Any]) -> list[Reading] | Awaitable[list[Reading]]:
        """A fresh reading of each source: the table's `read`, or outputs.

        One that is unusable is given, not raised, since another may be past its `abort`.
        """

    @abstractmethod
    def read_back(self, names: Collection[str]) -> Mapping[str, Any] | Awaitable[Mapping[str, Any]]:
        """The setpoints that the device holds, unscaled. Those that it cannot tell are left out."""
