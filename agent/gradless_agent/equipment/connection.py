"""The connection to one device: opened when needed, reset after a fault, and never waited on for ever."""

import asyncio
import contextlib
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, Sensor
from gradless_agent.equipment.errors import AbortError
from gradless_agent.equipment.threads import Caller

CLOSE_SECONDS = 2.0
HURRIED_SECONDS = 10.0


class Hung(Fault):
    """A call made on the way out did not return. Trying again would only hold up the exit."""


class SensorConnection:
    def __init__(self, sensor: Sensor[Any], name: str = "") -> None:
        """`name` is the device's, in a rig of several."""
        self.sensor, self.name = sensor, name
        self.losses = 0  # faults after which the device may have restarted
        self.hung = False  # its last call never returned
        self.used = False
        self._caller = Caller()
        self._connects = type(sensor).open is not Sensor.open
        self._is_open = not self._connects
        self._loss: str | None = None  # the cause of one that `connect` has not yet followed
        # Only a watchdog's feeds come between other calls.
        self._turn = asyncio.Lock() if getattr(sensor.table, "watchdog", None) else None
        self._slowest = 0.0
        self._hurried = False

    @property
    def ready(self) -> bool:
        return self._is_open and self._loss is None

    @property
    def is_intact(self) -> bool:
        """Whether the device still holds what it was sent, as far as is known."""
        return self._loss is None

    @property
    def quick(self) -> bool:
        """Whether its last call took next to no time."""
        return self._caller.quick

    def hurry(self) -> None:
        """On the way out, a function's timeout of many minutes is cut to what its calls have really needed."""
        self._hurried = not isinstance(self.sensor, Device)

    async def connect(self) -> None:
        """Call it unless `ready`."""
        async with self._turn or contextlib.nullcontext():
            await self._open()
            self._loss = None

    async def _open(self) -> None:
        if self._is_open:
            return
        if self.used:
            with contextlib.suppress(Fault):
                await self._call(self.sensor.reset)
        self.used = True
        await self._call(self.sensor.open)
        if isinstance(self.sensor, Device):
            for action in self.sensor.table.setup:
                await self._call(self.sensor.send, action)
        self._is_open = True

    def distrust(self) -> None:
        """The next use starts afresh, so that no late reply is taken for its own."""
        self._is_open = not self._connects

    def lose(self, cause: str) -> str:
        """The device may no longer hold what it was sent. Gives the cause, with the device's name."""
        self.distrust()
        self.losses += 1
        self._loss = self.label(cause)
        return self._loss

    def label(self, text: str) -> str:
        return f"{self.name}: {text}" if self.name else text

    def require_intact(self) -> None:
        if self._loss:
            raise Fault(self._loss)

    async def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """One of the sensor's methods. Whatever goes wrong becomes a Fault."""
        if self._turn is None:
            return await self._call(method, *arguments)
        async with self._turn:
            self.require_intact()
            return await self._call(method, *arguments)

    async def feed(self, action: Any) -> None:
        """Reconnects by itself, but leaves the loss for the measuring path to see."""
        assert self._turn and isinstance(self.sensor, Device)
        async with self._turn:
            await self._open()
            await self._call(self.sensor.send, action)

    async def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        patience = self.sensor.patience
        if self._hurried:
            patience = min(patience, max(HURRIED_SECONDS, 3 * self._slowest))
        try:
            if self.sensor.inline:
                return method(*arguments)
            began = time.monotonic()
            result = await self._caller.call(patience, method, *arguments)
            self._slowest, self.hung = max(self._slowest, time.monotonic() - began), False
            return result
        except Exception as error:
            self.hung = self._caller.gave_up
            if isinstance(error, BadReading | AbortError):
                raise
            raise self.fault(error, patience) from error
        except BaseException:
            self.distrust()  # cancelled
            raise

    def fault(self, error: Exception, patience: float) -> Fault:
        timeout = self.sensor.table.timeout
        if isinstance(error, Fault):
            return Fault(self.lose(str(error)))
        if not isinstance(error, TimeoutError) or str(error):
            return Fault(self.lose(f"{type(error).__name__}: {error}".removesuffix(": ") + self._place(error)))
        if patience < timeout:
            return Hung(self.lose(f"no reply within {patience:.0f} s"))
        return Fault(self.lose(f"no reply within the timeout of {timeout:g} s"))

    def _place(self, error: Exception) -> str:
        """Where the user's own code raised it."""
        names = {Path(file).name for file in self.sensor.table.files()}
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).name in names]
        ours = str(Path(__file__).parents[1])
        theirs = [frame for frame in frames if not frame.filename.startswith(ours)]
        return f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""

    async def close(self) -> None:
        await self._caller.drain(CLOSE_SECONDS / 4)
        if self.used:
            self.used = self._is_open = False
            with contextlib.suppress(Exception):
                await self._caller.call(CLOSE_SECONDS, self.sensor.close)
        self._caller.stop_timer()


async def connect_all(connections: list[SensorConnection]) -> None:
    for connection in connections:
        if not connection.ready:
            await connection.connect()
