"""One measuring path for every sensor: move, settle, sample, and turn the readings into a cost."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from gradless_agent.equipment.connection import Hung, SensorConnection
from gradless_agent.equipment.drivers.base import BadReading, Device, Fault
from gradless_agent.equipment.drivers.replies import to_number
from gradless_agent.equipment.ramp import NO_READING, Ramp, make_axes
from gradless_agent.equipment.registry import find_driver, moves_equipment
from gradless_method.problem import Problem
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import RunError
from gradless_schemas.packing import Array
from gradless_schemas.runfile import RunFile

log = logging.getLogger("gradless.sensor")
FIRST_RETRY_SECONDS = 0.1
LONGEST_RETRY_SECONDS = 2.0
_MAX_CAUSE_LENGTH = 400


class SensorError(RunError):
    """A fault that outlasted the quick retries. The text names the cause, and holds no secret."""


class AbortError(RunError):
    """A reading past the `abort` threshold."""


class Sample(NamedTuple):
    raw: float  # the device's own number
    value: float  # after scale and offset


def check_sensor(run: RunFile, name: str, folder: Path) -> None:
    """Raise InputError if the agent's sensor cannot work. Touches no device, no user code and no secret."""
    find_driver(run, name, folder)


class Rig:
    """One agent's sensor. Use it from one task at a time; that task may be cancelled at any await."""

    def __init__(
        self,
        run: RunFile,
        problem: Problem,
        name: str,
        folder: Path,
        *,
        position: Array | None = None,
        on_move: Callable[[Array], None] | None = None,
    ) -> None:
        """Touches no device. `position` is the last point on record; `on_move` is called before each write."""
        driver, self._table, self._site = find_driver(run, name, folder)
        self._sensor: Any = driver(self._table, self._site)
        self._link = SensorConnection(self._sensor)
        self._is_device = isinstance(self._sensor, Device)
        self.is_equipment = moves_equipment(self._sensor)
        self._mover = Ramp(self._link, problem.start, position, on_move) if self.is_equipment else None
        self._grid = make_axes(self._site, None) if not self._mover and problem.feasible.resolution.any() else None
        self.on_sample: Callable[[Sample], None] | None = None

    async def measure(self, point: Array, number: int) -> Measurement:
        """`number` counts this agent's measurements. Raises SensorError or AbortError."""
        began = perf_counter()
        table, values, failures = self._table, list[float](), 0
        if self._grid:
            point = np.array([axis.snap(x) for axis, x in zip(self._grid, point.tolist(), strict=True)])
        while True:
            try:
                if not self._link.ready:
                    await self._link.connect()
                applied, reading = (
                    await self._approach(self._mover, point, number) if self._mover else (point, NO_READING)
                )
                while len(values) < table.samples:
                    if values and table.sample_interval:
                        await asyncio.sleep(table.sample_interval)
                    if reading is NO_READING:
                        reading = await self._read(applied, number, len(values))
                    values.append(self._judge(reading))
                    reading, failures = NO_READING, 0 if len(values) < table.samples else failures
                value = values[0] if len(values) == 1 else sum([value / len(values) for value in values])
                cost, slope = self._cost(value)
                gradient = slope * await self._gradient(applied) if self._site.needs_gradient else None
                return Measurement(applied, cost, perf_counter() - began, gradient)
            except Fault as fault:
                del values[table.samples - 1 :]
                failures += 1
                await self._back_off(fault, failures)

    async def rest(self, estimate: Array, *, finished: bool) -> None:
        """Leave equipment at the answer if finished, else at `park` where given and at the estimate elsewhere.

        Readings play no part: a broken or alarming one must not keep equipment from its safe place.
        """
        failures = 0
        while self._mover:
            try:
                if not self._link.ready:
                    await self._link.connect()
                await self._mover.go(estimate if finished else self._mover.parked(estimate))
                return
            except Fault as fault:
                failures += 1
                await self._back_off(fault, failures)

    def hurry(self) -> None:
        """The process is ending, and a hung function must not hold that up."""
        self._link.hurry()

    async def check_recovered(self, estimate: Array) -> None:
        """After a SensorError: rest the equipment and read it there, so that it does not swing out on every try."""
        if self._mover:
            await self.rest(estimate, finished=False)
            await asyncio.sleep(self._table.settle)
            try:
                self._judge(await self._read(np.array(self._mover.position), 0, 0))
            except Fault as fault:
                raise self._give_up(fault) from None

    async def close(self) -> None:
        """Never hangs, and moves nothing."""
        await self._link.close()

    async def _approach(self, mover: Ramp, point: Array, number: int) -> tuple[Array, Any]:
        """The point really applied, and a function's reading if applying gave one that counts."""
        reading = await mover.go(point, self._watch if self._table.abort else None, number=number)
        if self._table.settle:
            if reading is not NO_READING:
                await self._watch(reading)
            await asyncio.sleep(self._table.settle)
            reading = NO_READING
        return np.array(mover.position), reading

    async def _watch(self, reading: Any) -> None:
        """On the way to a probe, only `abort` matters."""
        with contextlib.suppress(BadReading):
            self._convert(
                await self._link.call(self._sensor.read, self._sensor.table.read) if self._is_device else reading
            )

    def _read(self, point: Array, number: int, sample: int) -> Any:
        if self._is_device:
            return self._link.call(self._sensor.read, self._sensor.table.read)
        return self._link.call(self._sensor.call, point, number, sample)

    def _convert(self, reading: Any) -> tuple[float, float]:
        if type(reading) is float and -9e37 < reading < 9e37:
            raw = reading
        elif isinstance(reading, BadReading):
            raise reading
        else:
            raw = to_number(reading)
        value = raw * self._sensor.table.read.scale + self._sensor.table.read.offset if self._is_device else raw
        # Before `valid`: a reading that is both alarming and implausible may be true.
        if abort := self._table.abort:
            if abort.above is not None and value > abort.above:
                raise AbortError(f"the reading {value:.9g} is above the abort threshold of {abort.above:g}")
            if abort.below is not None and value < abort.below:
                raise AbortError(f"the reading {value:.9g} is below the abort threshold of {abort.below:g}")
        return raw, value

    def _judge(self, reading: Any) -> float:
        raw, value = self._convert(reading)
        if (valid := self._table.valid) and not valid[0] <= value <= valid[1]:
            raise BadReading(f"the reading {value:.9g} is outside valid = [{valid[0]:g}, {valid[1]:g}]")
        if self.on_sample:
            self.on_sample(Sample(raw, value))
        return value

    def _cost(self, value: float) -> tuple[float, float]:
        """The cost, and its slope against the reading."""
        table = self._table
        if table.target is None:
            cost, slope = value, 1.0
        elif table.distance == "squared":
            cost, slope = (value - table.target) * (value - table.target), 2 * (value - table.target)
        else:
            cost, slope = abs(value - table.target), float(np.sign(value - table.target))
        if not math.isfinite(table.weight * cost):
            raise BadReading(f"the reading {value:g} gives a cost too large to hold")
        return table.weight * cost, table.weight * slope

    async def _gradient(self, point: Array) -> Array:
        reply = await self._link.call(self._sensor.gradient, point)
        with contextlib.suppress(TypeError, ValueError):
            gradient = np.array(reply, dtype=np.float64).reshape(point.shape)
            if np.isfinite(gradient).all():
                return gradient
        raise BadReading(f"the gradient is not {len(point)} finite numbers: {reply!r}")

    async def _back_off(self, fault: Fault, failures: int) -> None:
        error = self._give_up(fault)
        if failures > self._table.retries or isinstance(fault, Hung):
            raise error from None
        log.warning("agent %s tries its sensor again: %s", self._site.name, error)
        await asyncio.sleep(min(FIRST_RETRY_SECONDS * 2 ** (failures - 1), LONGEST_RETRY_SECONDS))

    def _give_up(self, fault: Fault) -> SensorError:
        self._link.distrust()
        cause = " ".join(self._site.redact(str(fault)).split())[:_MAX_CAUSE_LENGTH]
        return SensorError("".join(character if character.isprintable() else "?" for character in cause))
