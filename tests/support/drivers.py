"""Drivers on their own, with no rig above them."""

import asyncio
import contextlib
import inspect
from importlib import import_module
from pathlib import Path

from gradless_agent.equipment.drivers.site import Site
from support.plants import VARIABLES, make_run


class Driven:
    """A driver whose methods, blocking or not, can all be awaited."""

    def __init__(self, driver):
        self.driver, self.table = driver, driver.table

    def __getattr__(self, name):
        async def call(*arguments):
            result = await asyncio.to_thread(getattr(self.driver, name), *arguments)
            return await result if inspect.isawaitable(result) else result

        return call

    async def read(self, source):
        return (await self.read_all([source]))[0]

    async def readings(self):
        """Of `read`, and then of each output."""
        return await self.read_all(list(self.table.sources().values()))

    async def reconnect(self):
        await self.reset()
        await self.open()


@contextlib.asynccontextmanager
async def open_drivers(*sensors, variables=VARIABLES, folder=Path()):
    """As the devices of one agent."""
    site = Site(make_run(sensors[0], variables), "a", folder)
    async with contextlib.AsyncExitStack() as stack:
        drivers = []
        for sensor in sensors:
            table = make_run(sensor, variables).agents["a"].sensor
            driver = import_module(f"gradless_agent.equipment.drivers.{table.type}").DRIVER
            driver.check(table, site)
            drivers.append(Driven(driver(table, site)))
            stack.push_async_callback(drivers[-1].close)
            await drivers[-1].open()
        yield drivers


@contextlib.asynccontextmanager
async def open_driver(sensor, **options):
    async with open_drivers(sensor, **options) as (driver,):
        yield driver
