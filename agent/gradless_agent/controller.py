"""What the equipment does: when to measure, when to rest, and how to sit out a fault."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from functools import partial

from gradless_agent.equipment.rig import AbortError, Rig, SensorError
from gradless_agent.protocol.membership import LULL_SECONDS, Membership
from gradless_schemas.errors import RunError
from gradless_schemas.folders import StorageError
from gradless_schemas.journal import Rested
from gradless_schemas.packing import Array
from gradless_schemas.wire import UNPARKED

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0
_GRACE_SECONDS = 2.0  # for a reading under way when the agent must leave
_BREATH_SECONDS = 0.05  # the longest that quick readings may keep the event loop waiting

Duty = Callable[[], Awaitable[None]]

log = logging.getLogger("gradless")


class EquipmentController:
    def __init__(self, member: Membership, rig: Rig, start: Array, on_lull: Callable[[], None]) -> None:
        """`on_lull` is called a little way into each slow reading."""
        self._member, self._ledger, self._rig, self._start = member, member.ledger, rig, start
        self._on_lull = on_lull
        self._loop = asyncio.get_running_loop()
        self._woken: asyncio.Future[None] | None = None
        self._task: asyncio.Task[object] | None = None
        self._leave_by: float | None = None
        self._on_duty = self._reading = self._interrupted = self._must_recover = False
        self._retry_at, self._pause = 0.0, _FIRST_PAUSE
        self.reason = ""  # for leaving

    def leave(self, reason: str) -> None:
        if self._leave_by is None:
            self.reason, self._leave_by = reason, self._loop.time() + _GRACE_SECONDS
            self.wake()

    def wake(self) -> None:
        """Something has happened that may change what there is to do."""
        if self._woken and not self._woken.done():
            now = self._loop.time()
            if self._leave_by is not None or self._member.may_exit(now) or self._duty(now):
                self._woken.set_result(None)
        elif self._on_duty and self._task and not self._interrupted:
            now = self._loop.time()
            overdue = self._leave_by is not None and now >= self._leave_by  # `put_away` takes over any parking
            if overdue or (self._reading and self._member.mode(now) == "abort"):
                self._interrupted = True
                self._task.cancel()

    async def serve(self) -> None:
        """Until the run has finished, or the agent must leave."""
        member, loop = self._member, self._loop
        self._task = asyncio.current_task()
        breathed = loop.time()
        while self._leave_by is None and not member.may_exit(now := loop.time()):
            if (duty := self._duty(now)) is None:
                self._woken = loop.create_future()
                await self._woken
                breathed = loop.time()
                continue
            await self._attempt(duty)
            if now - breathed > _BREATH_SECONDS:
                await asyncio.sleep(0)
                breathed = loop.time()

    def _duty(self, now: float) -> Duty | None:
        member = self._member
        if now < self._retry_at:
            return None
        if (point := member.next_probe(now)) is not None:
            return self._recover if self._must_recover else partial(self._measure, point)
        mode = member.mode(now)
        if mode == "finish" and not member.finished:
            return self._finish
        # Just after a start it is not yet known whether the run goes on, and then the device need not move.
        standing_still = member.alone(now) if mode is None else mode != "run"
        if self._ledger.astray and (standing_still or member.alarm or self._ledger.failure):
            return self._park
        return None

    async def _attempt(self, duty: Duty) -> None:
        member = self._member
        self._on_duty = True
        try:
            await duty()
        except AbortError as error:
            log.error(f"abort: {error}")
            member.on_alarm(str(error), self._loop.time())
        except SensorError as error:
            if member.fault != str(error):
                log.error(f"sensor fault: {error}")
            member.fault, self._must_recover = str(error), True
            self._retry_at, self._pause = self._loop.time() + self._pause, min(2 * self._pause, _LONGEST_PAUSE)
            member.beat(self._loop.time())
        except asyncio.CancelledError:
            if not (self._interrupted and self._task):
                raise
            self._task.uncancel()
        finally:
            self._on_duty = self._reading = self._interrupted = False

    async def _measure(self, point: Array) -> None:
        assert self._ledger.rounds
        self._reading = True
        if self._member.measures_slowly:
            self._loop.call_later(LULL_SECONDS / 2, self._on_lull)
        measurement = await self._rig.measure(point, self._ledger.rounds.measurements)
        self._on_duty = False
        if self._member.fault:
            log.info("the sensor works again")
            self._pause = _FIRST_PAUSE
        self._member.on_measurement(measurement, self._loop.time())

    async def _recover(self) -> None:
        self._reading = True
        await self._rig.check_recovered(self._estimate())
        self._must_recover = False

    async def _park(self) -> None:
        self._ledger.note(await self._rest(finished=False))
        if self._member.fault and not self._member.has_probe():
            # The fault was in parking. No reading is due that could show it to be over.
            self._member.fault, self._must_recover = None, False

    async def _finish(self) -> None:
        rested = await self._rest(finished=True)
        if self._ledger.astray:
            self._ledger.note(rested)
        self._member.on_finished(self._loop.time())

    async def _rest(self, *, finished: bool) -> Rested:
        """A neighbour's message may complete a round meanwhile, so the entry names the one that was meant."""
        rested = Rested(round=self._ledger.rounds.round if self._ledger.rounds else 0)
        await self._rig.rest(self._estimate(), finished=finished)
        return rested

    def _estimate(self) -> Array:
        return self._ledger.rounds.estimate() if self._ledger.rounds else self._start

    async def put_away(self) -> None:
        """The last act, however the agent ends: no device stays at a probe."""
        while self._ledger.astray:
            self._rig.hurry()
            try:
                rested = await self._rest(finished=False)
            except (SensorError, AbortError) as error:
                self._member.unparked = True
                raise RunError(f"{UNPARKED}: {error}") from error
            with contextlib.suppress(StorageError):
                self._ledger.note(rested)
