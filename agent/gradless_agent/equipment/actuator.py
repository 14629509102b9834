"""One device or function, as far as it takes setpoints."""

import asyncio
import contextlib
import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from gradless_agent.equipment.axis import UNWIRED, Axis
from gradless_agent.equipment.connection import SensorConnection
from gradless_agent.equipment.drivers.base import BadReading, Device, Fault
from gradless_agent.equipment.drivers.replies import to_number
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_agent.equipment.readout import NO_REPLY
from gradless_schemas.packing import Array

_POLL_SECONDS = 0.05


def make_axes(site: Site, wirings: Mapping[str, Wiring]) -> list[Axis]:
    """In the order of x. Raises InputError for a variable that cannot be written safely."""
    axes = []
    for name, variable in site.run.variables.items():
        if name in wirings:
            try:
                axes.append(Axis(name, variable, wirings[name]))
            except ValueError as error:
                raise site.error("" if wirings[name] is UNWIRED else f"write.{name}", str(error)) from None
    return axes


class Actuator:
    """A function's `apply`."""

    def __init__(self, connection: SensorConnection, wirings: Mapping[str, Wiring]) -> None:
        self.connection, self._wirings = connection, wirings
        self._sensor: Any = connection.sensor
        self.axes = make_axes(self._sensor.site, wirings)
        self._indices = [index for index, name in enumerate(self._sensor.site.run.variables) if name in wirings]

    def fault(self, cause: str) -> Fault:
        return Fault(self.connection.lose(cause))

    def rewire(self) -> bool:
        """Whether `axes` has changed."""
        return False

    async def locate(self) -> dict[str, float]:
        """Where the variables with a step limit are, as far as it can tell."""
        return {}

    def forgotten(self) -> Mapping[str, str]:
        """Variables that a reset may have changed, each with advice."""
        return {}

    async def check_holds(self, point: Array) -> None:
        """Raises a Fault if it can tell that it has lost this point, which it was sent."""

    async def write(self, point: Array, number: int) -> Any:
        values = {axis.name: float(point[index]) for axis, index in zip(self.axes, self._indices, strict=True)}
        await self.connection.call(self._sensor.apply, values)
        return NO_REPLY


class CallActuator(Actuator):
    """A function that applies x and reads in one call."""

    async def write(self, point: Array, number: int) -> Any:
        try:
            return await self.connection.call(self._sensor.call, point, number, 0)
        except BadReading as bad:
            return bad


class DeviceActuator(Actuator):
    def __init__(self, connection: SensorConnection) -> None:
        assert isinstance(connection.sensor, Device)
        super().__init__(connection, dict(connection.sensor.wirings))
        self._mirrored: set[str] = set()  # the variables that it has been seen to read back truly

    def rewire(self) -> bool:
        """Some devices tell their formats only once connected."""
        if self._sensor.wirings == self._wirings:
            return False
        try:
            self.axes = make_axes(self._sensor.site, self._sensor.wirings)
        except ValueError as error:
            raise self.fault(str(error)) from None
        self._wirings = dict(self._sensor.wirings)
        return True

    async def locate(self) -> dict[str, float]:
        return await self.read_back([axis for axis in self.axes if axis.max_step and axis.wiring.read_back])

    def forgotten(self) -> Mapping[str, str]:
        return dict(self._sensor.forgotten)

    async def read_back(self, axes: Collection[Axis]) -> dict[str, float]:
        if not axes:
            return {}
        try:
            numbers = await self.connection.call(self._sensor.read_back, [axis.name for axis in axes])
        except BadReading as bad:
            raise self.fault(str(bad)) from None
        held = {}
        for axis in axes:
            if axis.name in numbers and (scaling := axis.wiring.read_back):
                with contextlib.suppress(BadReading):  # a setpoint that was never written may hold NaN
                    held[axis.name] = to_number(numbers[axis.name]) * scaling.scale + scaling.offset
        return held

    async def check_holds(self, point: Array) -> None:
        """A register that was not named as a read-back counts only once it has agreed, since it may be write-only."""
        held = await self.read_back([axis for axis in self.axes if axis.wiring.read_back])
        for axis, x in zip(self.axes, point[self._indices].tolist(), strict=True):
            if axis.name not in held:
                continue
            if axis.agrees(x, held[axis.name]):
                self._mirrored.add(axis.name)
            elif axis.wiring.confirm or axis.name in self._mirrored:
                self._mirrored.discard(axis.name)
                raise self.fault(f"{axis.name} was set to {x:.9g}, but is at {held[axis.name]:.9g} after the reading")

    async def write(self, point: Array, number: int) -> Any:
        step: Sequence[tuple[Axis, float]] = list(zip(self.axes, point[self._indices].tolist(), strict=True))
        await self.connection.call(self._sensor.write, {axis.name: axis.encode(x) for axis, x in step})
        await self._confirm({axis: x for axis, x in step if axis.wiring.confirm})
        return NO_REPLY

    async def _confirm(self, written: dict[Axis, float]) -> None:
        give_up = time.monotonic() + self._sensor.table.timeout
        while written:
            held = await self.read_back(written)
            written = {a: x for a, x in written.items() if a.name not in held or not a.agrees(x, held[a.name])}
            if written and time.monotonic() > give_up:
                axis, x = next(iter(written.items()))
                shown = f"reads back as {held[axis.name]:.9g}" if axis.name in held else "is not reported back"
                raise self.fault(f"the setpoint did not take: {axis.name} was set to {x:.9g}, but {shown}")
            if written:
                await asyncio.sleep(_POLL_SECONDS)
