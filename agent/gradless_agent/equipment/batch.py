"""Measures several points in one hand-off to the sensor's thread, for a quick function that moves nothing."""

from collections.abc import Callable, Sequence
from functools import partial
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
        self.connection, self.readout = connection, readout
        self._function: Any = connection.sensor

    @property
    def is_worthwhile(self) -> bool:
        return self.connection.quick and self.connection.ready

    async def take(
        self, points: Sequence[Array] | Array, number: int, keep: Callable[[Measurement], object]
    ) -> Fault | AbortError | None:
        """Measures the first few, or until `keep` gives a true value. Gives any fault at the next point.

        Each reading is kept before the next is begun, so that a kill costs only the one in flight.
        """
        latest: list[Measurement] = []
        errors: list[Exception] = []  # of `keep`, which must not pass for the sensor's

        def keep_latest() -> bool:
            try:
                return not keep(latest.pop())
            except Exception as error:
                errors.append(error)
                return False

        try:
            go_on = partial(threads.while_loop_waits, keep_latest)
            await self.connection.call(self._measure, points, number, latest, go_on)
        except (Fault, AbortError) as fault:
            return fault
        if errors:
            raise errors[0]
        if latest:
            keep(latest[0])
        return None

    def _measure(
        self, points: Sequence[Array] | Array, number: int, results: list[Measurement], go_on: Callable[[], bool]
    ) -> None:
        """On the sensor's thread. It ends early once the calls turn slow, so that the timeout holds for each."""
        function, readout, gradient = self._function, self.readout, NO_REPLY
        end = perf_counter() + threads.QUICK_SECONDS / 2
        for index, point in enumerate(points):
            if index and (perf_counter() > end or not go_on()):
                return
            began = perf_counter()
            row = readout.judge(threads.resolve(function.call(point, number + index, 0)), point)
            if function.site.needs_gradient:
                gradient = threads.resolve(function.gradient(point))
            results.append(readout.measurement(point, [row], perf_counter() - began, gradient))
