"""The equipment controller: it carries out the protocol's tasks on the rig, one at a time."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

import numpy as np

from gradless_agent.equipment.rig import AbortError, Rig, SensorError, UnmeasurableError
from gradless_agent.equipment.solo_parking import HELD_BACK, safe_target
from gradless_agent.protocol.exchanges import SLOW_SECONDS
from gradless_agent.protocol.membership import Membership
from gradless_agent.protocol.states import OVER, State
from gradless_agent.protocol.tasks import Confirm, Measure, Plan, Read, Recover, Rest, Result, Snap, Step, Task, Watch
from gradless_schemas.errors import RunError
from gradless_schemas.folders import StorageError
from gradless_schemas.journal import Placed, Rested
from gradless_schemas.packing import Array
from gradless_schemas.runfile import RunFile
from gradless_schemas.wire import UNPARKED

_GRACE_SECONDS = 2.0  # for a task under way when the agent must leave
_BUSY_SECONDS = 0.05  # the longest that quick tasks may keep the event loop waiting

log = logging.getLogger("gradless")


class TaskRunner:
    """It waits only on the rig, and on the waits that a phase asks for."""

    def __init__(self, run: RunFile, membership: Membership, rig: Rig, clock: Callable[[], float]) -> None:
        self._run, self._membership, self._rig, self._clock = run, membership, rig, clock
        self._placed = membership.journal.facts.get(Placed)

    async def run(self, task: Task) -> None:
        """Carry out the task, and tell the membership what came of it."""
        membership = self._membership
        fault = membership.scheduler.fault
        membership.begin(task)
        try:
            result = await self.perform(task)
        except AbortError as error:
            log.error(f"abort: {error}")
            membership.on_abort(str(error), error.point, self._clock())
        except SensorError as error:
            membership.on_fault(str(error), self._clock())
        else:
            membership.on_result(result, self._clock())
        if (now := membership.scheduler.fault) != fault:
            log.error(f"sensor fault: {now}") if now else log.info("the sensor works again")

    async def perform(self, task: Task) -> Result:
        rig, facts = self._rig, self._membership.journal.facts
        if (placed := facts.get(Placed)) is not self._placed:
            self._placed = placed
            rig.assume_position(facts.position)
        if isinstance(task, Step | Watch | Read) and task.wait:
            await asyncio.sleep(task.wait)
        match task:
            case Measure(points, number, good_point):
                rig.good_point = good_point
                await rig.measure_many(points, number, lambda m: self._membership.on_measurement(m, self._clock()))
            case Step(target, share):
                await rig.step(target, share)
            case Read() | Watch():
                return await self._read(task)
            case Confirm(next_probe):
                held = await rig.has_held()
                await rig.locate()
                plan = Result() if next_probe is None else self._plan(next_probe)
                return plan._replace(disturbed=not held)
            case Plan(point, parking, enable):
                await rig.locate(enable=enable)
                return self._plan(rig.resting_point(point, finished=False) if parking else point)
            case Snap(points):
                await rig.locate()
                return Result(points=np.array([rig.snap(point) for point in points]).reshape(points.shape))
            case Rest():
                return await self._rest(task)
            case Recover(estimate) if self._run.plant == "shared":  # it is at rest, and may not move alone
                await rig.check_readable(self._resting_point(estimate))
            case Recover(estimate):
                await rig.check_recovered(estimate)
        return Result()

    def _resting_point(self, estimate: Array) -> Array:
        parks = [variable.park for variable in self._run.variables.values()]
        return np.array([x if park is None else park for x, park in zip(estimate, parks, strict=True)])

    def _plan(self, point: Array) -> Result:
        target = self._rig.snap(point)
        return Result(points=target, steps=self._rig.steps_to(target))

    async def _read(self, task: Read | Watch) -> Result:
        try:
            if isinstance(task, Watch):
                await self._rig.watch(task.waypoint, wait=False)
                return Result()
            return Result(measurement=await self._rig.read(task.point, task.number))
        except UnmeasurableError as error:
            return Result(unreadable=str(error))

    async def _rest(self, task: Rest) -> Result:
        rig = self._rig
        if task.guarded and self._run.constraints:
            here = await rig.locate(enable=False)
            wanted = rig.snap(rig.resting_point(task.estimate, finished=False))
            target = safe_target(self._run, self._membership.journal.owned, here, wanted)
            if not np.array_equal(target, wanted):
                log.warning(f"the device stays short of its parking place: {HELD_BACK}")
                await rig.stop_short(target)
                return Result(partly=True)
        await rig.rest(task.estimate, finished=task.finished, disable=task.disable)
        return Result()


class EquipmentController:
    def __init__(self, run: RunFile, membership: Membership, rig: Rig, send_early: Callable[[], None]) -> None:
        """`send_early` is called a little way into a round's readings, if a message could go meanwhile."""
        self._membership, self._rig, self._send_early = membership, rig, send_early
        self._loop = asyncio.get_running_loop()
        self._runner = TaskRunner(run, membership, rig, self._loop.time)
        self._woken: asyncio.Future[None] | None = None
        self._serving: asyncio.Task[object] | None = None
        self._leave_by: float | None = None
        self._interrupted = False

    def wake(self) -> None:
        """Something has happened that may change what there is to do."""
        membership, now = self._membership, self._loop.time()
        if self._woken and not self._woken.done():
            if membership.next_task(now) is not None or membership.state in OVER:
                self._woken.set_result(None)
        elif membership.scheduler.task is not None and self._serving and not self._interrupted:
            state = membership.review(now)
            if state in OVER and self._leave_by is None:
                self._leave_by = now + _GRACE_SECONDS
            overdue = self._leave_by is not None and now >= self._leave_by  # `park` takes over any parking
            if overdue or membership.scheduler.is_pointless(state):
                self._interrupted = True
                self._serving.cancel()

    async def serve(self) -> None:
        """Until the run has finished, or the agent must leave."""
        membership, loop = self._membership, self._loop
        self._serving = asyncio.current_task()
        yielded = loop.time()
        while (task := membership.next_task(now := loop.time())) is not None or membership.state not in OVER:
            if task is None:
                self._woken = loop.create_future()
                await self._woken
                yielded = loop.time()
                continue
            if isinstance(task, Measure) and membership.exchanges.may_send_early:
                loop.call_later(SLOW_SECONDS / 2, self._send_early)
            await self._attempt(task)
            if now - yielded > _BUSY_SECONDS:
                await asyncio.sleep(0)
                yielded = loop.time()

    async def _attempt(self, task: Task) -> None:
        try:
            await self._runner.run(task)
        except asyncio.CancelledError:
            if not (self._interrupted and self._serving):
                raise
            self._serving.uncancel()
        finally:
            self._interrupted = False
            if self._membership.scheduler.task is not None:
                self._membership.scheduler.on_interrupted()

    async def park(self) -> None:
        """The last act, however the agent ends. Raises RunError if a device may stay at a probe."""
        membership, journal = self._membership, self._membership.journal
        if membership.state is State.DISMISSED:
            return
        while not journal.at_rest:
            if not membership.scheduler.may_move:
                raise RunError(f"{UNPARKED}: it is not known where it is")
            self._rig.hurry()
            task = membership.scheduler.parking(membership.state)
            try:
                result = await self._runner.perform(task)
            except (SensorError, AbortError) as error:
                raise RunError(f"{UNPARKED}: {error}") from error
            with contextlib.suppress(StorageError):
                journal.note(Rested(round=task.round, partly=result.partly))
        if (rested := journal.facts.get(Rested)) and rested.partly:
            raise RunError(f"{UNPARKED}: {HELD_BACK}")
