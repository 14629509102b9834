"""Takes equipment from where it is to a point, never outside the bounds and never by more than max_step.

A write that failed, or that a kill cut short, may or may not have been applied. Either way the equipment is within
max_step of that write. So a ramp never goes on from a doubtful point: it asks the device where it is, or writes
that point again, or returns to the one before.
"""

import logging
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gradless_agent.equipment.actuator import Actuator
from gradless_agent.equipment.axis import Axis
from gradless_agent.equipment.readout import NO_REPLY
from gradless_agent.equipment.solo_parking import safe_target
from gradless_schemas.packing import Array
from gradless_schemas.runfile import RunFile
from gradless_schemas.space import Variable

log = logging.getLogger("gradless.sensor")


@lru_cache(maxsize=64)  # the agents of a simulation share them
def _rounding_axis(name: str, variable: Variable) -> Axis:
    return Axis(name, variable.model_copy(update={"max_step": None}))


class Ramp:
    """Moves the `owned` coordinates. The others are only passed on, to `on_move` and in `position`."""

    def __init__(
        self,
        run: RunFile,
        actuators: Sequence[Actuator],
        owned: Sequence[int],
        start: Array,
        on_move: Callable[[Array], None] | None,
    ) -> None:
        self._run, self.actuators, self._owned, self._on_move = run, actuators, list(owned), on_move
        self._start = start
        self._axes = self._gather_axes()
        self._straight = bool(run.constraints)
        self._point = self.parked(start)
        self._here: list[float] = self._own(self._point)
        self._certain = False  # that the equipment is at `_here`, because that was written
        self._located = False  # or because the devices said so, as far as a step limit depends on it
        self._last_certain: list[float] | None = None
        self.has_moved = False  # in this run, as far as is on record

    def _gather_axes(self) -> list[Axis]:
        """A variable that no device of this agent takes is only rounded."""
        wired = {axis.name: axis for actuator in self.actuators for axis in actuator.axes}
        variables = list(self._run.variables.items())
        return [wired.get(variables[index][0]) or _rounding_axis(*variables[index]) for index in self._owned]

    def _own(self, point: Array) -> list[float]:
        return point[self._owned].tolist()  # type: ignore[no-any-return]

    def _whole(self, own: Sequence[float], point: Array) -> Array:
        whole = np.array(point, dtype=np.float64)
        whole[self._owned] = own
        return whole

    @property
    def position(self) -> Array:
        return self._whole(self._here, self._point)

    @property
    def origin(self) -> Array:
        """Where a ramp begins: a device found outside its bounds goes to the nearest in one write."""
        inside = [min(max(x, axis.lower), axis.upper) for axis, x in zip(self._axes, self._here, strict=True)]
        return self._whole(inside, self._point)

    @property
    def blind(self) -> list[str]:
        """The variables with a step limit whose devices cannot say where they are."""
        return [axis.name for axis in self._axes if axis.max_step and not axis.wiring.read_back]

    @property
    def doubtful(self) -> bool:
        """Whether the next write must first make sure of the position."""
        return not (self._certain or self._located) and (self._straight or any(axis.max_step for axis in self._axes))

    def assume(self, position: Array | None) -> None:
        """The last point on record."""
        self._point = self.parked(self._start) if position is None else position
        self._here, self._last_certain = self._own(self._point), None
        self.has_moved |= position is not None
        self.doubt()

    def doubt(self) -> None:
        self._certain = self._located = False

    def parked(self, estimate: Array) -> Array:
        own = zip(self._axes, self._own(estimate), strict=True)
        return self._whole([x if axis.park is None else axis.park for axis, x in own], estimate)

    def snap(self, point: Array) -> Array:
        return self._whole([axis.snap(x) for axis, x in zip(self._axes, self._own(point), strict=True)], point)

    def harmless(self, wanted: Array) -> Array:
        """As much of this move as cannot break a constraint, wherever a shared plant's other owners are."""
        if self._run.plant != "shared" or not self._run.constraints:
            return wanted
        return safe_target(self._run, self._owned, self._whole(self._here, wanted), self.snap(wanted))

    def merge(self, point: Array) -> Array:
        """The position, with the owned coordinates of this point."""
        return self._whole(self._own(point), self._point)

    def holds(self, target: Array) -> bool:
        return self._certain and self._here == self._own(target)

    def steps_to(self, target: Array) -> int:
        """How many equal steps along the straight line keep every variable within its max_step."""
        moves = zip(self._axes, self._own(self.origin), self._own(target), strict=True)
        return max([1, *(axis.count_steps(here, there) for axis, here, there in moves)])

    async def locate(self) -> None:
        """Ask the devices where they are: a restart or a hand may have moved them."""
        held: dict[str, float] = {}
        for actuator in self.actuators:
            if actuator.rewire():
                self._axes = self._gather_axes()
            held |= await actuator.locate()
        for index, axis in enumerate(self._axes):
            if axis.name in held and not (self._certain and axis.agrees(self._here[index], held[axis.name])):
                self._here[index], self._last_certain, self._certain = held[axis.name], None, False
                if axis.max_step and not axis.lower - axis.max_step <= held[axis.name] <= axis.upper + axis.max_step:
                    log.warning(
                        "agent %s finds %s at %g, outside its bounds: the first write goes to the nearest bound",
                        *(self.actuators[0].connection.sensor.site.name, axis.name, held[axis.name]),
                    )
        self._located = all(axis.name in held for axis in self._axes if axis.max_step)
        self._refuse_forgotten(held)

    def _refuse_forgotten(self, held: dict[str, float]) -> None:
        """A board that was reset is taken to be where a fresh run expects it, but nowhere else."""
        for actuator in self.actuators:
            if forgotten := actuator.forgotten():
                expected = self._own(self.parked(self._start))
                for axis, here, fresh in zip(self._axes, self._here, expected, strict=True):
                    unknown = axis.name in forgotten and axis.max_step and axis.name not in held
                    if unknown and axis.snap(here) != axis.snap(fresh):
                        raise actuator.fault(forgotten[axis.name])

    async def check_held(self, actuators: Sequence[Actuator]) -> None:
        """After a reading: raises a Fault if one of these has restarted or been moved since the last write."""
        for actuator in actuators if self._certain else ():
            await actuator.check_holds(self.position)

    async def confirm_position(self) -> None:
        """Ends the doubt, by writing the last point that is known to have been taken."""
        anchor = self._whole(self._last_certain or self._here, self._point)
        await self._write(self._own(self.snap(anchor)), 0)

    async def step_towards(self, target: Array, number: int = 0) -> Any:
        """One write, towards a snapped point. Gives the reply of a function that reads as it applies."""
        self._point = target
        return await self._write(self._next_step(self._own(target)), number)

    def _next_step(self, target: list[float]) -> list[float]:
        moves = list(zip(self._axes, self._here, target, strict=True))
        if self.doubtful:
            # The nearer of the two, so that a point which the sensor refuses does not bar the way to `park`.
            anchor = min(self._here, self._last_certain or self._here, key=lambda p: math.dist(p, target))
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
        return direct if along == self._here else along

    async def _write(self, step: list[float], number: int) -> Any:
        point = self._whole(step, self._point)
        if self._on_move:
            self._on_move(point)
        self._here, self.has_moved = list(step), True
        self.doubt()
        reply = NO_REPLY
        for actuator in self.actuators:
            reply = await actuator.write(point, number)
        self._certain, self._last_certain = True, list(step)
        return reply

    def of_one(self, actuator: Actuator) -> "Ramp":
        """A ramp of that device's variables alone, for when another device is out of reach."""
        places = [index for index, axis in enumerate(self._axes) if axis in actuator.axes]

        def on_move(point: Array) -> None:
            if self._on_move:
                self._on_move(point)
            self._here = self._own(point)
            self.doubt()
            if self._last_certain:
                for index in places:
                    self._last_certain[index] = self._here[index]

        part = Ramp(self._run, [actuator], [self._owned[index] for index in places], self._start, on_move)
        part.assume(self.position)
        part._last_certain = self._last_certain and [self._last_certain[index] for index in places]
        return part
