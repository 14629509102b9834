"""An agent's side of the protocol. No sockets and no clock: the caller brings frames, results and the time."""

from gradless_agent.protocol.epochs import Epochs
from gradless_agent.protocol.exchanges import Connections, Exchanges
from gradless_agent.protocol.follower import Follower
from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.protocol.scheduler import Scheduler
from gradless_agent.protocol.states import LEAVING, OVER, Event, State, after
from gradless_agent.protocol.tasks import Measure, Read, Rest, Result, Task, Watch
from gradless_method.registry import method_class
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.journal import Alarm, Finished, Rested
from gradless_schemas.packing import Array, to_array, to_bytes
from gradless_schemas.runfile import RunFile
from gradless_schemas.wire import Activity, Done, Heartbeat, Profile, Refusal, Release, Welcome, is_same_phase
from gradless_transport.codec import BadMessageError, OtherProtocolError, decode_from_coordinator, encode

SILENCE_SECONDS = 5.0  # after this the coordinator counts as away
DISMISSAL_SECONDS = 15.0  # a finished agent waits this long for a coordinator that may have exited
PHASE_SECONDS = 10.0  # a leaving agent waits this long for the others' part in a phase


class Membership:
    def __init__(
        self,
        run: RunFile,
        name: str,
        instance: str,
        profile: Profile,
        journal: JournaledState,
        connections: Connections,
        now: float,
        placing: str | None = None,
    ) -> None:
        """`placing` is as for `Epochs`."""
        self._name, self._instance, self._profile = name, instance, profile
        self.journal, self._connections = journal, connections
        self._learns_failures = method_class(run.method.name).learns_failures
        self.exchanges = Exchanges(journal, connections, instance, run.network.window, now)
        shared = run.plant == "shared"
        self._follower = Follower(journal, self.exchanges, instance, self._send_done) if shared else None
        self.scheduler = Scheduler(journal, self.exchanges, self._follower)
        self._epochs = Epochs(journal, name, instance, profile, placing, connections.send)
        self.state = State.STARTING
        self.peers: dict[str, str] = {}
        self.note = ""  # the coordinator's words on why the run waits or has ended
        self.reason = ""  # for leaving
        self.run_failed = False
        self._release: Release | None = None
        self._unparked = False
        self._dropped = self._serial = self._serial_at_adoption = 0
        self._heard = self._phase_began = now
        if journal.finished:
            self._fire(Event.AT_ANSWER)

    def _fire(self, event: Event) -> None:
        before, self.state = self.state, after(self.state, event)
        if self._follower and self.state is State.ALONE and before is not State.ALONE:
            self._follower.disturb()

    def review(self, now: float) -> State:
        """The state, once the time has been taken into account."""
        silence = now - self._heard
        if silence > SILENCE_SECONDS:
            lingered = self.state is State.FINISHED and silence > DISMISSAL_SECONDS
            self._fire(Event.DISMISSAL if lingered else Event.SILENCE)
        if self.state is State.WITHDRAWING:
            phase = self.scheduler.phase(self.state) if self.journal.owned else None
            if phase is None or now - self._phase_began > PHASE_SECONDS + phase.wait:
                self._fire(Event.ON_ITS_OWN)
        return self.state

    def leave(self, reason: str, now: float, *, at_once: bool = False) -> None:
        self.reason = self.reason or reason
        before = self.state
        self._fire(Event.LEAVE)
        if at_once:
            self._fire(Event.ON_ITS_OWN)
        elif self.state is not before:
            self._phase_began = now
            self.send_heartbeat(now)

    def exit(self, now: float, error: str | None = None, *, unparked: bool = False) -> None:
        """Its last word, once the equipment is at rest or cannot be brought there."""
        if self.state is State.PARKING or error:
            self.reason, self._unparked = error or self.reason, unparked
            self._fire(Event.EXIT)
            self.send_heartbeat(now)

    # The equipment

    def next_task(self, now: float) -> Task | None:
        return self.scheduler.next_task(self.review(now), now)

    def begin(self, task: Task) -> None:
        self.scheduler.begin(task, self.state)

    def on_measurement(self, measurement: Measurement, now: float) -> bool:
        """One of a `Measure` task's. True if the rest are no longer wanted."""
        recovered = self.scheduler.fault is not None
        self.scheduler.on_reading()
        self.exchanges.on_measurement(measurement, now)
        self.journal.flush()
        if recovered:
            self.send_heartbeat(now)
        return self.review(now) is not State.RUNNING or self.journal.failure is not None

    def on_result(self, result: Result, now: float) -> None:
        scheduler = self.scheduler
        if result.unreadable and not (self._learns_failures and scheduler.is_checkable()):
            self.on_fault(result.unreadable, now)
            return
        task, fault = scheduler.task, scheduler.fault
        scheduler.on_result(result, self.review(now), now)
        if isinstance(task, Rest) and task.finished:
            self.journal.note(Finished(round=task.round, dismissed=False, budget=self.journal.budget))
            self._fire(Event.AT_ANSWER)
        if scheduler.fault != fault or self.state is State.FINISHED:
            self.send_heartbeat(now)

    def on_fault(self, cause: str, now: float) -> None:
        self.scheduler.on_fault(cause, now)
        self.send_heartbeat(now)

    def on_abort(self, cause: str, point: Array, now: float) -> None:
        task = self.scheduler.task
        alarm = Alarm(
            resumes=self._release.resumes if self._release else 0,
            text=cause,
            point=to_bytes(point) if isinstance(task, Measure | Read | Watch) else None,  # else it was at rest
            on_ramp=isinstance(task, Watch),
        )
        self.scheduler.on_interrupted()
        self.journal.note(alarm)
        self.send_heartbeat(now)

    def _send_done(self, done: Done) -> None:
        self._connections.send(encode(done))

    # The coordinator

    def on_coordinator_frame(self, frame: bytes, now: float) -> None:
        """Raises InputError if this agent cannot take part."""
        try:
            message = decode_from_coordinator(frame)
        except OtherProtocolError as error:
            raise InputError(f"the coordinator {error}") from None
        except BadMessageError:
            self._dropped += 1
            return
        if isinstance(message, Release):
            if self._release and self._release.coordinator == message.coordinator:
                self._on_release(message, now)
        elif isinstance(message, Welcome):
            if message.instance == self._instance and self.state not in OVER:
                self._on_welcome(message, now)
        elif isinstance(message, Refusal):
            raise InputError(f"the coordinator refuses agent {self._name}: {message.reason}")

    def _on_welcome(self, welcome: Welcome, now: float) -> None:
        journal, release, last = self.journal, welcome.release, self._release
        if welcome.run != journal.run and not journal.blank:
            self._dropped += 1
            return
        if last is None or last.coordinator != release.coordinator:
            # Only a coordinator that heard this agent after it had heard the present one can be the later of the two.
            if welcome.serial <= self._serial_at_adoption:
                return
            self._serial_at_adoption = self._serial
        elif release.serial <= last.serial:
            return
        self.peers, self.note = welcome.peers, welcome.note
        if changed := self.scheduler.task is None and self._epochs.on_welcome(welcome):
            self.exchanges.follow_journal()
        if welcome.estimate:
            self.scheduler.on_estimate(release.recorded, to_array(welcome.estimate))
        self._on_release(release, now)
        if welcome.missing and release.epoch == journal.epoch:
            self.exchanges.report_again(set(welcome.missing))
        if welcome.hand_in and self.state in (State.HANDING_OVER, State.ABORTED) and self.scheduler.task is None:
            self._epochs.hand_in(welcome.hand_in, release.epoch)
        if welcome.dismissed:
            dismissal = Finished(round=release.recorded, dismissed=True, budget=journal.budget)
            if journal.facts.get(Finished) != dismissal:
                journal.note(dismissal)
            self._fire(Event.DISMISSAL)
        elif changed:
            self.send_heartbeat(now)

    def _on_release(self, release: Release, now: float) -> None:
        last, self._heard = self._release, now
        if last and last.coordinator == release.coordinator and last.serial >= release.serial:
            return
        if self._epochs.is_old_copy(release):
            self.exchanges.follow_journal()
        if last is None or not is_same_phase(last.phase, release.phase):
            self._phase_began = now
        self._release = release
        self.scheduler.on_release(release)
        self.exchanges.on_release(release, now)
        if release.mode in ("stop", "fail"):
            self.run_failed = release.mode == "fail"
            self.leave("the run has failed" if self.run_failed else "the run was stopped", now)
        else:
            self._fire(Event(release.mode))
        finished = self.journal.facts.get(Finished) if self.state is State.FINISHING else None
        if finished and finished.round == release.recorded:
            self._fire(Event.AT_ANSWER)

    def tick(self, now: float) -> None:
        """About twice a second."""
        self.exchanges.tick(now)
        self.send_heartbeat(now)

    def send_heartbeat(self, now: float) -> None:
        journal, rounds, alarm = self.journal, self.journal.rounds, self.scheduler.alarm
        if self.state is not State.GONE:
            self.exchanges.send(now, every_report=True)
        activity, detail = self._activity(now)
        finished, rested, position = journal.facts.get(Finished), journal.facts.get(Rested), journal.facts.position
        going = activity in ("finished", "leaving") and (rested or not journal.facts.moved)
        self._serial += 1
        heartbeat = Heartbeat(
            name=self._name,
            instance=self._instance,
            serial=self._serial,
            profile=self._profile,
            run=journal.run,
            blank=journal.blank,
            epoch=journal.epoch,
            obstacle=journal.obstacle,
            round=self.exchanges.reported,
            durable=journal.durable,
            kept_from=rounds.kept_from if rounds else 0,
            activity=activity,
            detail=detail and detail[:1500],
            finished=finished.round if finished and activity == "finished" else None,
            resting=to_bytes(position) if going and position is not None else None,
            unparked=self._unparked,
            alarm=alarm.resumes if alarm else None,
            done=self._follower.done if self._follower else None,
            waiting_for=self.exchanges.waiting_for(),
            dropped=self._dropped + self._connections.dropped + self.exchanges.dropped,
        )
        self._connections.send(encode(heartbeat))

    def _activity(self, now: float) -> tuple[Activity, str | None]:
        state, scheduler = self.review(now), self.scheduler
        if state is State.GONE:
            return "leaving", self.reason
        if self.journal.failure:
            return "failed", self.journal.failure
        if state in (State.FINISHED, State.DISMISSED):
            return "finished", None
        if state in LEAVING:
            return "parking", self.reason
        if alarm := scheduler.alarm:
            return "unlocated" if alarm.unlocated else "aborted", alarm.text
        if scheduler.fault:
            return "fault", scheduler.fault
        if state is State.RUNNING:
            busy = scheduler.task is not None or isinstance(scheduler.next_task(state, now), Measure)
            return "measuring" if busy else "waiting", None
        return "parked" if self.journal.at_rest else "waiting", None
