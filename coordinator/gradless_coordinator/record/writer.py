"""Writing a run folder."""

import logging
import secrets
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from gradless_coordinator.record.reader import (
    EVENTS,
    HEADER,
    HISTORY,
    RESULT,
    decode_round,
    read_document,
    read_events,
    read_header,
)
from gradless_method.identity import differences, problem_identity, sensor_identities
from gradless_method.outcome import make_result
from gradless_method.problem import Problem
from gradless_method.steps import Method, Tuning
from gradless_schemas.errors import InputError
from gradless_schemas.folders import FolderLock, StorageError, replace_file
from gradless_schemas.framelog import FrameWriter, read_frames
from gradless_schemas.packing import pack
from gradless_schemas.records import (
    Document,
    Ending,
    Event,
    Level,
    Progress,
    Report,
    RoundRecord,
    RunHeader,
    RunResult,
)
from gradless_schemas.runfile import RunFile

PROGRESS = "progress.json"
_RECENT_EVENTS = 50
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}

log = logging.getLogger("gradless")


def _holds_rounds(folder: Path) -> bool:
    return (folder / HISTORY).is_file() and (folder / HISTORY).stat().st_size > 0


def _has_begun(folder: Path) -> bool:
    """Until a round is released the folder holds nothing of worth, and may be used for a changed run file."""
    if not (folder / HEADER).is_file():
        return False
    read_header(folder)
    return _holds_rounds(folder) or (
        (folder / PROGRESS).exists() and read_document(folder / PROGRESS, Progress).started
    )


def stored_tuning(folder: Path, run: RunFile, problem: Problem) -> Tuning | None:
    """A resumed run keeps the constants that it began with."""
    header = read_header(folder) if _has_begun(folder) else None
    return header.tuning if header and header.problem == problem_identity(run, problem) else None


class RunRecord:
    """Opens or makes the folder. Anything that does not fit is refused before a byte is changed."""

    def __init__(self, folder: Path, run: RunFile, method: Method, *, simulated: bool) -> None:
        self.folder = folder
        self.problem = method.problem
        self.rounds = 0
        self.last: list[Report] = []
        self.measurements = [0] * len(run.agents)
        self.progress = Progress(measurements=list(self.measurements))
        if not (folder / HEADER).exists() and any((folder / name).exists() for name in (HISTORY, RESULT)):
            raise InputError(f"{folder} holds results but no {HEADER}, so it cannot be resumed. Choose another folder")
        self._lock = FolderLock(folder)
        try:
            self.header = _describe(run, method, simulated)
            length = self._resume() if _has_begun(folder) else 0
            self._write(HEADER, self.header)
            self._history = FrameWriter(folder / HISTORY, length)
        except BaseException:
            self._lock.release()
            raise
        self.synced_rounds = self.rounds
        self.events = deque(read_events(folder), maxlen=_RECENT_EVENTS)

    def _resume(self) -> int:
        stored, header = read_header(self.folder), self.header
        if (self.folder / PROGRESS).exists():
            self.progress = read_document(self.folder / PROGRESS, Progress)
        if not _holds_rounds(self.folder):
            stored.sensors = {}  # so that a sensor that never worked can be mended
        _refuse_changes(self.folder, stored, header)
        header.run, header.created = stored.run, stored.created
        header.sensors = stored.sensors | header.sensors
        self.rounds, self.measurements = self.progress.rounds, list(self.progress.measurements)
        length, path = self.progress.last_offset, self.folder / HISTORY
        # Reading starts at the last round that was counted, to have its reports.
        for payload, end in read_frames(path, length) if path.exists() else ():
            record = decode_round(payload)
            if record.round == self.rounds:
                self._count(record.reports, length)
            self.last, length = record.reports, end
        if self.rounds and not self.last:
            raise InputError(f"{path} has lost rounds that were on disk. Restore it, or start again in a new folder")
        if header.total_rounds < self.rounds:
            raise InputError(
                f"{self.folder} already holds {self.rounds} rounds, and the run file's budget allows only "
                f"{header.total_rounds}. Raise the budget, or choose another folder"
            )
        return length

    def _count(self, reports: Sequence[Report], offset: int) -> None:
        self.rounds += 1
        for agent, report in enumerate(reports):
            self.measurements[agent] += len(report.values) // 8
        self._last_offset = offset

    def add_round(self, reports: list[Report]) -> RoundRecord:
        record = RoundRecord(round=self.rounds, time=time.time(), reports=reports)
        offset = self._history.length
        self._history.append(pack(record))
        self._history.flush()
        self._count(reports, offset)
        self.last = reports
        return record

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
        self, status: Ending | Literal["running"] = "running", message: str = "the run has not ended"
    ) -> RunResult:
        self.save_progress()
        result = make_result(self.problem, self.last, self.measurements, status, message)
        self._write(RESULT, result)
        return result

    def _write(self, name: str, document: Document) -> None:
        replace_file(self.folder / name, document.model_dump_json(indent=1).encode() + b"\n")

    def close(self) -> None:
        self._history.close()
        self._lock.release()


def _describe(run: RunFile, method: Method, simulated: bool) -> RunHeader:
    problem = method.problem
    names = problem.graph.names
    return RunHeader(
        run=secrets.token_hex(8),
        created=time.time(),
        simulated=simulated,
        problem=problem_identity(run, problem),
        sensors=sensor_identities(run),
        tuning=method.tuning,
        settings=run.model_dump(mode="json", exclude_none=True, exclude={"agents": {"__all__": {"sensor"}}}),
        agents=list(names),
        edges=[(names[sender], names[receiver]) for sender, receiver in problem.graph.edges],
        variables=list(problem.variables),
        units=[variable.unit for variable in run.variables.values()],
        start=problem.start.tolist(),
        total_rounds=method.total_rounds(),
    )


def _refuse_changes(folder: Path, stored: RunHeader, header: RunHeader) -> None:
    changed = differences(stored.problem, header.problem) or ", ".join(
        f"the sensor of {name}" for name, sensor in header.sensors.items() if stored.sensors.get(name, sensor) != sensor
    )
    if changed:
        raise InputError(
            f"{folder} holds a run of another problem: the run file differs in {changed}. "
            "Only the budget may be raised. Undo the change, or choose another folder"
        )
    if stored.simulated != header.simulated:
        made_by = "`gradless simulate`" if stored.simulated else "agent daemons"
        raise InputError(f"{folder} holds a run made by {made_by}. Go on with it that way, or choose another folder")
