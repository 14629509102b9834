"""The quick retries of a fault, before the run hears of it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from gradless_agent.equipment.connection import Hung
from gradless_agent.equipment.drivers.base import Fault
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.errors import SensorError, UnmeasurableError
from gradless_agent.equipment.readout import UnusableReading

log = logging.getLogger("gradless.sensor")
FIRST_RETRY_SECONDS = 0.1
LONGEST_RETRY_SECONDS = 2.0
_MAX_CAUSE_LENGTH = 400

Result = TypeVar("Result")


class Retries:
    def __init__(self, sites: Sequence[Site], most: int) -> None:
        self._sites, self.most = sites, most

    async def run(
        self, attempt: Callable[[], Awaitable[Result]], only: type[Fault] = Fault, most: int | None = None
    ) -> Result:
        failures = 0
        while True:
            try:
                return await attempt()
            except only as fault:
                failures += 1
                await self.back_off(fault, failures, most)

    async def back_off(self, fault: Fault, failures: int, most: int | None = None) -> None:
        """Waits before the next try, or raises SensorError if there is none."""
        error = self.error(fault)
        if failures > (self.most if most is None else most) or isinstance(fault, Hung):
            raise error from None
        log.warning("agent %s tries its sensor again: %s", self._sites[0].name, error)
        await asyncio.sleep(min(FIRST_RETRY_SECONDS * 2 ** (failures - 1), LONGEST_RETRY_SECONDS))

    def error(self, fault: Fault) -> SensorError:
        """The fault in words that may be shown and stored."""
        cause = str(fault)
        for site in self._sites:
            cause = site.redact(cause)
        cause = " ".join(cause.split())[:_MAX_CAUSE_LENGTH]
        cause = "".join(character if character.isprintable() else "?" for character in cause)
        return UnmeasurableError(cause, fault.point) if isinstance(fault, UnusableReading) else SensorError(cause)
