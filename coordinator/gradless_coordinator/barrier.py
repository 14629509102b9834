"""When rounds are released, and when the run waits, pauses or ends. No sockets and no clock."""

from collections.abc import Callable

from gradless_coordinator.membership import LOST_SECONDS, Member, Membership, list_names
from gradless_coordinator.record.writer import RunRecord
from gradless_method.outcome import finish_message
from gradless_method.steps import Method
from gradless_schemas.records import Ending, Level, Report, RoundRecord
from gradless_schemas.runfile import RunFile
from gradless_schemas.status import Action, RunState
from gradless_schemas.wire import MAX_UNSETTLED_ROUNDS, Mode, Release

SYNC_SECONDS = 0.5
RESULT_SECONDS = 10.0
# An agent that had finished before this coordinator restarted may have gone home.
FAREWELL_SECONDS = 30.0
_ENDINGS: dict[Ending, tuple[Mode, Level]] = {
    "finished": ("finish", "info"),
    "stopped": ("stop", "info"),
    "deadline": ("stop", "warning"),
    "failed": ("fail", "error"),
}


class Barrier:
    def __init__(self, run: RunFile, method: Method, record: RunRecord, life: str, now: float) -> None:
        self.record = record
        self.seats = Membership(record.header.agents)
        self.total = record.header.total_rounds
        self.on_round: Callable[[RoundRecord], object] = lambda _: None
        self.ending: tuple[Ending, str] | None = None
        self.wake_at: float | None = None  # when the pace lets the next round go
        self.upto = self.settled = 0
        self._method, self._life = method, life
        self._window, self._pace, self._deadline = run.network.window, run.pace, run.deadline
        self._began = self._synced = self._result_written = now
        self._paced_until = self._wake_asked = now
        self._serial = 0
        self._mode: Mode = "hold"
        self._announced: tuple[Mode, int, int] = (self._mode, 0, 0)
        self.note = ""  # the state's message, as of the last review
        self._withdrawing = self._assembled = self._aborted = False
        self._finished_before = self.complete and record.progress.finished_at == record.rounds
        if self._finished_before:
            self.ending = "finished", finish_message(method, record.last)
            self._choose_mode()

    @property
    def complete(self) -> bool:
        return self.record.rounds >= self.total or bool(self.record.last and self.record.last[0].converged)

    def state(self) -> tuple[RunState, str]:
        if self.ending:
            return self.ending
        if paused := self.record.progress.paused:
            return "paused", paused
        if absent := self._unready():
            return "waiting" if self._assembled else "joining", f"waiting for {list_names(absent)}"
        if troubled := self.seats.troubled():
            cause = troubled[0].beat.detail if troubled[0].beat else ""
            return "waiting", f"waiting for the sensor of {list_names([seat.name for seat in troubled])}: {cause}"
        return "running", "running"

    def _unready(self) -> list[str]:
        run = self.record.header.run
        return [seat.name for seat in self.seats.all if not (seat.present and seat.beat and seat.beat.run == run)]

    def yet_to_report(self) -> list[str]:
        """Those whom the others wait for, once anyone has reported the oldest open round."""
        names = [seat.name for seat in self.seats.all if self.record.rounds not in seat.reports]
        return names if len(names) < len(self.seats.all) else []

    def release(self) -> Release:
        self._serial += 1
        return Release(
            life=self._life,
            serial=self._serial,
            mode=self._mode,
            upto=self.upto,
            recorded=self.record.rounds,
            settled=self.settled,
            resumes=self.record.progress.resumes,
        )

    def take_news(self) -> bool:
        """Whether agents should be sent a release now."""
        news = (self._mode, self.upto, self.record.progress.resumes)
        fresh, self._announced = news != self._announced, news
        return fresh

    def add_report(self, seat: Member, report: Report) -> bool:
        """False if it is so far ahead that no release can have allowed it."""
        ahead = report.round - self.record.rounds
        if ahead >= MAX_UNSETTLED_ROUNDS + self._window or report.round >= self.total:
            return False
        if ahead >= 0:
            seat.reports.setdefault(report.round, report)
        return True

    def advance(self, now: float) -> None:
        """Record the rounds that everyone has reported, and release more."""
        record, seats = self.record, self.seats.all
        rounds = record.rounds
        while all(record.rounds in seat.reports for seat in seats):
            self.on_round(record.add_round([seat.reports.pop(record.rounds) for seat in seats]))
        if self.complete:
            self.review(now)
        elif record.rounds > rounds:
            self._extend(now)

    def _extend(self, now: float) -> None:
        record = self.record
        if now - self._synced >= SYNC_SECONDS or self.complete:
            record.sync()
            self._synced = now
        self.settled = max(self.settled, min(record.synced_rounds, *(seat.durable for seat in self.seats.all)))
        if self._mode != "run" or self.complete:
            return
        upto = min(record.rounds + self._window, self.settled + MAX_UNSETTLED_ROUNDS, self.total)
        if self._pace and upto > self.upto:
            if now < self._paced_until - 1e-6:  # a timer may fire a hair early
                if self._wake_asked != self._paced_until:
                    self.wake_at = self._wake_asked = self._paced_until
                return
            upto, self._paced_until = max(self.upto, record.rounds) + 1, now + self._pace
        self.upto = max(upto, self.upto)

    def review(self, now: float) -> None:
        """Act on anything other than a report."""
        record = self.record
        self._choose_mode()
        if self._mode == "run" and not (self._assembled and record.progress.started):
            self._assembled = record.progress.started = True
            record.save_progress()
            record.add_event("started", f"all {len(self.seats.all)} agents are here: from round {record.rounds} on")
        self._extend(now)
        # The end waits until every round is on every disk, since nobody will be left to send it again.
        if self.complete and not self.ending and self.settled >= record.rounds and record.progress.started:
            record.progress.finished_at = record.rounds
            self.end("finished", finish_message(self._method, record.last))

    def _choose_mode(self) -> None:
        state, self.note = self.state()
        if self._withdrawing:
            self._mode = "pause"
        elif self.ending:
            self._mode = _ENDINGS[self.ending[0]][0]
        elif self.record.progress.paused:
            self._mode = "abort" if self._aborted else "pause"
        else:
            self._mode = "run" if state == "running" else "hold"

    def tick(self, now: float) -> None:
        """About twice a second."""
        for seat in self.seats.all:
            if seat.present and now - seat.heard > LOST_SECONDS:
                seat.lost = True
                if not self.has_said_farewell(seat):
                    self.record.add_event("lost", f"{seat.name} has stopped answering", "warning", seat.name)
        if self._deadline and now - self._began >= self._deadline:
            state, message = self.state()
            reason = "" if state == "running" else f" ({message})"
            self.end("deadline", f"the deadline of {self._deadline:g} s has passed{reason}")
        if not self.ending and now - self._result_written >= RESULT_SECONDS:
            self.record.write_result()
            self._result_written = now
        self.review(now)

    def abort(self, seat: Member, cause: str) -> None:
        if not self._aborted and not self.ending:
            self._aborted = True
            text = f"{seat.name} passed its abort threshold: {cause}. Every device is parked until you resume"
            self.record.progress.paused = text
            self.record.save_progress()
            self.record.add_event("abort", text, "error", seat.name)

    def command(self, action: Action) -> str:
        """Carry out an operator's command, and say what happened."""
        progress = self.record.progress
        if self.ending:
            return f"the run has ended: {self.ending[1]}"
        if action == "stop":
            self.end("stopped", "stopped by the operator")
            return "the run is stopping"
        if action == "pause" and not progress.paused:
            progress.paused = "paused by the operator"
        elif action == "resume" and progress.paused:
            progress.paused, self._aborted = None, False
            progress.resumes += 1
        else:
            return "the run is paused" if progress.paused else "the run is not paused"
        self.record.save_progress()
        self.record.add_event(action, progress.paused or "resumed by the operator")
        return "the run is paused" if progress.paused else "the run goes on"

    def end(self, status: Ending, message: str, *, keep_agents: bool = False) -> None:
        """With `keep_agents` they park and wait for the next coordinator, and do not exit."""
        if self.ending:
            return
        self.ending, self._withdrawing = (status, message), keep_agents
        if not keep_agents:
            self.record.progress.paused = None  # an abort outlasts this: the agent's journal holds the alarm
        self._choose_mode()
        self.record.write_result(status, message)
        self.record.add_event(status, message, _ENDINGS[status][1])

    def has_said_farewell(self, seat: Member) -> bool:
        return self.complete and self.record.progress.farewells.get(seat.name) == self.record.rounds

    def awaited(self, now: float) -> list[str]:
        """Once the run has ended: who has yet to put its equipment at rest."""
        if self._withdrawing or (self._finished_before and now - self._began > FAREWELL_SECONDS):
            return []
        if self.ending and self.ending[0] == "finished":
            return [seat.name for seat in self.seats.all if not self.has_said_farewell(seat)]
        return [seat.name for seat in self.seats.all if seat.present]
