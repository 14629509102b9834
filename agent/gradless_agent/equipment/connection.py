"""The connection to one sensor: opened when needed, reset after a fault, and never waited on for ever."""

import contextlib
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, Sensor
from gradless_agent.equipment.threads import Caller

CLOSE_SECONDS = 2.0
HURRIED_SECONDS = 10.0


class Hung(Fault):
    """A call made on the way out did not return. Trying again would only hold up the exit."""


class SensorConnection:
    def __init__(self, sensor: Sensor[Any]) -> None:
        self.sensor = sensor
        self._caller = Caller()
        self._connects = type(sensor).open is not Sensor.open
        self.ready = not self._connects
        self._used = False
        self._slowest = 0.0
        self._hurried = False

    def hurry(self) -> None:
        """On the way out, a function's timeout of many minutes is cut to what its calls have really needed."""
        self._hurried = not isinstance(self.sensor, Device)

    async def connect(self) -> None:
        """Call it unless `ready`."""
        if self._used:
            with contextlib.suppress(Fault):
                await self.call(self.sensor.reset)
        self._used = True
        await self.call(self.sensor.open)
        self.ready = True

    def distrust(self) -> None:
        """The next use starts afresh."""
        self.ready = not self._connects

    async def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """One of the sensor's methods. Whatever goes wrong becomes a Fault."""
        patience = self.sensor.patience
        if self._hurried:
            patience = min(patience, max(HURRIED_SECONDS, 3 * self._slowest))
        try:
            if self.sensor.inline:
                return method(*arguments)
            began = time.monotonic()
            result = await self._caller.call(patience, method, *arguments)
            self._slowest = max(self._slowest, time.monotonic() - began)
            return result
        except BadReading:
            raise
        except BaseException as error:
            # Also when cancelled: the reply that nobody now waits for must not be taken for the next one.
            self.distrust()
            if isinstance(error, Fault) or not isinstance(error, Exception):
                raise
            if isinstance(error, TimeoutError) and not str(error):
                if patience < self.sensor.table.timeout:
                    raise Hung(f"no reply within {patience:.0f} s") from error
                raise Fault(f"no reply within the timeout of {self.sensor.table.timeout:g} s") from error
            raise Fault(f"{type(error).__name__}: {error}".removesuffix(": ") + self._place(error)) from error

    def _place(self, error: Exception) -> str:
        """Where the user's own code raised it."""
        names = {Path(file).name for file in self.sensor.table.files()}
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).name in names]
        ours = str(Path(__file__).parents[1])
        theirs = [frame for frame in frames if not frame.filename.startswith(ours)]
        return f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""

    async def close(self) -> None:
        await self._caller.drain(CLOSE_SECONDS / 4)
        if self._used:
            self._used = self.ready = False
            with contextlib.suppress(Exception):
                await self._caller.call(CLOSE_SECONDS, self.sensor.close)
