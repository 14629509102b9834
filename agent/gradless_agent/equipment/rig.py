"""One measuring path for every sensor: locate, ramp, settle and read.

On separate plants `measure` takes these phases in a row. On a shared plant the caller takes them, with a barrier
between each two. Points are always whole, but only the `owned` coordinates are ever written.
"""

import asyncio
import contextlib
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from gradless_agent.equipment.batch import Batch
from gradless_agent.equipment.connection import SensorConnection, connect_all
from gradless_agent.equipment.drivers.base import Fault, Function
from gradless_agent.equipment.errors import AbortError, SensorError, UnmeasurableError
from gradless_agent.equipment.motion import Motion
from gradless_agent.equipment.ramp import Ramp
from gradless_agent.equipment.readout import NO_REPLY, UnusableReading
from gradless_agent.equipment.registry import find_drivers, make_actuators
from gradless_agent.equipment.retries import Retries
from gradless_agent.equipment.sampler import Sampler
from gradless_method.problem import Problem
from gradless_method.telemetry import Measurement
from gradless_schemas.meter import owned_variables
from gradless_schemas.packing import Array
from gradless_schemas.records import FAILED
from gradless_schemas.runfile import RunFile

__all__ = ["AbortError", "Rig", "SensorError", "UnmeasurableError", "check_sensor"]


def check_sensor(run: RunFile, name: str, folder: Path) -> None:
    """Raise InputError if the agent's sensor cannot work. Touches no device, no user code and no secret."""
    find_drivers(run, name, folder)


class Rig:
    """One agent's devices. Use it from one task at a time; that task may be cancelled at any await."""

    def __init__(
        self,
        run: RunFile,
        problem: Problem,
        name: str,
        folder: Path,
        *,
        position: Array | None = None,
        on_move: Callable[[Array], None] | None = None,
        learns_failures: bool = False,
    ) -> None:
        """Touches no device. `position` is the last point on record; `on_move` is called before each write."""
        found, table = find_drivers(run, name, folder), run.agents[name].sensor
        assert table
        self._table, self._learns_failures = table, learns_failures
        self.connections = [SensorConnection(one.driver(one.table, one.site), one.name) for one in found]
        self._retries = Retries([one.site for one in found], table.retries)
        self.settle_seconds: float = table.settle
        self.ramp_interval: float = table.settle if table.ramp_interval is None else table.ramp_interval

        owned = set(owned_variables(run, name) if problem.shared else run.variables)
        self.owned = np.flatnonzero([variable in owned for variable in run.variables])
        actuators = make_actuators(table, self.connections, list(owned))
        self.is_equipment = bool(actuators)
        self._ramp = Ramp(run, actuators, self.owned.tolist(), problem.start, on_move)
        # On a shared plant, a move that one owner makes alone could break a constraint.
        start = None if problem.shared and run.constraints else problem.start
        self.motion = Motion(self.connections, self._ramp, self._retries, self.ramp_interval, start)
        self._sampler = Sampler(table, self.connections, self.motion, self._retries)
        self.readout, self.watches = self._sampler.readout, self._sampler.watches
        self.readout.clamps = learns_failures and all(issubclass(one.driver, Function) for one in found)
        self._rounds = self.is_equipment or bool(problem.feasible.resolution.any())
        lone_function = len(found) == 1 and issubclass(found[0].driver, Function) and not self.is_equipment
        self.batch = Batch(self.connections[0], self.readout) if lone_function and table.samples == 1 else None
        self._moves = not lone_function

        self.leave_error: str | None = None  # why `close` could not send `on_leave`
        self._origin = self._ramp.position
        self._unwatched = False
        self._losses = self._disturbances = 0
        self.assume_position(position)

    def assume_position(self, position: Array | None) -> None:
        """The last point on record, if any. Call it before the first move."""
        self._ramp.assume(position)
        # A process that was killed may have left its devices enabled.
        self.motion.must_leave |= position is not None and self._table.parks_at_finish

    @property
    def good_point(self) -> Array | None:
        """The latest that gave a usable reading."""
        return self._sampler.good_point

    @good_point.setter
    def good_point(self, point: Array | None) -> None:
        self._sampler.good_point = point

    @property
    def blind(self) -> list[str]:
        """Own variables with a step limit, whose devices cannot say where they are."""
        return self._ramp.blind

    # Separate plants

    async def measure(self, point: Array, number: int) -> Measurement:
        """`number` counts this agent's measurements. Raises SensorError or AbortError."""
        return await self._measure_or_fail(point, number, None)

    async def measure_many(
        self,
        points: Sequence[Array] | Array,
        number: int,
        on_each: Callable[[Measurement], object],
        fault: Fault | AbortError | None = None,
    ) -> None:
        """Measures the points in order, until `on_each` returns a true value. `fault` is that of a try already made."""
        done, ended = 0, False

        def keep(measurement: Measurement) -> bool:
            nonlocal done, ended
            self.good_point, done, ended = measurement.point, done + 1, bool(on_each(measurement))
            return ended

        while done < len(points) and not ended:
            if isinstance(fault, AbortError):
                raise fault
            if not fault and self.batch and self.batch.is_worthwhile:
                rest = [self.snap(point) for point in points[done:]] if self._rounds else points[done:]
                fault = await self.batch.take(rest, number + done, keep)
            else:
                ended = bool(on_each(await self._measure_or_fail(points[done], number + done, fault)))
                done, fault = done + 1, None

    async def _measure_or_fail(self, point: Array, number: int, fault: Fault | None) -> Measurement:
        """Tells a point that cannot be measured from a sensor that is down, by reading at a point that was good."""
        began, self._unwatched = perf_counter(), False
        try:
            return await self._sampler.sample(partial(self._approach, point, number, True), number, fault)
        except UnmeasurableError as failure:
            good = self.good_point
            if not self._learns_failures or good is None or np.array_equal(good, failure.point):
                raise
            try:
                await self._sampler.sample(partial(self._approach, good, number, False), number)
            except UnmeasurableError as error:
                raise SensorError(f"{error}, even at a point that was good") from None
            return Measurement(failure.point, math.nan, perf_counter() - began, status=FAILED)

    async def _approach(self, point: Array, number: int, outward: bool) -> tuple[Array, Any]:
        """The point really applied, and a function's reply if applying gave one that counts.

        The way back to a good point leads through readings that are unusable, so only the way out ends at one.
        """
        if not self._moves:
            await connect_all(self.connections)
            return self.snap(point) if self._rounds else point, NO_REPLY
        await self._prepare(enable=True)
        watch = partial(self._watch_own_step, outward) if self.watches else None
        if watch and self._unwatched:
            await watch(NO_REPLY)
        reply = await self.motion.go(_finite(point), watch, number)
        if self.settle_seconds:
            if reply is not NO_REPLY and self.watches:
                await self._watch_own_step(False, reply)
            await self.settle()
            reply = NO_REPLY
        return self._ramp.position if self.is_equipment else self.snap(point), reply

    async def _watch_own_step(self, outward: bool, reply: Any) -> None:
        self._unwatched = True  # so that a retry does not step on
        if outward:
            replies = iter([reply])
            point = self._ramp.position
            await self._retries.run(lambda: self._sampler.guard(point, next(replies, NO_REPLY)), only=UnusableReading)
        else:
            with contextlib.suppress(UnusableReading):
                await self._sampler.guard(self._ramp.position, reply)
        await connect_all([connection for connection in self.connections if connection.is_intact])
        self._unwatched = False

    # The phases

    async def locate(self, *, enable: bool = True) -> Array:
        """Connects, enables the devices, and gives the point at which the next ramp begins."""

        async def attempt() -> None:
            await self._prepare(enable=enable)
            if self._ramp.doubtful:
                await self._ramp.confirm_position()
                await asyncio.sleep(self.ramp_interval)

        await self._retries.run(attempt)
        self._origin, self._losses = self._ramp.origin, self.motion.losses
        return self._origin

    def snap(self, point: Array) -> Array:
        """With the own coordinates as the devices will hold them."""
        return self._ramp.snap(point)

    def harmless(self, point: Array) -> Array:
        """After `locate`: as much of the move to this point as one owner of a shared plant may make alone."""
        return self._ramp.harmless(point)

    def steps_to(self, target: Array) -> int:
        return self._ramp.steps_to(target) if self.motion.needs_write(target) else 0

    async def step(self, target: Array, share: float) -> None:
        """Writes the point at this share of the straight line from where `locate` found the equipment."""
        waypoint = target if share >= 1 else self._origin + share * (target - self._origin)

        async def attempt() -> None:
            if not self.motion.is_ready:
                await self._prepare(enable=False)
            if self._ramp.steps_to(self.snap(_finite(waypoint))) > 2:
                raise SensorError("a device no longer holds the setpoint that it was given")
            await self.motion.go(waypoint)

        await self._retries.run(attempt)
        if not self.motion.commands.switch_due:
            self._losses = self.motion.losses

    async def watch(self, point: Array, *, wait: bool = True) -> None:
        """After a step of a ramp: reads whatever has an `abort`. The ramp must end if this raises."""
        if wait:
            await asyncio.sleep(self.ramp_interval)
        if self.watches:
            with self._blaming_disturbance():
                await self._retries.run(partial(self._sampler.reconnect_and_guard, point))

    async def settle(self) -> None:
        await asyncio.sleep(self.settle_seconds)

    async def read(self, held: Array, number: int) -> Measurement:
        """A measurement with the plant at `held`. It moves nothing. It counts only if `has_held` afterwards."""
        with self._blaming_disturbance():
            return await self._sampler.sample(partial(self._sampler.reconnect, held), number, in_place=True)

    async def has_held(self) -> bool:
        """Once every agent has read: whether the equipment has kept its point since the last step."""
        try:
            if self.disturbed:
                raise Fault("a device lost its connection")
            await self._ramp.check_held(self._ramp.actuators)
        except Fault as fault:
            self._disturbances = (self._disturbances + 1) % (self._retries.most + 2)
            if not self._disturbances:
                raise SensorError(f"every measurement is disturbed: {self._retries.error(fault)}") from None
            return False
        self._disturbances = 0
        return True

    @property
    def disturbed(self) -> bool:
        """Whether an actuator lost its connection since the last step, so that the plant may have been elsewhere."""
        return self.motion.losses != self._losses

    @contextlib.contextmanager
    def _blaming_disturbance(self) -> Any:
        try:
            yield
        except UnmeasurableError as error:
            if self.disturbed:
                raise SensorError(str(error)) from None
            raise

    async def _prepare(self, *, enable: bool) -> None:
        await self.motion.prepare(enable=enable)
        self._sampler.aborted &= not enable

    # Standing still

    def resting_point(self, estimate: Array, *, finished: bool) -> Array:
        """The answer if finished, else `park` where given and the estimate elsewhere."""
        return estimate if finished and not self._table.parks_at_finish else self._ramp.parked(estimate)

    async def rest(self, estimate: Array, *, finished: bool, disable: bool = False) -> None:
        """Takes the equipment to its resting point. After an abort, or with `disable`, `on_leave` follows.

        Readings play no part: a broken or alarming one must not keep equipment from its safe place.
        """
        stays = finished and not self._table.parks_at_finish
        if self.is_equipment:
            await self.motion.rest(self.resting_point(estimate, finished=finished), parking=not stays)
        if stays:
            self.motion.must_leave = False
        elif disable or self._sampler.aborted:
            await self.motion.commands.disable()

    async def stop_short(self, point: Array) -> None:
        """In place of `rest`, where a constraint bars the way to `park`."""
        if self.is_equipment:
            await self.motion.rest(point, parking=True)

    def hurry(self) -> None:
        """The process is ending, and a hung function must not hold that up."""
        for connection in self.connections:
            connection.hurry()

    async def check_recovered(self, estimate: Array) -> None:
        """After a SensorError: rest the equipment and read it there, so that it does not swing out on every try."""
        if not self.is_equipment:
            return
        await self.rest(estimate, finished=False)
        point = self._ramp.position
        try:
            await self._prepare(enable=True)
            if not self._ramp.holds(point):
                await self.motion.go(point)
            await self._sampler.read_at_rest(point)
        except Fault as fault:
            raise SensorError(str(self._retries.error(fault))) from None

    async def check_readable(self, point: Array) -> None:
        """`check_recovered` on a shared plant, which is at rest at `point`: nothing moves."""
        await self.locate(enable=False)
        await self._retries.run(partial(self._sampler.read_at_rest, point))

    async def close(self) -> None:
        """Sends `on_leave`, unless the equipment is to stay at the answer, and stops feeding. It never hangs."""
        self.leave_error = await self.motion.close()


def _finite(point: Array) -> Array:
    if not np.isfinite(point).all():
        raise Fault("the point to apply is not finite")
    return point
