"""Every agent's rig in one process: each on a plant of its own, or all on one."""

import asyncio
import contextlib
import json
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from gradless.loading import LoadedRun
from gradless_agent.equipment.drivers.base import Fault
from gradless_agent.equipment.joint_batch import JointBatch, JointRound
from gradless_agent.equipment.rig import AbortError, Rig, SensorError, UnmeasurableError
from gradless_agent.equipment.solo_parking import HELD_BACK, safe_target
from gradless_coordinator.record.unrecorded import POSITIONS, read_positions
from gradless_coordinator.record.writer import RunRecord
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import RunError
from gradless_schemas.folders import replace_file
from gradless_schemas.packing import Array
from gradless_schemas.records import FAILED, GOOD

Outcome = TypeVar("Outcome")
Taken = list[list[Measurement]]  # by agent


class RigError(RunError):
    """A fault or an abort. With no operator to resume it, a simulation fails where a run would pause."""

    def __init__(self, agent: int, name: str, cause: SensorError | AbortError) -> None:
        super().__init__(f"{name}: {cause}")
        self.agent, self.cause = agent, cause


class _Positions:
    """The last point applied to each device, so that `max_step` holds across a restart."""

    def __init__(self, record: RunRecord) -> None:
        self._path, header = record.folder / POSITIONS, record.header
        inherited = {
            name: [x[variable] for variable in header.variables]
            for name, x in record.progress.resting.items()
            if len(x) == len(header.variables)
        }
        self._points = inherited | read_positions(record.folder)

    def get(self, name: str) -> Array | None:
        return np.array(self._points[name]) if name in self._points else None

    def set(self, name: str, point: Array) -> None:
        self._points[name] = point.tolist()
        replace_file(self._path, json.dumps(self._points).encode())


class SeparatePlants:
    def __init__(self, loaded: LoadedRun, record: RunRecord, on_reading: Callable[[], None]) -> None:
        positions, learns_failures = _Positions(record), record.method.learns_failures
        self._names = list(loaded.run.agents)
        self._learns_failures, self._on_reading = learns_failures, on_reading
        self._rigs = [
            Rig(
                loaded.run,
                loaded.problem,
                name,
                loaded.folder,
                position=positions.get(name),
                on_move=partial(positions.set, name),
                learns_failures=learns_failures,
            )
            for name in self._names
        ]
        self.is_equipment = any(meter.equipment for meter in loaded.problem.meters)
        batches = [rig.batch for rig in self._rigs if rig.batch]
        alike = len(batches) == len(self._rigs) and len({batch.connection.sensor.patience for batch in batches}) == 1
        # Only the paper's methods are quick enough to gain from it, and they need no point that is known to be good.
        is_plain = not (learns_failures or loaded.problem.feasible.resolution.any())
        only_costs = not (record.method.needs_gradient or any(meter.outputs for meter in loaded.problem.meters))
        self._joint = JointBatch(batches) if alike and is_plain and only_costs else None
        self._fault: Fault | AbortError | None = None  # that ended `measure_jointly`

    def recall(self, taken: Taken) -> None:
        """Earlier readings show which points are known to be good."""
        for rig, own in zip(self._rigs, taken, strict=True):
            rig.good_point = next((m.point for m in reversed(own) if m.status == GOOD), rig.good_point)

    async def measure_jointly(self, round: JointRound, before: Sequence[int]) -> None:
        """As much of a round as can be had at once. `measure` takes the rest."""
        if self._joint:
            self._fault = await self._joint.take(round, before)

    async def measure(self, probes: Sequence[Array], before: Sequence[int], taken: Taken) -> None:
        """Add the round's missing readings to `taken`. `before` counts each agent's in earlier rounds."""
        for agent, (rig, own) in enumerate(zip(self._rigs, taken, strict=True)):
            if len(rest := probes[agent][len(own) :]):
                fault, self._fault = self._fault, None
                with self._blaming(agent):
                    await rig.measure_many(rest, before[agent] + len(own), partial(self._keep, own), fault)
            if self.is_equipment:
                await asyncio.sleep(0)  # quick calls do not let the event loop turn, which the watchdogs need

    @contextlib.contextmanager
    def _blaming(self, agent: int) -> Iterator[None]:
        try:
            yield
        except (SensorError, AbortError) as error:
            raise RigError(agent, self._names[agent], error) from error

    def _keep(self, own: list[Measurement], measurement: Measurement) -> None:
        own.append(measurement)
        self._on_reading()

    async def rest(self, estimates: Array, *, finished: bool, aborted: bool) -> list[str]:
        """Leave the equipment at the answer, or parked, and close it. Returns what could not be done."""
        troubles = []
        if self._joint:
            self._joint.close()
        for name, rig, estimate in zip(self._names, self._rigs, estimates, strict=True):
            if not finished:
                rig.hurry()
            try:
                await self._rest_alone(rig, estimate, finished, aborted)
            except RunError as error:
                troubles.append(f"the device of {name} could not be parked: {error}")
            await rig.close()
            if rig.leave_error:
                troubles.append(f"{name}: {rig.leave_error}")
        return troubles

    async def _rest_alone(self, rig: Rig, estimate: Array, finished: bool, aborted: bool) -> None:
        await rig.rest(estimate, finished=finished, disable=aborted)


class SharedPlant(SeparatePlants):
    """All owners step together along one line, all settle, and all read."""

    def __init__(self, loaded: LoadedRun, record: RunRecord, on_reading: Callable[[], None]) -> None:
        super().__init__(loaded, record, on_reading)
        self._run = loaded.run
        self._good_point: Array | None = None  # the latest that every agent could measure
        self._rested_in_step = False

    def recall(self, taken: Taken) -> None:
        for readings in zip(*taken, strict=False):
            if all(m.status == GOOD for m in readings):
                self._good_point = readings[0].point

    async def measure(self, probes: Sequence[Array], before: Sequence[int], taken: Taken) -> None:
        for point in probes[0][len(taken[0]) :]:
            numbers = [count + len(taken[0]) for count in before]
            readings = await self._probe(point, numbers)
            for own, measurement in zip(taken, readings, strict=True):
                own.append(measurement)
            self.recall([[measurement] for measurement in readings])
            self._on_reading()

    async def _probe(self, point: Array, numbers: list[int]) -> list[Measurement]:
        readings, unmeasurable = await self._read_at(point, numbers)
        if unmeasurable:
            if not self._learns_failures or self._good_point is None:
                raise unmeasurable
            _, down = await self._read_at(self._good_point, numbers, returning=True)
            if down:
                raise down
        return readings

    async def _read_at(
        self, point: Array, numbers: list[int], *, returning: bool = False
    ) -> tuple[list[Measurement], RigError | None]:
        """Each agent's reading, FAILED where it could not be had, and why the first could not."""
        rigs = self._rigs
        while True:
            origin = self._whole(point, await self._each(lambda rig: rig.locate()))
            held = self._whole(point, [rig.snap(point) for rig in rigs])
            failed = Measurement(held, math.nan, status=FAILED)
            async for waypoint in self._ramp(origin, held):
                _, unmeasurable = await self._sense([partial(rig.watch, waypoint, wait=False) for rig in rigs])
                if unmeasurable and not returning:  # the way back begins among points that cannot be measured
                    return [failed] * len(rigs), unmeasurable
            await asyncio.sleep(max(rig.settle_seconds for rig in rigs))
            reads = [partial(rig.read, held, number) for rig, number in zip(rigs, numbers, strict=True)]
            readings, unmeasurable = await self._sense(reads)
            if all(await self._each(Rig.has_held)):
                return [reading or failed for reading in readings], unmeasurable

    async def _ramp(self, origin: Array, target: Array) -> AsyncIterator[Array]:
        """Moves the plant, and pauses at each point on the way."""
        steps = max(rig.steps_to(target) for rig in self._rigs)
        for number in range(1, steps + 1):
            await self._each(partial(Rig.step, target=target, share=number / steps))
            if number < steps:
                await asyncio.sleep(max(rig.ramp_interval for rig in self._rigs))
                yield origin + number / steps * (target - origin)

    def _whole(self, point: Array, parts: Sequence[Array]) -> Array:
        """Each variable as its owner has it."""
        whole = point.copy()
        for rig, part in zip(self._rigs, parts, strict=True):
            whole[rig.owned] = part[rig.owned]
        return whole

    async def _each(self, act: Callable[[Rig], Awaitable[Outcome]]) -> list[Outcome]:
        """One after another, since Python sensors may share a model that threads would break."""
        outcomes = []
        for agent, rig in enumerate(self._rigs):
            with self._blaming(agent):
                outcomes.append(await act(rig))
        return outcomes

    async def _sense(
        self, reads: Sequence[Callable[[], Awaitable[Outcome]]]
    ) -> tuple[list[Outcome | None], RigError | None]:
        """A meter that cannot measure a point gives None, and does not keep another from seeing an abort there."""
        outcomes: list[Outcome | None] = []
        first = None
        for agent, read in enumerate(reads):
            with self._blaming(agent):
                try:
                    outcomes.append(await read())
                except UnmeasurableError as error:
                    outcomes.append(None)
                    first = first or RigError(agent, self._names[agent], error)
        return outcomes, first

    async def rest(self, estimates: Array, *, finished: bool, aborted: bool) -> list[str]:
        """In step while every owner answers. Otherwise each goes alone, and those that cannot are named."""
        rigs, answer = self._rigs, estimates[0]

        async def locate_owner(rig: Rig) -> Array:
            return await rig.locate(enable=False) if len(rig.owned) else answer

        for rig in () if finished else rigs:
            rig.hurry()
        with contextlib.suppress(RunError):
            origin = self._whole(answer, await self._each(locate_owner))
            target = self._whole(answer, [rig.resting_point(answer, finished=finished) for rig in rigs])
            async for _ in self._ramp(origin, target):
                pass  # no reading may keep equipment from its safe place
            self._rested_in_step = True
        return await super().rest(estimates, finished=finished, aborted=aborted)

    async def _rest_alone(self, rig: Rig, estimate: Array, finished: bool, aborted: bool) -> None:
        """An abort is a danger at hand, so then it parks whatever the constraints."""
        if self._run.constraints and len(rig.owned) and not (self._rested_in_step or aborted):
            here = await rig.locate(enable=False)
            wanted = rig.snap(rig.resting_point(estimate, finished=False))
            target = safe_target(self._run, rig.owned.tolist(), here, wanted)
            if not np.array_equal(target, wanted):
                await rig.stop_short(target)
                raise RunError(HELD_BACK)
            finished = False
        await super()._rest_alone(rig, estimate, finished, aborted)
