"""Takes equipment from where it is to a point, never outside the bounds and never by more than max_step.

A write that failed, or that a kill cut short, may or may not have been applied. Either way the equipment is within
max_step of that write. So the mover never goes on from a doubtful point: it asks the device where it is, or writes
that point again, or returns to the one before.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import numpy as np

from gradless_agent.equipment.axis import Axis
from gradless_agent.equipment.connection import SensorConnection
from gradless_agent.equipment.drivers.base import BadReading, Device, Fault
from gradless_agent.equipment.drivers.replies import to_number
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_schemas.packing import Array

log = logging.getLogger("gradless.sensor")
_POLL_SECONDS = 0.05
NO_READING: Any = object()


def make_axes(site: Site, wirings: dict[str, Wiring] | None) -> list[Axis]:
    """Raises InputError for a variable that cannot be written safely. A function takes every variable."""
    axes = []
    for name, variable in site.run.variables.items():
        try:
            if wirings is None:
                axes.append(Axis(name, variable))
            elif name in wirings:
                axes.append(Axis(name, variable, wirings[name]))
            else:
                axes.append(Axis(name, variable.model_copy(update={"max_step": None})))
        except ValueError as error:
            raise site.error(f"write.{name}" if wirings else "", str(error)) from None
    return axes


class Ramp:
    def __init__(
        self, link: SensorConnection, start: Array, position: Array | None, on_move: Callable[[Array], None] | None
    ) -> None:
        self._link, self._on_move = link, on_move
        sensor = link.sensor
        self._device = sensor if isinstance(sensor, Device) else None
        self._wirings = self._device.wirings if self._device else None
        self._axes = make_axes(sensor.site, self._wirings)
        self._interval: float = (
            sensor.table.settle if sensor.table.ramp_interval is None else sensor.table.ramp_interval
        )
        self._straight = bool(sensor.site.run.constraints)
        self.position: list[float] = (self.parked(start) if position is None else position).tolist()
        self.certain = False  # that the equipment is at `position`
        self._last_certain: list[float] | None = None

    def parked(self, estimate: Array) -> Array:
        return np.array([x if axis.park is None else axis.park for axis, x in zip(self._axes, estimate, strict=True)])

    async def go(self, point: Array, watch: Callable[[Any], Awaitable[None]] | None = None, *, number: int = 0) -> Any:
        """Gives the reading of a function's last call, if it made one. `watch` gets those of the steps before."""
        self._rewire()
        if not np.isfinite(point).all():
            raise Fault("the point to apply is not finite")
        target = [axis.snap(x) for axis, x in zip(self._axes, point.tolist(), strict=True)]
        located = await self._locate()
        if not self._device and self.certain and self.position == target:
            return NO_READING
        while True:
            step = self._next_step(target, located)
            reading = await self._write(step, number)
            if step == target:
                return reading
            await asyncio.sleep(self._interval)
            if watch:
                await watch(reading)

    def _rewire(self) -> None:
        """Some devices tell their formats only once connected."""
        if self._device and self._device.wirings != self._wirings:
            try:
                self._axes = make_axes(self._device.site, self._device.wirings)
            except ValueError as error:
                raise Fault(str(error)) from None
            self._wirings = self._device.wirings

    def _next_step(self, target: list[float], located: bool) -> list[float]:
        moves = list(zip(self._axes, self.position, target, strict=True))
        if not (self.certain or located):
            # The nearer of the two, so that a point which the sensor refuses does not bar the way to `park`.
            anchor = min(self.position, self._last_certain or self.position, key=lambda p: math.dist(p, target))
            return [
                axis.snap(here) if axis.max_step or self._straight else there
                for axis, here, there in zip(self._axes, anchor, target, strict=True)
            ]
        direct = [axis.snap(there, here) if axis.max_step else there for axis, here, there in moves]
        if direct == target or not self._straight:
            return direct
        # Constraints are convex, so a straight line between two allowed points stays inside them.
        share = min(
            (step - here) / (there - here)
            for (_, here, there), step in zip(moves, direct, strict=True)
            if step != there
        )
        along = [axis.snap(here + share * (there - here), here) for axis, here, there in moves]
        return direct if along == self.position else along

    async def _locate(self) -> bool:
        """Ask the device where it is: a restart or a hand may have moved it. True if it told all that matters."""
        limited = [axis for axis in self._axes if axis.max_step]
        held = await self._read_back([axis for axis in limited if axis.wiring.read_back])
        for index, axis in enumerate(self._axes):
            if axis.name in held and not (self.certain and axis.agrees(self.position[index], held[axis.name])):
                self.position[index], self._last_certain = held[axis.name], None
                if axis.max_step and not axis.lower - axis.max_step <= held[axis.name] <= axis.upper + axis.max_step:
                    log.warning(
                        "agent %s finds %s at %g, outside its bounds: the first write goes to the nearest bound",
                        *(self._link.sensor.site.name, axis.name, held[axis.name]),
                    )
        return len(held) == len(limited)

    async def _read_back(self, axes: Sequence[Axis]) -> dict[str, float]:
        if not (self._device and axes):
            return {}
        numbers = await self._link.call(self._device.read_back, [axis.name for axis in axes])
        held = {}
        for axis in axes:
            if axis.name in numbers and (scaling := axis.wiring.read_back):
                with contextlib.suppress(BadReading):  # a setpoint that was never written may hold NaN
                    held[axis.name] = to_number(numbers[axis.name]) * scaling.scale + scaling.offset
        return held

    async def _write(self, step: list[float], number: int) -> Any:
        if self._on_move:
            self._on_move(np.array(step))
        self.position, self.certain = list(step), False
        reading = NO_READING
        if self._device:
            wired = [(axis, x) for axis, x in zip(self._axes, step, strict=True) if axis.name in self._device.wirings]
            await self._link.call(self._device.write, {axis.name: axis.encode(x) for axis, x in wired})
            await self._confirm({axis: x for axis, x in wired if axis.wiring.confirm})
        else:
            try:
                reading = await self._link.call(self._link.sensor.call, np.array(step), number, 0)  # type: ignore[attr-defined]
            except BadReading as bad:
                reading = bad
        self.certain, self._last_certain = True, list(step)
        return reading

    async def _confirm(self, written: dict[Axis, float]) -> None:
        give_up = time.monotonic() + self._link.sensor.table.timeout
        while written:
            held = await self._read_back(list(written))
            written = {a: x for a, x in written.items() if a.name not in held or not a.agrees(x, held[a.name])}
            if written and time.monotonic() > give_up:
                axis, x = next(iter(written.items()))
                shown = f"reads back as {held[axis.name]:.9g}" if axis.name in held else "is not reported back"
                raise Fault(f"the setpoint did not take: {axis.name} was set to {x:.9g}, but {shown}")
            if written:
                await asyncio.sleep(_POLL_SECONDS)
