"""`gradless simulate`: the run file's own sensors, measured one after another in one process."""

import asyncio
import math
import time
from pathlib import Path

from gradless.loading import LoadedRun, load_method, load_run, naming
from gradless.runtime.collector import end_start_up
from gradless.runtime.display import conclude
from gradless.runtime.logs import start_logging
from gradless.runtime.progress import ShowProgress, progress_bar
from gradless.runtime.signals import on_signals
from gradless.runtime.simulated_plants import RigError, SeparatePlants, SharedPlant
from gradless_agent.equipment.joint_batch import JointRound
from gradless_agent.equipment.rig import AbortError, check_sensor
from gradless_coordinator.record.reader import read_rounds
from gradless_coordinator.record.unrecorded import UNFINISHED, unfinished_round
from gradless_coordinator.record.writer import RunRecord, stored_tuning
from gradless_method.lockstep import Lockstep, StackedLockstep
from gradless_method.outcome import closing_reports, ending_of, estimates_of
from gradless_method.steps import MethodError
from gradless_method.telemetry import Measurement, measurements_of
from gradless_schemas.folders import replace_file
from gradless_schemas.framelog import frame
from gradless_schemas.packing import pack, to_array
from gradless_schemas.records import ABORTED, Ending, RoundRecord

_YIELD_SECONDS = 0.1  # signals and the equipment's watchdogs need the event loop to turn
_SYNC_SECONDS = 0.5
_RESULT_SECONDS = 10.0


class _Simulation:
    def __init__(self, loaded: LoadedRun, record: RunRecord) -> None:
        self._record, self._deadline = record, loaded.run.deadline
        self._agents = range(len(loaded.run.agents))
        kind = SharedPlant if loaded.problem.shared else SeparatePlants
        self._plant = kind(loaded, record, self._save_slow_round)
        self._taken = unfinished_round(record.folder, record.header, record.rounds)  # of the round in hand
        self._yielded = self._synced = self._saved = self._result_written = time.monotonic()
        self._aborted = False
        self.mendable = False

    async def run(self, show: ShowProgress) -> tuple[Ending, str]:
        rounds = asyncio.create_task(self._run_rounds(show))
        on_signals(lambda signal: rounds.cancel(f"stopped by {signal}"))
        record = self._record
        ending: tuple[Ending, str] = "failed", "the run broke off"
        try:
            async with asyncio.timeout(self._deadline):
                await rounds
            ending = ending_of(record.method, record.last)
        except asyncio.CancelledError as cancelled:
            ending = "stopped", str(cancelled)
        except TimeoutError:
            ending = "deadline", f"the deadline of {self._deadline:g} s has passed"
        except MethodError as error:
            ending = "failed", str(error)
        except RigError as error:
            ending, self.mendable = ("failed", str(error)), True
            if isinstance(error.cause, AbortError):
                self._aborted = True
                self._taken[error.agent].append(Measurement(error.cause.point, math.nan, status=ABORTED))
        finally:
            try:
                self._save_unfinished()
            finally:
                estimates = estimates_of(record.problem, record.last)
                troubles = await self._plant.rest(estimates, finished=ending[0] == "finished", aborted=self._aborted)
        self._begin_epoch_if_due()
        self.mendable |= bool(troubles)
        return ("failed", "; ".join([ending[1], *troubles])) if troubles else ending

    def _begin_epoch_if_due(self) -> None:
        record = self._record
        for name, own in zip(record.header.agents, self._taken, strict=True):
            if own and own[-1].status == ABORTED:
                record.require_epoch(f"{name} passed an abort threshold")
        if record.epoch_due:
            record.begin_epoch(self._taken)
            self._taken = [[] for _ in self._agents]
            self._save_unfinished()

    async def _run_rounds(self, show: ShowProgress) -> None:
        record = self._record
        self._begin_epoch_if_due()
        if record.complete:
            return
        lockstep = await self._replay()
        while not record.complete:
            if not (isinstance(lockstep, StackedLockstep) and await self._run_round_jointly(lockstep)):
                await self._run_round(lockstep)
            now = self._saved = time.monotonic()
            if now - self._yielded >= _YIELD_SECONDS:
                show(record.rounds, "")
                self._store(now)
                await self._yield()

    async def _run_round(self, lockstep: Lockstep) -> None:
        record, taken = self._record, self._taken
        await self._plant.measure([lockstep.probes(agent) for agent in self._agents], record.measurements, taken)
        if self._plant.is_equipment:  # fitting every agent's model can take longer than a watchdog waits
            await asyncio.to_thread(lockstep.advance, taken)
        else:
            lockstep.advance(taken)
        record.add_round(lockstep.reports(taken))
        self._taken = [[] for _ in self._agents]

    async def _run_round_jointly(self, lockstep: StackedLockstep) -> bool:
        """On arrays, with no object for a reading or a report. False if `_run_round` must finish the round."""
        if any(self._taken):
            return False
        round = JointRound(lockstep.all_probes())
        try:
            await self._plant.measure_jointly(round, self._record.measurements)
            if round.is_whole:
                costs, seconds = round.arrays()
                lockstep.advance_all(round.points, costs)
                self._record.add_plain_round(lockstep.plain_reports(round.points, costs, seconds))
                return True
        except BaseException:
            self._taken = round.measurements()
            raise
        if round.costs:
            self._taken = round.measurements()
            self._save_slow_round()
        return False

    async def _replay(self) -> Lockstep:
        """The steps as the epoch's recorded rounds left them."""
        record, first = self._record, self._record.epoch.round
        priors = [record.prior(agent) for agent in self._agents] if record.has_priors else None
        lockstep = Lockstep(record.method, priors)
        if priors and priors[0].eras:  # until this run has a good reading, the earlier answer stands for one
            answer = record.problem.feasible.project(to_array(priors[0].estimate))
            self._plant.recall([[Measurement(answer, 0.0)]] * len(priors))
        for stored in read_rounds(record.folder, lambda round: round >= first or record.method.learns_failures):
            taken = [measurements_of(report) for report in stored.reports]
            self._plant.recall(taken)
            if stored.round >= first:
                lockstep.advance(taken)
            if time.monotonic() - self._yielded >= _YIELD_SECONDS:
                await self._yield()
        self._plant.recall(self._taken)
        return lockstep

    async def _yield(self) -> None:
        await asyncio.sleep(0)
        self._yielded = time.monotonic()

    def _store(self, now: float) -> None:
        if now - self._result_written >= _RESULT_SECONDS:
            self._record.write_result()
            self._result_written = now
        elif now - self._synced >= _SYNC_SECONDS:
            self._record.sync()
            self._synced = now

    def _save_slow_round(self) -> None:
        """So that a kill costs only the reading in flight, and quick ones just before it."""
        if time.monotonic() - self._saved >= _YIELD_SECONDS:
            self._save_unfinished()

    def _save_unfinished(self) -> None:
        record = self._record
        record.sync()
        if any(self._taken):
            reports = closing_reports(record.problem, record.rounds, self._taken, [])
            stored = RoundRecord(round=record.rounds, time=time.time(), reports=reports)
            replace_file(record.folder / UNFINISHED, frame(pack(stored)))
        else:
            (record.folder / UNFINISHED).unlink(missing_ok=True)
        self._saved = time.monotonic()


async def run_simulation(file: Path, out: Path, as_json: bool, from_folder: Path | None = None) -> None:
    start_logging(as_json)
    loaded = load_run(file)
    with naming(loaded.path):
        for name in loaded.run.agents:
            check_sensor(loaded.run, name, loaded.folder)
    method = load_method(loaded, stored_tuning(out, loaded.run, loaded.problem))
    record = RunRecord(out, loaded.run, method, simulated=True, from_folder=from_folder)
    try:
        simulation = _Simulation(loaded, record)
        record.write_result()
        end_start_up()
        with progress_bar(lambda: record.header.total_rounds, as_json) as show:
            status, message = await simulation.run(show)
        record.add_event(status, message, "error" if status == "failed" else "info")
        result = record.write_result(status, message, mendable=simulation.mendable)
    finally:
        record.close()
    conclude(result, record.header, out, as_json)
