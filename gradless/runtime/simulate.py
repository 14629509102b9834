"""`gradless simulate`: the run file's own sensors, measured one after another in one process."""

import asyncio
import json
import time
from functools import partial
from pathlib import Path

import numpy as np

from gradless.loading import LoadedRun, load_run
from gradless.runtime.coordinator import method_for
from gradless.runtime.display import ShowProgress, conclude, progress_bar
from gradless.runtime.local_run import check_sensors
from gradless.runtime.logs import start_logging
from gradless.runtime.signals import on_signals
from gradless_agent.equipment.rig import AbortError, Rig, SensorError
from gradless_coordinator.record.reader import read_rounds
from gradless_coordinator.record.writer import RunRecord
from gradless_method.lockstep import Lockstep
from gradless_method.outcome import estimates_of, finish_message
from gradless_method.steps import Method, MethodError
from gradless_method.telemetry import Measurement, measurements_of
from gradless_schemas.errors import RunError
from gradless_schemas.folders import replace_file
from gradless_schemas.packing import Array
from gradless_schemas.records import Ending

POSITIONS = "positions.json"
_SECONDS_BETWEEN_BREATHS = 0.1


class _Positions:
    """The last point applied to each device, so that `max_step` holds across a restart."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / POSITIONS
        self._points: dict[str, list[float]] = json.loads(self._path.read_bytes()) if self._path.exists() else {}

    def get(self, name: str) -> Array | None:
        return np.array(self._points[name]) if name in self._points else None

    def set(self, name: str, point: Array) -> None:
        self._points[name] = point.tolist()
        replace_file(self._path, json.dumps(self._points).encode())


class _Simulation:
    def __init__(self, loaded: LoadedRun, method: Method, record: RunRecord) -> None:
        self._method, self._record, self._deadline = method, record, loaded.run.deadline
        positions = _Positions(record.folder)
        self._rigs = {
            name: Rig(
                loaded.run,
                loaded.problem,
                name,
                loaded.folder,
                position=positions.get(name),
                on_move=partial(positions.set, name),
            )
            for name in loaded.run.agents
        }
        self._simulator = Lockstep(method)

    async def run(self, show: ShowProgress) -> tuple[Ending, str]:
        rounds = asyncio.create_task(self._run_rounds(show))
        on_signals(lambda signal: rounds.cancel(f"stopped by {signal}"))
        ending: tuple[Ending, str] = "failed", "the run broke off"
        try:
            async with asyncio.timeout(self._deadline):
                await rounds
            ending = "finished", finish_message(self._method, self._record.last)
        except asyncio.CancelledError as cancelled:
            ending = "stopped", str(cancelled)
        except TimeoutError:
            ending = "deadline", f"the deadline of {self._deadline:g} s has passed"
        except (MethodError, _SensorFailureError) as error:
            ending = "failed", str(error)
        finally:
            unparked = await self._rest(finished=ending[0] == "finished")
        return ("failed", "; ".join([ending[1], *unparked])) if unparked else ending

    async def _run_rounds(self, show: ShowProgress) -> None:
        record, simulator = self._record, self._simulator
        for stored in read_rounds(record.folder):
            simulator.advance([measurements_of(report) for report in stored.reports])
        breathed = time.monotonic()
        while record.rounds < record.header.total_rounds and not (record.last and record.last[0].converged):
            taken = [await self._measure(agent, name) for agent, name in enumerate(self._rigs)]
            simulator.advance(taken)
            record.add_round(simulator.reports(taken))
            if time.monotonic() - breathed >= _SECONDS_BETWEEN_BREATHS:
                show(record.rounds, "")
                await asyncio.sleep(0)
                breathed = time.monotonic()

    async def _measure(self, agent: int, name: str) -> list[Measurement]:
        rig, first = self._rigs[name], self._record.measurements[agent]
        try:
            return [await rig.measure(point, first + i) for i, point in enumerate(self._simulator.probes(agent))]
        except (SensorError, AbortError) as error:
            raise _SensorFailureError(f"{name}: {error}") from error

    async def _rest(self, finished: bool) -> list[str]:
        unparked = []
        estimates = estimates_of(self._method.problem, self._record.last)
        for (name, rig), estimate in zip(self._rigs.items(), estimates, strict=True):
            if not finished:
                rig.hurry()
            try:
                await rig.rest(estimate, finished=finished)
            except RunError as error:
                unparked.append(f"the device of {name} could not be parked: {error}")
            await rig.close()
        return unparked


class _SensorFailureError(RunError):
    """With no operator to resume it, a simulation fails where a run would pause."""


async def run_simulation(file: Path, out: Path, as_json: bool) -> None:
    start_logging(as_json)
    loaded = load_run(file)
    check_sensors(loaded)
    method = method_for(loaded, out)
    record = RunRecord(out, loaded.run, method, simulated=True)
    try:
        simulation = _Simulation(loaded, method, record)
        record.write_result()
        with progress_bar(record.header.total_rounds, as_json) as show:
            status, message = await simulation.run(show)
        record.add_event(status, message, "error" if status == "failed" else "info")
        result = record.write_result(status, message)
    finally:
        record.close()
    conclude(result, record.header, out, as_json)
