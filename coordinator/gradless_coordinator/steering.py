"""Pauses, alarms and endings: what an operator or an event has decided about the run. No sockets and no clock."""

from gradless_coordinator.record.reader import read_result
from gradless_coordinator.record.writer import RunRecord
from gradless_schemas.records import Ending, Level, RunResult
from gradless_schemas.status import Action
from gradless_schemas.wire import Heartbeat, Mode

_STOPPED = "stopped by the operator"
_ENDINGS: dict[Ending, tuple[Mode, Level]] = {
    "finished": ("finish", "info"),
    "stopped": ("stop", "info"),
    "deadline": ("stop", "warning"),
    "failed": ("fail", "error"),
}


class Steering:
    def __init__(self, record: RunRecord, *, deployed: bool) -> None:
        """A `deployed` coordinator is started by a service manager, so its start is nobody's word to go on."""
        self._record, self._deployed = record, deployed
        self.ending: tuple[Ending, str] | None = None
        self.keeps_agents = False  # they park and wait for the next coordinator, and do not exit
        self.alarmed = False
        self._mendable = False
        before = read_result(record.folder) if deployed and not record.progress.paused else None
        if before and (before.status == "deadline" or before.message == _STOPPED):
            record.progress.paused = f"{before.message}. It stays at rest until `gradless resume`"
            record.save_progress()
            record.add_event("pause", record.progress.paused)

    @property
    def mode(self) -> Mode | None:
        """None while nothing has been decided."""
        if self.ending:
            return "pause" if self.keeps_agents else _ENDINGS[self.ending[0]][0]
        if self._record.progress.paused:
            return "abort" if self.alarmed else "pause"
        return None

    def alarm(self, heartbeat: Heartbeat) -> None:
        if self.alarmed or self.ending or heartbeat.activity not in ("aborted", "unlocated"):
            return
        name, record = heartbeat.name, self._record
        if heartbeat.activity == "aborted":
            text = f"{name} passed its abort threshold: {heartbeat.detail}. Every device is parked until you resume"
        else:
            text = (
                f"{name} has rejoined and cannot read back where its equipment is, so its first write might exceed "
                f"max_step. Put the equipment at {heartbeat.detail} by hand, then `gradless resume`"
            )
        self.alarmed, record.progress.paused = True, text
        record.save_progress()
        record.add_event("abort" if heartbeat.activity == "aborted" else "pause", text, "error", name)

    def command(self, action: Action) -> str:
        """Carry out an operator's command, and say what happened."""
        progress = self._record.progress
        if self.ending:
            return f"the run has ended: {self.ending[1]}{self._way_on() if action == 'resume' else ''}"
        if action == "stop":
            self.end("stopped", _STOPPED)
            return "the run is stopping"
        if action == "pause" and not progress.paused:
            progress.paused = "paused by the operator"
        elif action == "resume" and progress.paused:
            progress.paused, self.alarmed = None, False
            progress.resumes += 1
        else:
            return "the run is paused" if progress.paused else "the run is not paused"
        self._record.save_progress()
        self._record.add_event(action, progress.paused or "resumed by the operator")
        return "the run is paused" if progress.paused else "the run goes on"

    def _way_on(self) -> str:
        again = "start the coordinator and every agent again with the same commands"
        if self._record.complete:
            return f". To go on, raise the budget on every machine, and {again}"
        stays = self._deployed and self.ending is not None and self.ending[0] != "failed"
        return f". To go on, {again}{', and then `gradless resume`' * stays}"

    def end(
        self,
        status: Ending,
        message: str,
        *,
        keep_agents: bool = False,
        mendable: bool = False,
        event: str | None = None,
    ) -> None:
        """A `mendable` failure has a cause outside the run. `event` is logged in place of the message."""
        if self.ending:
            return
        self.ending, self.keeps_agents, self._mendable = (status, message), keep_agents, mendable
        if not (keep_agents or self._deployed):
            self._record.progress.paused = None  # an alarm outlasts this, since the agent's journal holds it
        self.write_result()
        self._record.add_event(status, event or message, _ENDINGS[status][1])

    def write_result(self) -> RunResult:
        if self.ending is None:
            return self._record.write_result()
        return self._record.write_result(*self.ending, mendable=self._mendable)
