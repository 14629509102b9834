"""Measures several points in one hand-off to the sensor's thread, for a quick function that moves nothing."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

from gradless_agent.equipment import threads
from gradless_agent.equipment.connection import SensorConnection
from gradless_agent.equipment.drivers.base import Fault
from gradless_agent.equipment.errors import AbortError
from gradless_agent.equipment.readout import NO_REPLY, Readout
from gradless_method.telemetry import Measurement
from gradless_schemas.packing import Array


class Batch:
    def __init__(self, connection: SensorConnection, readout: Readout) -> None:
        self._connection, self._readout = connection, readout
        self._function: Any = connection.sensor

    @property
    def is_worthwhile(self) -> bool:
        return self._connection.quick and self._connection.ready

    async def take(
        self, points: Sequence[Array] | Array, number: int, taken: list[Measurement]
    ) -> Fault | AbortError | None:
        """Adds to `taken` the first few, or all. Gives what went wrong at the next point, if anything did."""
        results: list[Measurement] = []  # apart from `taken`, since a call that was given up may still add to it
        try:
            await self._connection.call(self._measure, points, number, results)
        except (Fault, AbortError) as error:
            return error
        finally:
            taken += results
        return None

    def _measure(self, points: Sequence[Array] | Array, number: int, results: list[Measurement]) -> None:
        """It ends early once the calls turn slow, so that the timeout still holds for each, and none waits long."""
        function, readout, gradient = self._function, self._readout, NO_REPLY
        began = perf_counter()
        end = began + threads.QUICK_SECONDS / 2
        for point in points:
            row = readout.judge(threads.resolve(function.call(point, number + len(results), 0)), point)
            if function.site.needs_gradient:
                gradient = threads.resolve(function.gradient(point))
            now = perf_counter()
            results.append(readout.measurement(point, [row], now - began, gradient))
            if now > end:
                return
            began = now
