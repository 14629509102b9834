"""An agent's side of the protocol. No sockets and no clock: the caller brings frames, readings and the time."""

from gradless_agent.protocol.dispatch import Dispatch
from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.protocol.rounds import Rounds
from gradless_method.identity import shared_identity
from gradless_method.problem import Problem
from gradless_method.steps import MethodError
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.journal import Alarm, Finished
from gradless_schemas.packing import Array
from gradless_schemas.runfile import RunFile
from gradless_schemas.wire import Activity, Beat, Mode, Refusal, Release, Welcome
from gradless_transport.codec import BadMessageError, OtherProtocolError, decode_from_coordinator, encode
from gradless_transport.mailbox import Inbox

SLOW_READING_SECONDS = 0.1  # such a reading is worth a sync of its own
LULL_SECONDS = 0.02  # during such a reading, there is time for other work
SILENCE_SECONDS = 5.0  # after this the coordinator counts as away
FAREWELL_SECONDS = 15.0  # a finished agent waits this long for a coordinator that may have gone home
CHECKPOINT_SECONDS = 20.0


class Membership:
    def __init__(
        self, run: RunFile, problem: Problem, name: str, instance: str, ledger: JournaledState, now: float
    ) -> None:
        """Set `address`, and the two ways out of `dispatch`, before use."""
        self.address: str
        self.dispatch = Dispatch(ledger, instance, run.network.window, now)
        self.ledger = ledger
        self.peers: dict[str, str] = {}
        self.note = ""  # the coordinator's words on why the run waits or has ended
        self.fault: str | None = None  # of the sensor
        self.leaving: str | None = None
        self.unparked = self.measures_slowly = False
        self.dropped = 0
        self.dropped_by_sockets = 0
        self._name, self._instance, self._identity = name, instance, shared_identity(run, problem)
        self._window = run.network.window
        self._release: Release | None = None
        self._inbox: Inbox | None = None
        self._serial = 0
        self._heard = self._checkpointed = self._finished_at = now
        self._checkpoint_round = 0
        if ledger.rounds:
            self._prepare(ledger.rounds)

    def _prepare(self, rounds: Rounds) -> None:
        self._inbox = Inbox(self.ledger.run or "", rounds.sizes)
        self.dispatch.reported = self._checkpoint_round = rounds.round

    # How things stand

    def mode(self, now: float) -> Mode | None:
        """What the coordinator last said, unless it is away."""
        return self._release.mode if self._release and not self.alone(now) else None

    def alone(self, now: float) -> bool:
        return now - self._heard > SILENCE_SECONDS

    @property
    def alarm(self) -> Alarm | None:
        alarm = self.ledger.fact(Alarm)
        return None if alarm and self._release and self._release.resumes > alarm.resumes else alarm

    @property
    def finished(self) -> Finished | None:
        finished, rounds = self.ledger.fact(Finished), self.ledger.rounds
        return finished if finished and rounds and rounds.complete and finished.round == rounds.round else None

    def may_exit(self, now: float) -> bool:
        finished = self.finished
        return finished is not None and (finished.dismissed or now - self._finished_at > FAREWELL_SECONDS)

    def _open_round(self) -> Rounds | None:
        rounds, release = self.ledger.rounds, self._release
        if rounds and release and rounds.round < release.upto and not rounds.complete and not self.ledger.failure:
            return rounds
        return None

    @property
    def at_barrier(self) -> bool:
        rounds, release = self.ledger.rounds, self._release
        return rounds is not None and release is not None and rounds.round >= release.upto and not rounds.complete

    def next_probe(self, now: float) -> Array | None:
        """The point to measure now, if there is one."""
        rounds, mode = self._open_round(), self.mode(now)
        if not rounds or not (mode == "run" or (mode == "hold" and self.fault)) or self.alarm or self.leaving:
            return None
        return rounds.next_probe()

    def has_probe(self) -> bool:
        """Whether a released round still wants a reading."""
        rounds = self._open_round()
        return rounds is not None and rounds.next_probe() is not None

    def waiting_for(self) -> list[int]:
        rounds = self._open_round()
        if not rounds or not self._inbox or self.has_probe():
            return []
        return self._inbox.missing(rounds.round, rounds.next_turn()[0].number, rounds.senders_to_hear())

    def _activity(self, now: float) -> tuple[Activity, str | None]:
        if self.ledger.failure:
            return "failed", self.ledger.failure
        if self.finished:
            return "finished", None
        if self.leaving:
            return "leaving", self.leaving
        if alarm := self.alarm:
            return "aborted", alarm.text
        if self.fault:
            return "fault", self.fault
        if self.next_probe(now) is not None:
            return "measuring", None
        return "waiting" if self.mode(now) == "run" or self.ledger.astray else "parked", None

    # What happens

    def on_measurement(self, measurement: Measurement, now: float) -> None:
        assert self.ledger.rounds
        try:
            self.ledger.add_reading(self.ledger.rounds, measurement)
        except MethodError as error:
            self.ledger.failure = str(error)
        self.measures_slowly = measurement.seconds >= LULL_SECONDS
        if measurement.seconds >= SLOW_READING_SECONDS:
            self.dispatch.sync_before_sending()
        self._advance(now)
        self.ledger.flush()
        if self.fault:
            self.fault = None
            self.beat(now)

    def on_lull(self, now: float) -> None:
        """A slow reading is under way, so what is done now holds nobody up."""
        if (rounds := self._open_round()) and rounds.may_send_early:
            self._post(rounds)
            self.dispatch.send(rounds, now, every_report=False)

    def on_alarm(self, text: str, now: float) -> None:
        self.ledger.note(Alarm(resumes=self._release.resumes if self._release else 0, text=text))
        self.beat(now)

    def on_finished(self, now: float) -> None:
        """The equipment is at the answer."""
        assert self.ledger.rounds
        self.ledger.note(Finished(round=self.ledger.rounds.round, dismissed=False))
        self._finished_at, self.fault = now, None
        self.beat(now)

    def on_edge_frame(self, sender: int, frame: bytes, now: float) -> None:
        rounds = self.ledger.rounds
        if rounds and self._inbox:
            horizon = max(rounds.round + self._window + 1, self._release.upto if self._release else 0)
            if self._inbox.put(sender, frame, rounds.round, horizon) and self._open_round() and not self.has_probe():
                self._advance(now)

    def on_subscriber(self) -> None:
        if self.ledger.rounds:
            for frame in self.ledger.rounds.outbox.frames_from(0):
                self.dispatch.publish(frame)

    def on_coordinator_frame(self, frame: bytes, now: float) -> None:
        """Raises InputError if this agent cannot take part."""
        try:
            message = decode_from_coordinator(frame)
        except OtherProtocolError as error:
            raise InputError(f"the coordinator {error}") from None
        except BadMessageError:
            self.dropped += 1
            return
        if isinstance(message, Release):
            if self._release and self._release.life == message.life:
                self._on_release(message, now)
        elif isinstance(message, Welcome):
            self._on_welcome(message, now)
        elif isinstance(message, Refusal):
            raise InputError(f"the coordinator refuses agent {self._name}: {message.reason}")

    def _on_welcome(self, welcome: Welcome, now: float) -> None:
        joining = welcome.run != self.ledger.run
        if joining:
            if not self.ledger.blank:
                self.dropped += 1
                return
            self.ledger.join(welcome.run, welcome.tuning)
        rounds = self.ledger.rounds
        assert rounds
        self.peers, self.note = welcome.peers, welcome.note
        if joining:
            self._prepare(rounds)
            self.beat(now)
        self._on_release(welcome.release, now)
        if missing := set(welcome.missing):
            self.dispatch.report_again(rounds, missing)
        if welcome.dismissed and (finished := self.finished) and not finished.dismissed:
            self.ledger.note(Finished(round=finished.round, dismissed=True))

    def _on_release(self, release: Release, now: float) -> None:
        rounds, last = self.ledger.rounds, self._release
        assert rounds
        self._heard = now
        if last and last.life == release.life and last.serial >= release.serial:
            return
        if release.settled > rounds.round:
            raise InputError(
                f"the journal of agent {self._name} ends at round {rounds.round}, but it once held {release.settled}: "
                "its state folder is an old copy, or was cut short. Restore it, or start the whole run afresh"
            )
        self._release = release
        rounds.forget_before(release.settled)
        self._advance(now)

    def tick(self, now: float) -> None:
        """About twice a second."""
        if rounds := self.ledger.rounds:
            self.dispatch.sync(now)
            for frame in rounds.outbox.tick(self._release.recorded if self._release else 0):
                self.dispatch.publish(frame)
        self.beat(now)

    def beat(self, now: float) -> None:
        rounds, alarm = self.ledger.rounds, self.alarm
        if rounds and not self.leaving:
            self.dispatch.send(rounds, now, every_report=True)
        activity, detail = self._activity(now)
        self._serial += 1
        beat = Beat(
            name=self._name,
            instance=self._instance,
            serial=self._serial,
            identity=self._identity,
            address=self.address,
            run=self.ledger.run,
            blank=self.ledger.blank,
            round=self.dispatch.reported,
            durable=self.ledger.durable,
            kept_from=rounds.kept_from if rounds else 0,
            activity=activity,
            detail=detail and detail[:1500],
            unparked=self.unparked,
            alarm=alarm.resumes if alarm else None,
            waiting_for=self.waiting_for(),
            dropped=self.dropped + self.dropped_by_sockets + (self._inbox.dropped if self._inbox else 0),
        )
        self.dispatch.tell(encode(beat))

    # Going forward

    def _advance(self, now: float) -> None:
        """Exchange until a reading, a neighbour or the barrier is needed."""
        inbox, ledger = self._inbox, self.ledger
        assert inbox and ledger.rounds
        try:
            while (rounds := self._open_round()) and rounds.next_probe() is None:
                round, (exchange, sending) = rounds.round, rounds.next_turn()
                if sending:
                    self._post(rounds)
                else:
                    senders = rounds.senders_to_hear()
                    if inbox.missing(round, exchange.number, senders):
                        break
                    for sender in senders:
                        ledger.add_letter(rounds, inbox.get(round, exchange.number, sender))
                if rounds.round > round:
                    inbox.forget(round)
                    self._checkpoint_if_due(rounds, now)
        except MethodError as error:
            ledger.failure = str(error)
        rounds = ledger.rounds
        if rounds.between_rounds:
            self._checkpoint_if_due(rounds, now)
        # With quick readings no lull will come. The letter then shares a write to the journal with the round before.
        if rounds.may_send_early and not (self.measures_slowly or rounds.complete or ledger.failure):
            self._post(rounds)
        self.dispatch.send(rounds, now, every_report=not self._open_round())

    def _post(self, rounds: Rounds) -> None:
        try:
            self.dispatch.post(rounds)
        except MethodError as error:
            self.ledger.failure = str(error)

    def _checkpoint_if_due(self, rounds: Rounds, now: float) -> None:
        if now - self._checkpointed >= CHECKPOINT_SECONDS and rounds.round > self._checkpoint_round:
            self.ledger.save_checkpoint(rounds)
            self._checkpointed, self._checkpoint_round = now, rounds.round
