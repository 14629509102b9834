"""Moves a rig's equipment, in a safe order with its fixed commands and its watchdogs.

    on the way in:   connect, feed, locate, ramp to a safe setpoint, `on_connect`, and only then to a probe
    on the way out:  ramp to `park`, `on_leave`, stop feeding

A device whose connection was lost may have restarted, so it takes the way in again. A pause or a fault only parks:
to switch at every try of a dead meter would wear contactors out.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from gradless_agent.equipment.actuator import Actuator, CallActuator
from gradless_agent.equipment.commands import Commands
from gradless_agent.equipment.connection import SensorConnection, connect_all
from gradless_agent.equipment.errors import SensorError
from gradless_agent.equipment.ramp import Ramp
from gradless_agent.equipment.readout import NO_REPLY
from gradless_agent.equipment.retries import Retries
from gradless_agent.equipment.watchdog import Watchdogs
from gradless_schemas.packing import Array


class Motion:
    """Its methods raise a Fault at once, unless they say that they retry."""

    def __init__(
        self, connections: list[SensorConnection], ramp: Ramp, retries: Retries, interval: float, start: Array | None
    ) -> None:
        """Variables with no `park` are enabled at `start`; or, with none, where they are."""
        self.ramp, self._retries, self._interval, self._start = ramp, retries, interval, start
        self._connections = connections
        self.commands, self.watchdogs = Commands(connections, retries), Watchdogs(connections, retries)
        self._actuators = [actuator.connection for actuator in ramp.actuators]
        self._holders = list(dict.fromkeys(self._actuators + self.commands.switches))
        # Setpoints are sent again for each measurement, in case of a reset. A call would be a reading wasted.
        self._rewrites = any(not isinstance(actuator, CallActuator) for actuator in ramp.actuators)
        self.must_leave = False  # devices may be enabled, and are not to stay so

    @property
    def losses(self) -> int:
        """Of the connections on which the plant's state depends."""
        return sum([connection.losses for connection in self._holders])

    @property
    def is_ready(self) -> bool:
        return all(connection.ready for connection in self._actuators)

    def require_intact(self) -> None:
        for connection in self._holders:
            connection.require_intact()

    async def prepare(self, *, enable: bool) -> None:
        """Without `enable` it needs only the actuators, so that a dead meter cannot bar the way to `park`."""
        self.must_leave = True
        await connect_all(self._connections if enable else self._actuators)
        if enable:
            await self.watchdogs.start()
        await self.ramp.locate()
        if not enable:
            return
        switches = self.commands.switch_due
        if switches:
            safe = self.ramp.parked(self.ramp.position if self._start is None else self._start)
            await self.go(self.ramp.harmless(safe) if self.ramp.has_moved else safe)
        await self.commands.enable()
        if switches:
            await asyncio.sleep(self._interval)
            self.ramp.doubt()  # a command may have changed the setpoints
            await self.ramp.locate()

    def needs_write(self, target: Array) -> bool:
        return bool(self._actuators) and (self._rewrites or not self.ramp.holds(target))

    async def go(self, point: Array, watch: Callable[[Any], Awaitable[None]] | None = None, number: int = 0) -> Any:
        """Gives the reply of a function's last call, if it made one. `watch` gets those of the steps before."""
        target = self.ramp.snap(point)
        return await self._go(self.ramp, target, watch, number) if self.needs_write(target) else NO_REPLY

    async def _go(self, ramp: Ramp, target: Array, watch: Callable[[Any], Awaitable[None]] | None, number: int) -> Any:
        while True:
            reply = await ramp.step_towards(target, number)
            if ramp.holds(target):
                return reply
            await asyncio.sleep(self._interval)
            if watch:
                await watch(reply)

    async def rest(self, point: Array, *, parking: bool) -> None:
        """Retries. If parking fails, the devices that can be reached go to their places, and `on_leave` follows."""
        try:
            await self._retries.run(partial(self._rest, point))
        except SensorError:
            if parking and len(self._actuators) > 1:
                for actuator in self.ramp.actuators:
                    with contextlib.suppress(SensorError):
                        await self._retries.run(partial(self._rest_one, actuator, point), most=0)
            if parking:
                with contextlib.suppress(SensorError):
                    await self.commands.disable()
            raise

    async def _rest(self, point: Array) -> None:
        await self.prepare(enable=False)
        await self.go(point)

    async def _rest_one(self, actuator: Actuator, point: Array) -> None:
        await connect_all([actuator.connection])
        ramp = self.ramp.of_one(actuator)
        await ramp.locate()
        await self._go(ramp, ramp.snap(ramp.merge(point)), None, 0)

    async def close(self) -> str | None:
        """Takes what is left of the way out. Gives the reason if `on_leave` could not be sent."""
        try:
            if self.must_leave:
                await self.commands.disable()
        except SensorError as error:
            return str(error)
        finally:
            await self.watchdogs.stop()
            for connection in reversed(self._connections):
                await connection.close()
        return None
