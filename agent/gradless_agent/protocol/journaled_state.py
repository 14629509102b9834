"""What an agent knows because its journal says so. Each change is stored, then made, in one place."""

from typing import TypeVar

from gradless_agent.protocol.rounds import Rounds
from gradless_agent.storage.journal import Store
from gradless_method.identity import differences, problem_identity, sensor_identities
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.steps import MethodError, Tuning
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.journal import Alarm, Attached, Entry, Finished, Move, Opening, Reading, Rested
from gradless_schemas.limits import MAX_WINDOW
from gradless_schemas.packing import Array, pack, to_array, to_bytes
from gradless_schemas.records import GOOD
from gradless_schemas.runfile import RunFile
from gradless_schemas.wire import MAX_UNSETTLED_ROUNDS, Data
from gradless_transport.codec import body_of, encode
from gradless_transport.mailbox import Letter

Fact = TypeVar("Fact", Attached, Move, Rested, Alarm, Finished)


class JournaledState:
    def __init__(self, run: RunFile, problem: Problem, name: str, store: Store, place: str) -> None:
        """Replays the journal. `place` names it in messages."""
        self._problem, self._name, self._store = problem, name, store
        self._identity = problem_identity(run, problem)
        own = run.model_copy(update={"agents": {name: run.agents[name]}})
        self._sensor = sensor_identities(own).get(name, "")
        self._standing: dict[type, Entry] = {}
        self.run: str | None = None
        self.rounds: Rounds | None = None
        self.failure: str | None = None
        self.durable = 0

        opening, checkpoint, entries = store.load()
        if opening is None:
            return
        if opening.name != name:
            raise InputError(f"{place} holds the journal of agent {opening.name}. Give {name} a folder of its own")
        if changed := differences(opening.problem, self._identity):
            if checkpoint or any(not isinstance(entry, Attached) for entry in entries):
                raise InputError(_another_problem(place, changed))
            return
        rounds = self._open(opening)
        if checkpoint:
            rounds.restore(checkpoint)
            self._standing = {type(entry): entry for entry in checkpoint.standing}
        for entry in entries:
            self._replay(rounds, entry)
        if self.fact(Attached) != Attached(sensor=self._sensor):
            if rounds.measurements:
                raise InputError(_another_problem(place, f"the sensor of {name}"))
            self.note(Attached(sensor=self._sensor))
        self.sync()

    def _open(self, opening: Opening) -> Rounds:
        method = make_method(self._problem, opening.tuning)
        self.run = opening.run
        self.rounds = Rounds(method, self._problem.graph.names.index(self._name), opening.run)
        return self.rounds

    def _replay(self, rounds: Rounds, entry: Entry) -> None:
        try:
            if isinstance(entry, Reading):
                gradient = None if entry.gradient is None else to_array(entry.gradient)
                outputs = None if entry.outputs is None else to_array(entry.outputs)
                value = entry.value if entry.status == GOOD else float("nan")
                rounds.add_reading(
                    Measurement(to_array(entry.point), value, entry.seconds, gradient, outputs, entry.status)
                )
            elif isinstance(entry, Data):
                rounds.add_letter(Letter(entry, encode(entry)))
            else:
                self._stand(entry)
        except MethodError as error:
            self.failure = str(error)
        # No release goes further than this past the settled rounds.
        rounds.forget_before(rounds.round - MAX_UNSETTLED_ROUNDS - MAX_WINDOW)

    def _stand(self, entry: Entry) -> None:
        self._standing[type(entry)] = entry
        if isinstance(entry, Move):
            self._standing.pop(Rested, None)

    @property
    def blank(self) -> bool:
        """Nothing would be lost by joining another run."""
        return self.rounds is None or not (self.rounds.measurements or self.rounds.round or self.fact(Move))

    def join(self, run: str, tuning: Tuning) -> None:
        opening = Opening(run=run, name=self._name, problem=self._identity, tuning=tuning)
        self._store.begin(opening)
        self._open(opening)
        self._standing.clear()
        self.note(Attached(sensor=self._sensor))

    def fact(self, kind: type[Fact]) -> Fact | None:
        """The latest entry of that kind."""
        entry = self._standing.get(kind)
        return entry if isinstance(entry, kind) else None

    def note(self, entry: Entry) -> None:
        # Made first: what the equipment does is so, even when a full disk cannot take it.
        self._stand(entry)
        self._store.append(pack(entry))
        self.sync()

    @property
    def position(self) -> Array | None:
        """The last point written to the equipment, or about to be."""
        move = self.fact(Move)
        return to_array(move.point) if move else None

    @property
    def astray(self) -> bool:
        """The equipment may be at a probe, or at an estimate that a late round has since replaced."""
        rested = self.fact(Rested)
        return Move in self._standing and not (rested and self.rounds and rested.round == self.rounds.round)

    def add_reading(self, rounds: Rounds, measurement: Measurement) -> None:
        point, value, seconds, gradient, outputs, status = measurement
        reading = Reading(
            round=rounds.round,
            point=to_bytes(point),
            value=value if status == GOOD else 0.0,
            seconds=seconds,
            gradient=None if gradient is None else to_bytes(gradient),
            outputs=None if outputs is None else to_bytes(outputs),
            status=status,
        )
        self._store.append(pack(reading))
        rounds.add_reading(measurement)

    def add_letter(self, rounds: Rounds, letter: Letter) -> None:
        self._store.append(body_of(letter.frame))
        rounds.add_letter(letter)

    def flush(self) -> None:
        self._store.flush()

    def sync(self) -> None:
        self._store.sync()
        self.durable = self.rounds.round if self.rounds else 0

    def save_checkpoint(self, rounds: Rounds) -> None:
        self._store.save_checkpoint(rounds.checkpoint(list(self._standing.values())))


def _another_problem(place: str, changed: str) -> str:
    return (
        f"{place} holds a run of another problem: the run file differs in {changed}. "
        "Only the budget may be raised. Undo the change, or choose another folder"
    )
