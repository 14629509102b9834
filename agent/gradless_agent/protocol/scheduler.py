"""What the equipment does next: when to measure, when to rest, and how to sit out a fault. No I/O and no clock."""

from gradless_agent.protocol.exchanges import Exchanges
from gradless_agent.protocol.follower import Follower
from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.protocol.states import OVER, STANDING_STILL, State
from gradless_agent.protocol.tasks import Measure, Read, Recover, Rest, Result, Snap, Task, Watch
from gradless_schemas.journal import Alarm, Rested, Snapped
from gradless_schemas.packing import Array, to_bytes
from gradless_schemas.wire import Phase, Release, is_same_phase

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0


class Scheduler:
    def __init__(self, journal: JournaledState, exchanges: Exchanges, follower: Follower | None) -> None:
        """There is a `follower` on a shared plant."""
        self._journal, self._exchanges, self._follower = journal, exchanges, follower
        self.fault: str | None = None  # of the sensor
        self.task: Task | None = None  # under way
        self._phase: Phase | None = None  # that it is for
        self._release: Release | None = None
        self._told: tuple[int, Array] | None = None  # rounds, and the estimate that the record holds after them
        self._must_recover = False
        self._retry_at, self._pause = 0.0, _FIRST_PAUSE

    def on_release(self, release: Release) -> None:
        self._release = release

    def on_estimate(self, rounds: int, estimate: Array) -> None:
        self._told = rounds, estimate

    @property
    def alarm(self) -> Alarm | None:
        alarm = self._journal.facts.get(Alarm)
        return None if alarm and self._release and self._release.resumes > alarm.resumes else alarm

    @property
    def may_move(self) -> bool:
        alarm = self.alarm
        return not (alarm and alarm.unlocated)

    def _own_estimate_counts(self) -> bool:
        rounds, release = self._journal.rounds, self._release
        if rounds and release and rounds.epoch == release.epoch:
            return release.mode != "finish" or rounds.round == release.recorded
        return False

    def _estimate(self, rounds: int | None = None) -> Array:
        return self._told[1] if self._told and not self._own_estimate_counts() else self._journal.estimate(rounds)

    def _knows_answer(self) -> bool:
        told, release = self._told, self._release
        return self._own_estimate_counts() or bool(told and release and told[0] == release.recorded)

    def _disables(self, state: State) -> bool:
        return state is State.ABORTED or self.alarm is not None

    def parking(self, state: State) -> Rest:
        """An abort is a danger at hand, so then it parks whatever the constraints."""
        rounds, disable = self._journal.rounds, self._disables(state)
        guarded = self._follower is not None and not disable
        return Rest(self._estimate(), rounds.round if rounds else 0, disable=disable, guarded=guarded)

    def phase(self, state: State) -> Phase | None:
        """The phase of a shared plant that this agent has a part in."""
        phase = self._release.phase if self._release and self._follower else None
        if phase is None or state in OVER or state in (State.ALONE, State.FINISHED):
            return None
        return phase if self._journal.owned or phase.goal not in ("park", "answer") else None

    def next_task(self, state: State, now: float) -> Task | None:
        if state in OVER or state is State.FINISHED:
            return None
        if self._follower and (phase := self.phase(state)):
            return self._phase_task(self._follower, phase, state)
        alarm = self.alarm
        if now < self._retry_at or (alarm and alarm.unlocated):
            return None
        journal, rounds = self._journal, self._exchanges.open_round()
        if not alarm and (state is State.RUNNING or (state is State.HOLDING and self.fault)):
            probes = rounds.unmeasured() if rounds and not self._follower else None
            if probes is not None and not self._must_recover:
                return Measure(probes, journal.measurements, journal.good_point)
            if self.fault and (probes is not None or journal.at_rest):
                return Recover(self._estimate())
        # The owners of a shared plant go to the answer in step, and until then they wait at rest.
        waits = state is State.FINISHING and bool(journal.owned)
        if state is State.FINISHING and not waits and self._release and self._knows_answer():
            return Rest(self._estimate(), self._release.recorded, finished=True)
        if waits and self.fault and journal.at_rest:
            return Recover(self._estimate())
        if not (waits or alarm or self.fault or journal.failure or state in STANDING_STILL):
            return None
        rested = journal.facts.get(Rested)
        unparked = not journal.at_rest or (rested is not None and rested.partly and self._disables(state))
        return self.parking(state) if unparked else None

    def _phase_task(self, follower: Follower, phase: Phase, state: State) -> Task | None:
        """Where it gives no answer, its heartbeat says why, and the coordinator drops the phase."""
        if phase.goal in ("probe", "check"):
            if state is not State.RUNNING or self.fault or self.alarm:
                return None
            rounds = self._exchanges.open_round()
            if rounds and (points := rounds.unsnapped()) is not None:
                return Snap(points)
        elif phase.goal == "answer" and (state is not State.FINISHING or self.fault or not self._knows_answer()):
            return None
        if follower.has_answered(phase) or (phase.goal != "handover" and not self.may_move):
            return None
        return follower.next_task(phase, self._estimate(phase.round), self._disables(state))

    def begin(self, task: Task, state: State) -> None:
        self.task, self._phase = task, None if isinstance(task, Snap) else self.phase(state)
        if self._follower and not (self._phase or isinstance(task, Snap)):
            self._follower.disturb()

    def is_pointless(self, state: State) -> bool:
        """Whether to break off the task under way."""
        if isinstance(self.task, Read | Watch):
            return not is_same_phase(self.phase(state), self._phase)
        return isinstance(self.task, Measure | Recover) and state is State.ABORTED

    def on_reading(self) -> None:
        self.fault, self._pause = None, _FIRST_PAUSE

    def on_result(self, result: Result, state: State, now: float) -> None:
        task, phase, journal = self.task, self._phase, self._journal
        assert task is not None
        self.task = None
        if isinstance(task, Rest):
            if journal.facts.moved:
                journal.note(Rested(round=task.round, partly=result.partly))
            if task.finished:
                self.fault = None
        elif isinstance(task, Recover):
            rounds, self._must_recover = self._exchanges.open_round(), False
            if self._follower or not (rounds and rounds.needs_equipment):
                self.fault = None  # no probe of its own is due that could show it to be over
        elif isinstance(task, Snap) and journal.rounds and journal.rounds.unsnapped() is task.points:
            assert result.points is not None
            journal.note(Snapped(points=to_bytes(result.points)), sync=False)
            self._exchanges.advance(now)
        elif result.measurement and phase and phase.goal == "probe":
            self._pause = _FIRST_PAUSE
        if self._follower and phase and is_same_phase(phase, self.phase(state)):
            self._follower.on_result(phase, task, result)

    def is_checkable(self) -> bool:
        """Whether a point known to be good can still tell an unreadable probe from a sensor that is down."""
        if self._phase is None or self._journal.good_point is None:
            return False
        return self._phase.goal == "probe" or isinstance(self.task, Watch)  # the way back may cross the region

    def on_fault(self, cause: str, now: float) -> None:
        self.fault, self._must_recover = cause, True
        self._retry_at, self._pause = now + self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        if self._follower and self._phase and self._phase.goal == "park":
            self._follower.answer(self._phase, "unable")
        self.on_interrupted()

    def on_interrupted(self) -> None:
        self.task = None
        if self._follower:
            self._follower.disturb()
