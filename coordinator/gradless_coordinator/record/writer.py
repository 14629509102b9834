"""Writing a run folder."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from gradless_coordinator.record.header import (
    describe_epoch,
    describe_run,
    has_budget_of,
    refuse_changes,
    refuse_other_sensor,
    why_outdated,
)
from gradless_coordinator.record.inheritance import inherited_resting, load_inheritance, save_inheritance, source_for
from gradless_coordinator.record.priors import describe_reuse, epoch_priors
from gradless_coordinator.record.reader import (
    EVENTS,
    HEADER,
    HISTORY,
    PROGRESS,
    RESULT,
    decode_round,
    encode_round,
    has_begun,
    read_document,
    read_events,
    read_header,
    reading,
)
from gradless_method.identity import models_readings, problem_identity
from gradless_method.outcome import closing_reports, make_result
from gradless_method.problem import Problem
from gradless_method.registry import method_class
from gradless_method.steps import Method, Origin, Tuning
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.folders import FolderLock, StorageError, replace_file
from gradless_schemas.framelog import FrameWriter, read_frames
from gradless_schemas.meter import Meter
from gradless_schemas.packing import pack_fields
from gradless_schemas.records import (
    RUN_FORMAT,
    Document,
    Ending,
    Epoch,
    Event,
    Level,
    Prior,
    Progress,
    Report,
    RoundRecord,
    RunResult,
    Source,
)
from gradless_schemas.runfile import RunFile

_RECENT_EVENTS = 50
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}

log = logging.getLogger("gradless")


def stored_tuning(folder: Path, run: RunFile, problem: Problem) -> Tuning | None:
    """A resumed run keeps the constants that it began with, unless the method has been revised."""
    header = read_header(folder) if has_begun(folder) else None
    if header is None or header.problem != problem_identity(run, problem):
        return None
    return header.tuning if header.epochs[-1].revision == method_class(run.method.name).revision else None


class RunRecord:
    """Opens or makes the folder. Anything that does not fit is refused before a byte is changed.

    An older format is migrated by replacing run.json, and the history is never rewritten.
    """

    def __init__(
        self, folder: Path, run: RunFile, method: Method, *, simulated: bool, from_folder: Path | None = None
    ) -> None:
        self.folder, self.method, self.problem = folder, method, method.problem
        self.rounds = 0
        self._last: list[Report] | bytes = []  # the latest round's reports, or that round as it was stored
        self.measurements = [0] * len(run.agents)
        self.progress = Progress(measurements=list(self.measurements))
        self.header = describe_run(run, method, simulated)
        self._priors: list[Prior] = []
        self._outdated: str | None = None  # not stored, since undoing a change of the run file ends it
        self._closed = False  # the last round closes an epoch
        if not (folder / HEADER).exists() and any((folder / name).exists() for name in (HISTORY, RESULT)):
            raise InputError(f"{folder} holds results but no {HEADER}, so it cannot be resumed. Choose another folder")
        inheritance = source_for(folder, from_folder, self.header)
        self._lock = FolderLock(folder)
        try:
            length = self._resume() if has_begun(folder) else 0
            if inheritance and not has_begun(folder):
                save_inheritance(folder, inheritance)
                self.header.source = Source(folder=inheritance.folder, run=inheritance.run)
                self.progress.resting = inherited_resting(inheritance, self.header)
                self._write(PROGRESS, self.progress)
            self._write(HEADER, self.header)
            self._history = FrameWriter(folder / HISTORY, length)
        except BaseException:
            self._lock.release()
            raise
        self.synced_rounds = self.rounds
        self.events = deque(read_events(folder), maxlen=_RECENT_EVENTS)
        if self._closed and self.epoch.round < self.rounds:  # a kill came between the closing round and run.json
            self._open_epoch()
        self._announce_reuse()

    def _resume(self) -> int:
        stored, header = read_header(self.folder), self.header
        refuse_changes(self.folder, stored, header)
        if stored.source:
            load_inheritance(self.folder)
        length = self._read_on()
        known = header.sensors
        sensors = [(name, header.meters[name], known[name], header.sensor_keys[name]) for name in known]
        kept = ("run", "created", "sensors", "sensor_keys", "meters", "epochs", "epoch_due", "source", "total_rounds")
        self.header = header.model_copy(update={key: getattr(stored, key) for key in kept})
        self.method = self._method_from(self.origin)
        self._take_up_budget()
        for sensor in sensors:
            self._take_up_sensor(*sensor)
        return length

    def _read_on(self) -> int:
        """Count the rounds since the progress was saved. Returns the length of the history's whole rounds."""
        if (self.folder / PROGRESS).exists():
            self.progress = read_document(self.folder / PROGRESS, Progress)
            self.progress.format = RUN_FORMAT
        self.rounds, self.measurements = self.progress.rounds, list(self.progress.measurements)
        length, path = self.progress.last_offset, self.folder / HISTORY
        # Reading starts at the last round that was counted, to have its reports.
        with reading(self.folder):
            for payload, end in read_frames(path, length) if path.exists() else ():
                record = decode_round(payload)
                if record.round == self.rounds:
                    self._count([report.values for report in record.reports], length)
                self._last, self._closed, length = record.reports, record.closing, end
        if (self.rounds and not self.last) or self.rounds < read_header(self.folder).epochs[-1].round:
            raise InputError(f"{path} has lost rounds that were on disk. Restore it, or start again in a new folder")
        return length

    def _take_up_budget(self) -> None:
        """A run that spent its own budget stays finished, whatever has become of the method since."""
        header, method, problem = self.header, self.method, self.problem
        spent = max(self.measurements)
        if has_budget_of(self.epoch, method):
            if self.rounds >= header.total_rounds:
                return
        elif self.rounds > (problem.rounds or self.rounds) or spent > (problem.measurements or spent):
            raise InputError(
                f"{self.folder} already holds {self.rounds} rounds and {spent} measurements, which is more than the "
                "run file's budget allows. Raise the budget, or choose another folder"
            )
        if outdated := why_outdated(self.epoch, method):
            self._outdated = None if self._converged else outdated
        else:
            header.epochs[-1] = describe_epoch(method, self.epoch.number, self.epoch.reason)
            header.total_rounds = max(method.total_rounds(), self.rounds)

    @property
    def epoch(self) -> Epoch:
        return self.header.epochs[-1]

    @property
    def origin(self) -> Origin:
        return Origin(self.epoch.round, self.epoch.spent, max(self.header.reused.values(), default=0))

    @property
    def epoch_due(self) -> str | None:
        """Why an epoch must begin before another round does."""
        return self.header.epoch_due or self._outdated

    @property
    def complete(self) -> bool:
        return not self.epoch_due and (self.rounds >= self.header.total_rounds or self._converged)

    @property
    def _converged(self) -> bool:
        return isinstance(self._last, list) and bool(self._last) and self._last[0].converged

    @property
    def last(self) -> list[Report]:
        """The latest round's reports."""
        if isinstance(self._last, bytes):
            self._last = decode_round(self._last).reports
        return self._last

    def _method_from(self, origin: Origin) -> Method:
        method = self.method
        return method if method.origin == origin else type(method)(self.problem, method.tuning, origin)

    def require_epoch(self, reason: str) -> None:
        if not (self.complete or self.header.epoch_due):
            self.header.epoch_due = reason
            self._write(HEADER, self.header)

    def begin_epoch(self, leftovers: Sequence[Sequence[Measurement]], closes: int | None = None) -> RoundRecord | None:
        """End the epoch, unless `closes` names another. Returns the closing round, if any agent had leftovers.

        That round is the commit: a record that ends with one opens in the next epoch.
        """
        if closes not in (None, self.epoch.number):
            return None
        closing = None
        if any(leftovers):
            closing = self.add_round(closing_reports(self.problem, self.rounds, leftovers, self.last), closing=True)
        self._open_epoch()
        return closing

    def _open_epoch(self) -> None:
        self.sync()
        header, reason = self.header, self.epoch_due or "a round was left unfinished"
        self.method = self._method_from(self.origin._replace(round=self.rounds, spent=max(self.measurements)))
        header.epochs.append(describe_epoch(self.method, self.epoch.number + 1, reason))
        header.total_rounds, header.epoch_due = max(self.method.total_rounds(), self.rounds), None
        self._priors, self._outdated = [], None
        self._write(HEADER, header)
        self.add_event("epoch", f"from round {self.rounds} on, the search goes on from the readings so far: {reason}")

    @property
    def has_priors(self) -> bool:
        """Whether the epoch begins with `steps.resume`."""
        return bool(self.epoch.number or self.header.source)

    @property
    def priors_ready(self) -> bool:
        """Which old readings are kept depends on every agent's sensor."""
        return not self.header.source or len(self.header.sensors) == len(self.header.agents)

    def prior(self, agent: int) -> Prior:
        if not self._priors:
            self._priors = epoch_priors(self.folder, self.header, self.problem)
        return self._priors[agent]

    def note_agent(self, name: str, meter: Meter, sensor: str) -> None:
        """What an agent says of its sensor. Raises InputError if the run's readings are of another."""
        if (self.header.meters.get(name), self.header.sensors.get(name)) != (meter, sensor):
            self._take_up_sensor(name, meter, sensor, None)
            self._write(HEADER, self.header)
            self._announce_reuse()

    def _take_up_sensor(self, name: str, meter: Meter, sensor: str, keys: dict[str, str] | None) -> None:
        header = self.header
        if self.rounds:  # until then, a sensor that never worked can be mended
            refuse_other_sensor(self.folder, header, name, meter, sensor, keys)
        if (header.meters.get(name, meter), header.sensors.get(name, sensor)) != (meter, sensor):
            self._priors = []
            if header.source and not self.rounds:
                header.source.reused = None
            if self.progress.started and models_readings(header.method_name) and not self.complete:
                header.epoch_due = header.epoch_due or f"the sensor settings of {name} have changed"
        if keys is not None:
            header.sensor_keys[name] = keys
        elif header.sensors.get(name) != sensor:
            header.sensor_keys.pop(name, None)
        header.meters[name], header.sensors[name] = meter, sensor

    def _announce_reuse(self) -> None:
        source = self.header.source
        if source and source.reused is None and self.priors_ready:
            source.reused, text = describe_reuse(self.folder, self.header)
            self.method = self._method_from(self.origin)
            self.add_event("reused", text, "info" if all(source.reused.values()) else "warning")
            self._write(HEADER, self.header)

    def _count(self, values: Sequence[bytes], offset: int) -> None:
        """`values` are those of a round's reports."""
        self.rounds += 1
        for agent, own in enumerate(values):
            self.measurements[agent] += len(own) // 8
        self._last_offset = offset

    def add_round(self, reports: list[Report], *, closing: bool = False) -> RoundRecord:
        record = RoundRecord(round=self.rounds, time=time.time(), reports=reports, closing=closing)
        self._append(encode_round(record), [report.values for report in reports])
        self._last = reports
        return record

    def add_plain_round(self, reports: list[dict[str, Any]]) -> None:
        """From the fields of reports that this process made, and of which none has converged."""
        stored = pack_fields({"round": self.rounds, "time": time.time(), "reports": reports})
        self._append(stored, [report["values"] for report in reports])
        self._last = stored

    def _append(self, stored: bytes, values: Sequence[bytes]) -> None:
        offset = self._history.length
        self._history.append(stored)
        self._history.flush()
        self._count(values, offset)

    def sync(self) -> None:
        self._history.sync()
        self.synced_rounds = self.rounds

    def save_progress(self) -> None:
        self.sync()
        if self.rounds > self.progress.rounds:
            self.progress.rounds, self.progress.last_offset = self.rounds, self._last_offset
            self.progress.measurements = list(self.measurements)
        self._write(PROGRESS, self.progress)

    def add_event(self, kind: str, text: str, level: Level = "info", agent: str | None = None) -> None:
        event = Event(time=time.time(), round=self.rounds, kind=kind, level=level, agent=agent, text=text)
        log.log(_LEVELS[level], text, extra={"kind": kind, "agent": agent, "round": self.rounds})
        self.events.append(event)
        try:
            with (self.folder / EVENTS).open("ab+") as file:
                file.seek(max(file.tell() - 1, 0))
                torn = file.read(1) not in (b"", b"\n")
                file.write(b"\n" * torn + event.model_dump_json().encode() + b"\n")
        except OSError as error:
            raise StorageError(self.folder / EVENTS, error) from error

    def write_result(
        self,
        status: Ending | Literal["running"] = "running",
        message: str = "the run has not ended",
        *,
        mendable: bool = False,
    ) -> RunResult:
        """`mendable` is for a failure that lies outside the run, such as a sensor's."""
        self.save_progress()
        result = make_result(self.problem, self.last, self.measurements, status, message, self.header.all_meters())
        result.resumable = mendable or result.status not in ("finished", "failed")
        result.reused = self.header.reused
        self._write(RESULT, result)
        return result

    def _write(self, name: str, document: Document) -> None:
        replace_file(self.folder / name, document.model_dump_json(indent=1).encode() + b"\n")

    def close(self) -> None:
        self._history.close()
        self._lock.release()
