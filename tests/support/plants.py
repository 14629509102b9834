"""A simulated plant with two setpoints, and rigs to measure it with."""

import asyncio
import contextlib
import random
from pathlib import Path

import numpy as np

from gradless_agent.equipment.rig import Rig
from gradless_method.problem import Problem
from gradless_schemas.runfile import RunFile

VARIABLES = {"flow": {"lower": 0, "upper": 10}, "speed": {"lower": 500, "upper": 3000}}


class Plant:
    """Its reading is least at `best`. A server takes the entries of `script` first, one per reading."""

    def __init__(self, best=(3.0, 1000.0), noise=0.0, at=(5.0, 1750.0)):
        self.best, self.noise = best, noise
        self.held = dict(zip(VARIABLES, at, strict=True))
        self.history = {name: [value] for name, value in self.held.items()}
        self.script = []
        self.override = None  # every reading, while it is set
        self.readings = 0
        self.deaf = False  # it ignores setpoints
        self._random = random.Random(str(best))

    def set(self, name, value):
        if not self.deaf:
            self.held[name] = value
            self.history[name].append(value)

    def cost(self, flow, speed):
        return 1 + (flow - self.best[0]) ** 2 + ((speed - self.best[1]) / 250) ** 2

    def read(self):
        self.readings += 1
        if self.script:
            return self.script.pop(0)
        if self.override is not None:
            return self.override
        return self.cost(**self.held) + self._random.gauss(0, self.noise)

    def largest_step(self, name):
        return np.abs(np.diff(self.history[name])).max()


class Late:
    """A script entry: the reply is held back until the client has given up and sent something new."""

    def __init__(self, value):
        self.value = value


def variables(**changes):
    return {name: variable | changes.get(name, {}) for name, variable in VARIABLES.items()}


def make_run(sensor, variables=VARIABLES, **run):
    return RunFile.model_validate(
        {"measurements": 10, "variables": variables, "method": {"name": "dppgd"}, "agents": {"a": {"sensor": sensor}}}
        | run
    )


def make_rig(sensor, variables=VARIABLES, folder=Path(), position=None, on_move=None, learns=False, **run):
    run = make_run(sensor, variables, **run)
    position = None if position is None else point(*position)
    return Rig(run, Problem.from_run(run), "a", folder, position=position, on_move=on_move, learns_failures=learns)


@contextlib.asynccontextmanager
async def open_rig(*arguments, **options):
    rig = make_rig(*arguments, **options)
    try:
        yield rig
    finally:
        await rig.close()


async def measure_once(sensor, *arguments, at=(4, 1000), **options):
    """With no retries, unless the table asks for them."""
    async with open_rig({"retries": 0} | sensor, *arguments, **options) as rig:
        return await rig.measure(point(*at), 0)


@contextlib.contextmanager
def serving(server):
    try:
        yield server.start()
    finally:
        server.stop()


async def eventually(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


def point(*values):
    return np.array(values, dtype=float)
