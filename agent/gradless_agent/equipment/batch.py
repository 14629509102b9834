"""Measures several points in one hand-off to the sensor's thread, for a quick function that moves nothing."""

from collections.abc import Sequence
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
        self, points: Sequence[Array] | Array, number: int, taken: list[Measurement]
    ) -> Fault | AbortError | None:
        """Adds to `taken` the first few, or all. Gives what went wrong at the next point, if anything did."""
        results: list[Measurement] = []  # apart from `taken`, since a call that was given up may still add to it
        try:
            await self.connection.call(self.measure, points, number, results)
        except (Fault, AbortError) as error:
            return error
        finally:
            taken += results
        return None

    def measure(self, points: Sequence[Array] | Array, number: int, results: list[Measurement]) -> None:
        """On the sensor's thread. It ends early once the calls turn slow, so that the timeout holds for each."""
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
