"""What an agent knows because its journal says so. Each change is stored, then made, in one place."""

import json
from collections.abc import Iterator

import numpy as np

from gradless_agent.protocol.facts import Facts
from gradless_agent.protocol.outdated_rounds import OutdatedRounds
from gradless_agent.protocol.rounds import Rounds
from gradless_agent.storage.journal import Store
from gradless_method import identity
from gradless_method.problem import Problem
from gradless_method.registry import make_method, method_class
from gradless_method.steps import MethodError, Origin
from gradless_method.stored_readings import measurement_of, reading_fields
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.journal import (
    Alarm,
    Attached,
    Began,
    Checkpoint,
    Confirmed,
    Disowned,
    Entry,
    Finished,
    Move,
    Opening,
    Reading,
    Rested,
    Snapped,
)
from gradless_schemas.limits import MAX_WINDOW
from gradless_schemas.meter import owned_variables
from gradless_schemas.packing import Array, pack, pack_fields, to_array, to_bytes
from gradless_schemas.records import ABORTED, GOOD
from gradless_schemas.runfile import RunFile
from gradless_schemas.wire import MAX_UNSETTLED_ROUNDS, Data, EpochStart
from gradless_transport.codec import body_of
from gradless_transport.mailbox import Message


class JournaledState:
    def __init__(self, run: RunFile, problem: Problem, name: str, store: Store, place: str) -> None:
        """Replays the journal. `place` names it in messages."""
        self._run_file, self._problem, self._name, self._store = run, problem, name, store
        self._identity = identity.problem_identity(run, problem)
        self.budget = [problem.measurements, problem.rounds]
        self.sensor = identity.sensor_identities(run).get(name, "")
        owned = owned_variables(run, name) if problem.shared else ()
        self.owned = [number for number, variable in enumerate(problem.variables) if variable in owned]
        self._reset(None)

        opening, checkpoint, entries = store.load()
        if opening is None:
            return
        if opening.name != name:
            raise InputError(f"{place} holds the journal of agent {opening.name}. Give {name} a folder of its own")
        if opening.problem != self._identity:
            used = checkpoint and (checkpoint.measurements or checkpoint.round)
            if used or any(isinstance(entry, Reading | Move) for entry in entries):
                old, new = json.loads(opening.settings or "null"), identity.stored_settings(run)
                changes = identity.describe_changes(opening.problem, self._identity, old, new)
                raise InputError(_another_problem(place, changes))
            return
        if not self._replay(opening, checkpoint, entries):
            self._replay(opening, *store.load(whole=True)[1:])
        if self.facts.get(Attached) != Attached(sensor=self.sensor):
            if self._progress.measurements:
                raise InputError(_another_problem(place, f"the sensor of {name}"))
            self.note(Attached(sensor=self.sensor))
        self.sync()

    def _reset(self, run: str | None) -> None:
        self.run = run
        self.facts = Facts()
        self.good_point: Array | None = None  # where the sensor, or on a shared plant every sensor, last read well
        self._enter(None, OutdatedRounds(self._problem))

    def _enter(self, epoch: int | None, progress: Rounds | OutdatedRounds) -> None:
        self.epoch, self._progress = epoch, progress
        self.rounds = progress if isinstance(progress, Rounds) else None  # None unless its steps can be replayed
        self.abort: Alarm | None = None  # one that ends this epoch
        self.failure: str | None = None
        self.durable = 0

    def _replay(self, opening: Opening, checkpoint: Checkpoint | None, entries: Iterator[Entry]) -> bool:
        """False if the checkpoint is of no use."""
        self._reset(opening.run)
        if checkpoint:
            self.facts = Facts(checkpoint.standing)
            self.good_point = None if checkpoint.good_point is None else to_array(checkpoint.good_point)
        if began := self.facts.get(Began):
            self._open(began.start, began.steps)
        elif opening.tuning is not None:
            self._open(EpochStart(number=0, round=0, spent=0, measurements=0, tuning=opening.tuning, prior=None), None)
        if checkpoint:
            try:
                self._progress.restore(checkpoint)
            except (KeyError, TypeError):
                return False
        for entry in entries:
            self._apply(entry)
            # No release goes further than this past the settled rounds.
            self._progress.forget_before(self._progress.round - MAX_UNSETTLED_ROUNDS - MAX_WINDOW)
        return True

    def _steps_identity(self, start: EpochStart) -> str:
        problem = self._problem
        steps = identity.steps_identity(make_method(problem, start.tuning), problem.graph.names.index(self._name))
        return identity.digest([steps, self.owned])

    def _open(self, start: EpochStart, steps: str | None) -> None:
        """Format 1 stored no `steps`, and its methods were at revision 1."""
        problem, began = self._problem, OutdatedRounds(self._problem, start)
        self._enter(start.number, began)
        if start.prior and start.prior.statuses and (problem.shared or self.good_point is None):
            self.good_point = began.estimate()  # all agents agree on it, even one that has lost its journal
        if method_class(problem.settings.name).revision == 1 if steps is None else steps == self._steps_identity(start):
            method = make_method(problem, start.tuning, Origin(start.round, start.spent))
            agent = problem.graph.names.index(self._name)
            self._enter(start.number, Rounds(method, agent, self.run or "", start, self.owned))

    def _apply(self, entry: Entry) -> None:
        try:
            if isinstance(entry, Reading):
                self._take(entry.round, measurement_of(entry))
            elif isinstance(entry, Data):
                if self.rounds:
                    self.rounds.add_message(Message.of(entry))
            elif isinstance(entry, Snapped):
                if self.rounds:
                    self.rounds.add_snapped(to_array(entry.points))
            elif not isinstance(entry, Opening):
                self.facts.add(entry)
                if isinstance(entry, Began):
                    self._open(entry.start, entry.steps)
                elif isinstance(entry, Disowned):
                    self._enter(None, OutdatedRounds(self._problem))
                elif isinstance(entry, Alarm) and entry.point:
                    self.abort = entry
        except MethodError as error:
            self.failure = str(error)

    def _take(self, round: int, measurement: Measurement) -> None:
        confirmed = self.facts.get(Confirmed)
        if confirmed.sound if confirmed else measurement.status == GOOD:
            self.good_point = measurement.point
        self.facts.end(Finished)
        if isinstance(self._progress, Rounds):
            self._progress.add_reading(measurement)
        else:
            self._progress.add_reading(round, measurement)

    # How things stand

    @property
    def blank(self) -> bool:
        """Nothing would be lost by joining another run."""
        return not (self._progress.measurements or self._progress.round or self.facts.get(Move))

    @property
    def obstacle(self) -> str | None:
        """Why the agent cannot go on in its epoch."""
        if self.abort:
            return f"{self._name} passed its abort threshold"
        return None if self.rounds or self.epoch is None else f"the method or the settings of {self._name} have changed"

    @property
    def measurements(self) -> int:
        return self._progress.measurements

    def estimate(self, rounds: int | None = None) -> Array:
        return self._progress.estimate(rounds)

    @property
    def at_rest(self) -> bool:
        """Otherwise the equipment may be at a probe, or at an estimate that a late round has since replaced."""
        rested = self.facts.get(Rested)
        if rested and self.rounds and not self._problem.shared:
            return rested.round == self.rounds.round or not self.facts.moved
        return rested is not None or not self.facts.moved

    @property
    def finished(self) -> Finished | None:
        """If the run had finished, and its budget has not been raised since, as far as the journal shows."""
        finished, rounds, (measurements, total) = self.facts.get(Finished), self.rounds, self.budget
        if finished is None or finished.budget == self.budget:
            return finished
        if rounds:
            return finished if rounds.complete and finished.round == rounds.round else None
        # Format 1 stored no budget. If one more round would not have fitted, it is probably the same.
        last_round = sum(round == finished.round - 1 for round, _ in self._progress.readings())
        spent = finished.round >= total if total else self.measurements + last_round > (measurements or 0)
        return finished.model_copy(update={"dismissed": False}) if spent and finished.budget is None else None

    def unrecorded(self, recorded: int) -> list[Reading]:
        """The readings from that round on."""
        readings = [(round, measurement) for round, measurement in self._progress.readings() if round >= recorded]
        if self.abort and self.abort.point:
            readings.append((self._progress.round, Measurement(to_array(self.abort.point), np.nan, status=ABORTED)))
        return [Reading(**reading_fields(*pair)) for pair in readings]

    # Changes

    def join(self, run: str) -> None:
        settings = json.dumps(identity.stored_settings(self._run_file))
        self._store.begin(Opening(run=run, name=self._name, problem=self._identity, settings=settings))
        self._reset(run)
        self.note(Attached(sensor=self.sensor))

    def begin_epoch(self, start: EpochStart) -> None:
        self.note(Began(start=start, steps=self._steps_identity(start)))
        if start.number and self.rounds:  # so that no restart replays the earlier epochs
            self.save_checkpoint(self.rounds)

    def note(self, entry: Entry, *, sync: bool = True) -> None:
        # Made first: what the equipment does is so, even when a full disk cannot take it.
        self._apply(entry)
        self._store.append(pack(entry))
        if sync:
            self.sync()

    def add_reading(self, round: int, measurement: Measurement) -> None:
        self._store.append(pack_fields(reading_fields(round, measurement)))
        try:
            self._take(round, measurement)
        except MethodError as error:
            self.failure = str(error)

    def commit(self, phase: str) -> None:
        """Every agent has confirmed its reading in that phase."""
        confirmed = self.facts.get(Confirmed)
        if confirmed and (confirmed.phase, confirmed.number) == (phase, self.measurements):
            self.add_reading(confirmed.reading.round, measurement_of(confirmed.reading))

    def add_message(self, rounds: Rounds, message: Message) -> None:
        self._store.append(body_of(message.frame))
        try:
            rounds.add_message(message)
        except MethodError as error:
            self.failure = str(error)

    def compose(self, rounds: Rounds) -> bytes | None:
        """Journal this turn's message, and give its frame."""
        try:
            message = rounds.compose()
        except MethodError as error:
            self.failure = str(error)
            return None
        self.add_message(rounds, message)
        return message.frame

    def flush(self) -> None:
        self._store.flush()

    def sync(self) -> None:
        self._store.sync()
        self.durable = self.rounds.round if self.rounds else 0

    def save_checkpoint(self, rounds: Rounds) -> None:
        checkpoint = rounds.checkpoint()
        checkpoint.standing = self.facts.all()
        checkpoint.good_point = None if self.good_point is None else to_bytes(self.good_point)
        self._store.save_checkpoint(checkpoint)


def _another_problem(place: str, changes: str) -> str:
    return (
        f"{place} holds a run of another problem: the run file differs in {changes}. Undo the change, or begin a new "
        "run with this one's readings: give every process a new folder, and the coordinator --from with its old one"
    )
