"""A plant in memory, and rigs for it that the fault schedules can interleave, fail and kill at every step."""

import math
import types

import numpy as np

from gradless_agent.equipment.rig import AbortError, SensorError, UnmeasurableError
from gradless_method.telemetry import Measurement

GRID = np.array([0.125, 0.0625])
MAX_STEP = 0.5
PARK = np.array([-2.0, -1.0])
SPOILED = 1000.0  # added to a reading during which the plant was disturbed


def cost(agent, x):
    return float((x[0] - agent) ** 2 + abs(x[1] - 1))


def snapped(x):
    return np.floor(x / GRID) * GRID


@types.coroutine
def turn():
    """Anything else may happen here."""
    yield


class ModelPlant:
    """Agent 0 writes u, agent 1 writes v, and agent 2 only reads. `fails` and `alarms` take an agent and x."""

    def __init__(self, fails=None, alarms=None):
        self.x, self.path = PARK.copy(), [PARK.copy()]
        self.disturbances = 0
        self.fails, self.alarms, self.watched = fails, alarms, alarms is not None
        self.aborts = []

    def write(self, variable, value):
        assert abs(value - self.x[variable]) <= MAX_STEP, "a write exceeds max_step"
        self.x[variable] = value
        self.path.append(self.x.copy())
        self.disturbances += 1


class SeparateRig:
    """A function that moves nothing."""

    def __init__(self, world, agent):
        self.world, self.agent = world, agent

    async def measure_many(self, points, _number, on_each):
        world = self.world
        for point in points:
            world.readings += 1
            if world.chance(0.3):
                world.agents[self.agent].exchanges.send_early(world.now)
            if world.slow:
                await turn()
            if self.agent in world.broken:
                raise SensorError("timed out")
            if world.plant.alarms and world.plant.alarms(self.agent, point):
                world.plant.aborts.append(point)
                raise AbortError("too hot", point)
            value = cost(self.agent, point) + (1e-9 * world.readings if world.unrepeatable else 0.0)
            if on_each(Measurement(np.array(point), value, 0.03125 * world.chance(0.5))):
                return

    async def rest(self, estimate, finished, disable=False):
        pass

    async def check_recovered(self, estimate):
        if self.agent in self.world.broken:
            raise SensorError("timed out")


class SharedRig:
    def __init__(self, world, agent, on_move):
        self.world, self.plant, self.agent, self.on_move = world, world.plant, agent, on_move
        self.own = np.arange(2) == agent
        self.motion = types.SimpleNamespace(losses=0, ramp=types.SimpleNamespace(position=None, actuators=[]))

    def assume_position(self, position):
        """It reads back."""

    async def _talk(self):
        await turn()
        if self.agent in self.world.broken or self.world.chance(0.003):
            self.plant.disturbances += self.own.any()
            raise SensorError("timed out")

    async def locate(self, enable=True):
        await self._talk()
        self.origin = self.motion.ramp.position = np.where(self.own, self.plant.x, 0.0)
        return self.origin

    def snap(self, point):
        return np.where(self.own, snapped(point), point)

    def steps_to(self, target):
        return math.ceil(np.abs(target - self.origin)[self.own].sum() / (MAX_STEP - GRID.max()))

    async def step(self, target, share):
        if self.own.any():
            point = target if share == 1 else self.snap(self.origin + share * (target - self.origin))
            self.on_move(point)
            await self._talk()
            self.plant.write(self.agent, point[self.agent])
            self.motion.ramp.position = np.where(self.own, point, 0.0)
            await turn()

    async def has_held(self):
        return True

    async def check_readable(self, point):
        await self.locate()
        await self.read(point, 0)

    async def stop_short(self, point):
        await self.rest(point, finished=True)

    def _judge(self, point):
        x = self.plant.x
        if self.plant.alarms and self.plant.alarms(self.agent, x):
            self.plant.aborts.append(x.copy())
            raise AbortError("too hot", np.where(self.own, x, point))
        if self.plant.fails and self.plant.fails(self.agent, x):
            raise UnmeasurableError("the reading is nan", point)

    async def watch(self, waypoint, wait):
        await self._talk()
        self._judge(waypoint)

    async def read(self, held, _number):
        before = self.plant.disturbances
        for _ in range(1 + 3 * self.agent):
            await turn()
        await self._talk()
        self.world.readings += 1
        self._judge(held)
        return Measurement(held, cost(self.agent, self.plant.x) + SPOILED * (self.plant.disturbances != before))

    def resting_point(self, estimate, finished):
        return estimate if finished else np.where(self.own, PARK, estimate)

    async def rest(self, estimate, finished, disable=False):
        await self.locate()
        target = self.snap(self.resting_point(estimate, finished))
        steps = self.steps_to(target)
        for step in range(steps):
            await self.step(target, (step + 1) / steps)
