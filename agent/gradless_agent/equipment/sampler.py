"""Takes a rig's readings: the samples of a measurement with their retries, and those that only guard an `abort`."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from time import perf_counter
from typing import Any

from gradless_agent.equipment.connection import SensorConnection, connect_all
from gradless_agent.equipment.drivers.base import Fault
from gradless_agent.equipment.errors import AbortError
from gradless_agent.equipment.motion import Motion
from gradless_agent.equipment.readout import NO_REPLY, Readout, Row, UndefinedCost
from gradless_agent.equipment.retries import Retries
from gradless_method.telemetry import Measurement
from gradless_schemas.packing import Array
from gradless_schemas.sensors.common import SensorTable


class Sampler:
    def __init__(
        self, table: SensorTable, connections: Sequence[SensorConnection], motion: Motion, retries: Retries
    ) -> None:
        self._table, self._first, self._motion, self._retries = table, connections[0], motion, retries
        self._needs_gradient = self._first.sensor.site.needs_gradient
        self.readout, self._guards = Readout(table, connections), Readout(table, connections, guards_only=True)
        self.watches = bool(self._guards.connections)
        self._unread = [one for one in motion.ramp.actuators if one.connection not in self.readout.connections]
        self.good_point: Array | None = None  # the latest that gave a usable reading
        self.aborted = False  # a reading was past its `abort`, and the devices have not been enabled since
        self._cost_failed = False

    async def reconnect(self, point: Array) -> tuple[Array, Any]:
        await connect_all(self.readout.connections)
        await self._motion.commands.enable_meters()
        return point, NO_REPLY

    async def reconnect_and_guard(self, point: Array) -> None:
        await self.reconnect(point)
        await self.guard(point, NO_REPLY)

    async def guard(self, point: Array, reply: Any) -> None:
        await connect_all([connection for connection in self._guards.connections if connection.is_intact])
        await self._take(self._guards, point, 0, 0, reply)

    async def _take(self, readout: Readout, point: Array, number: int, sample: int, reply: Any) -> Row:
        try:
            row = await readout.take(point, number, sample, reply)
        except AbortError:
            self.aborted = True
            raise
        except UndefinedCost:
            self._cost_failed = True
            raise
        self._cost_failed = False
        return row

    async def sample(
        self,
        approach: Callable[[], Awaitable[tuple[Array, Any]]],
        number: int,
        fault: Fault | None = None,
        *,
        in_place: bool = False,
    ) -> Measurement:
        """Each try begins with `approach`. Good samples are kept. `fault` is that of a try already made."""
        began, table, rows, failures = perf_counter(), self._table, list[Row](), 0
        while True:
            if fault:
                failures += 1
                await self._retries.back_off(fault, failures)
            kept = len(rows)
            try:
                point, reply = await approach()
                while len(rows) < table.samples:
                    if rows and table.sample_interval:
                        await asyncio.sleep(table.sample_interval)
                    kept = len(rows)
                    rows.append(await self._take(self.readout, point, number, kept, reply))
                    if not in_place:
                        self._motion.require_intact()
                        if self._unread:  # a restart of theirs would otherwise pass unseen
                            await self._motion.ramp.check_held(self._unread)
                    reply, failures = NO_REPLY, 0 if len(rows) < table.samples else failures
                gradient = await self._gradient(point) if self._needs_gradient else NO_REPLY
                measurement = self.readout.measurement(point, rows, perf_counter() - began, gradient)
                self.good_point = point
                return measurement
            except Fault as error:
                del rows[kept:]
                fault = error

    async def _gradient(self, point: Array) -> Any:
        function: Any = self._first.sensor
        return await self._first.call(function.gradient, point)

    async def read_at_rest(self, point: Array) -> None:
        """A cost such as power / flow has no value at rest. That shows a fault only if it was the fault."""
        await self.reconnect(point)
        await asyncio.sleep(self._table.settle)
        failed_before = self._cost_failed
        try:
            await self._take(self.readout, point, 0, 0, NO_REPLY)
            self.good_point = point
        except UndefinedCost:
            self._cost_failed = failed_before
            if failed_before:
                raise
