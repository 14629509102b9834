"""Feeds the devices' watchdogs, for as long as the agent works.

A feed begins on the agent's event loop and passes through the device's own thread, so none is sent once either hangs
or the process dies. None is sent either while any other device of the rig has a call that never returned.
"""

import asyncio
import logging
import time
from collections.abc import Sequence

from gradless_agent.equipment.connection import SensorConnection
from gradless_agent.equipment.drivers.base import Fault
from gradless_agent.equipment.retries import Retries

log = logging.getLogger("gradless.sensor")
# A feed that is late by this much, and by two of its intervals, may have let the watchdog trip.
STALL_SECONDS = 2.0


class Watchdogs:
    def __init__(self, connections: Sequence[SensorConnection], retries: Retries) -> None:
        self._connections, self._retries = connections, retries
        self.devices = [device for device in connections if getattr(device.sensor.table, "watchdog", None)]
        self.feeds = dict.fromkeys(self.devices, 0)
        self._tasks: dict[SensorConnection, asyncio.Task[None]] = {}

    async def start(self) -> None:
        """The first feed is sent at once, since a device may refuse to be enabled without it."""
        for device in self.devices:
            if device not in self._tasks:
                await self._feed(device)
                self._tasks[device] = asyncio.create_task(self._keep_feeding(device))

    async def stop(self) -> None:
        tasks, self._tasks = list(self._tasks.values()), {}
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks)

    async def _feed(self, device: SensorConnection) -> None:
        await device.feed(device.sensor.table.watchdog.action(self.feeds[device]))
        self.feeds[device] += 1

    async def _keep_feeding(self, device: SensorConnection) -> None:
        every, began, complaint = device.sensor.table.watchdog.every, time.monotonic(), None
        while True:
            due = max(began + every, time.monotonic())
            await asyncio.sleep(due - time.monotonic())
            began = time.monotonic()
            if began - due > max(STALL_SECONDS, 2 * every):
                device.lose(f"the agent stalled, and its watchdog was fed {began - due:.1f} s late")
            try:
                if hung := next((c for c in self._connections if c.hung and c is not device), None):
                    cause = f"its watchdog is not fed while {hung.name} hangs"
                    raise Fault(device.label(cause) if complaint else device.lose(cause))
                await self._feed(device)
                complaint = None
            except Fault as fault:
                if complaint is None:
                    complaint = self._retries.error(fault)
                    log.warning("agent %s misses a feed of a watchdog: %s", device.sensor.site.name, complaint)
