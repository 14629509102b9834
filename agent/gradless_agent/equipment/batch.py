"""Measures several points in one hand-off to the sensor's thread, for a quick function that moves nothing."""

from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter
from typing import Any

from gradless_agent.equipment import threads
from gradless_agent.equipment.connection import SensorConnection
from gradless_agent.equipment.drivers.base import BadReading, Fault
from gradless_agent.equipment.errors import AbortError
from gradless_agent.equipment.readout import NO_REPLY, Readout
from gradless_method.telemetry import Measurement
from gradless_schemas.packing import Array


class Batch:
    def __init__(self, connection: SensorConnection, readout: Readout) -> None:
        self.connection, self._readout = connection, readout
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
            await self.connection.call(self.measure, points, number, latest, go_on)
        except (Fault, AbortError) as fault:
            return fault
        if errors:
            raise errors[0]
        if latest:
            keep(latest[0])
        return None

    def measure(
        self,
        points: Sequence[Array] | Array,
        number: int,
        results: list[Measurement],
        go_on: Callable[[], bool] | None = None,
    ) -> None:
        """On the sensor's thread. It ends early once the calls turn slow, so that the timeout holds for each."""
        function, readout, gradient = self._function, self._readout, NO_REPLY
        end = perf_counter() + threads.QUICK_SECONDS / 2
        for index, point in enumerate(points):
            if index and (perf_counter() > end or (go_on and not go_on())):
                return
            began = perf_counter()
            row = readout.judge(threads.resolve(function.call(point, number + index, 0)), point)
            if function.site.needs_gradient:
                gradient = threads.resolve(function.gradient(point))
            results.append(readout.measurement(point, [row], perf_counter() - began, gradient))


class JointBatch:
    """One hand-off for many agents' batches, where all are in one process."""

    def __init__(self, batches: Sequence[Batch]) -> None:
        """All have the same timeout."""
        self._batches, self._caller = batches, threads.Caller()
        self._patience = batches[0].connection.sensor.patience

    async def take(
        self, probes: Sequence[Array], numbers: Sequence[int], taken: Sequence[list[Measurement]]
    ) -> tuple[int, Fault | AbortError | None]:
        """Fills `taken`, by agent, while calls are quick. Gives the first agent that it left, and any fault of its."""
        agent, worthwhile = 0, all(batch.is_worthwhile for batch in self._batches)
        while worthwhile and agent < len(taken) and not taken[agent]:
            first, results = agent, list[list[Measurement]]()
            try:
                await self._caller.call(self._patience, self._measure, first, probes, numbers, results)
            except Exception as error:
                agent = first + max(len(results) - 1, 0)
                if isinstance(error, BadReading | AbortError):
                    return agent, error
                return agent, self._batches[agent].connection.fault(error, self._patience)
            finally:
                for own, new in zip(taken[first:], results, strict=False):
                    own += new
            agent += len(results) - (len(results[-1]) < len(probes[first + len(results) - 1]))
            worthwhile = self._caller.quick
        return agent, None

    def _measure(
        self, first: int, probes: Sequence[Array], numbers: Sequence[int], results: list[list[Measurement]]
    ) -> None:
        end = perf_counter() + threads.QUICK_SECONDS / 2
        for agent in range(first, len(probes)):
            results.append([])
            self._batches[agent].measure(probes[agent], numbers[agent], results[-1])
            if perf_counter() > end:
                return

    def close(self) -> None:
        self._caller.stop_timer()
