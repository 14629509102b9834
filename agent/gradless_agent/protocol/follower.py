"""An agent's side of a shared plant's phases. No I/O and no clock.

It answers a phase with "done" only if it has done every phase of that series, and nothing else has touched its
equipment meanwhile. So once all agents confirm a reading, the whole plant held still while any of them read.
"""

from collections.abc import Callable

import numpy as np

from gradless_agent.protocol.exchanges import Exchanges
from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.protocol.tasks import Answer, Confirm, Plan, Read, Rest, Result, Step, Task, Watch
from gradless_method.stored_readings import reading_fields
from gradless_method.telemetry import Measurement
from gradless_schemas.journal import Confirmed, Reading, Rested, Waypoint
from gradless_schemas.packing import Array, to_bytes
from gradless_schemas.records import FAILED
from gradless_schemas.wire import Done, Outcome, Phase


class Follower:
    def __init__(
        self, journal: JournaledState, exchanges: Exchanges, instance: str, send: Callable[[Done], None]
    ) -> None:
        self._journal, self._exchanges, self._instance, self._send = journal, exchanges, instance, send
        self.done: Done | None = None  # its latest answer
        self._series: str | None = None  # the one that it has followed without a break
        self._origin = self._point = self._target = journal.estimate()  # of the whole plant; and snapped
        self._stays = False  # it is parked already
        self._measurement: Measurement | None = None

    def disturb(self) -> None:
        self._series = None

    def has_answered(self, phase: Phase) -> bool:
        return self.done is not None and self.done.phase == phase.id

    def _probes(self) -> Array | None:
        rounds = self._exchanges.open_round()
        return rounds.unmeasured() if rounds else None

    def next_task(self, phase: Phase, estimate: Array, disable: bool) -> Task | None:
        """For a phase that it has yet to answer. None while it does not know the probe."""
        if phase.kind == "recall" or phase.series != self._series:
            return Answer()
        if phase.goal in ("park", "answer"):
            return self._resting_task(phase, estimate, disable)
        if (probes := self._probes()) is None:
            return None
        if phase.kind == "plan":
            good = self._journal.good_point
            return Plan(probes[0] if phase.goal == "probe" else estimate if good is None else good)
        if phase.kind == "move":
            return Step(self._target, phase.share, phase.wait)
        if phase.kind == "watch":
            return Watch(self._origin + phase.share * (self._point - self._origin), phase.wait)
        if phase.kind == "read":
            return Read(self._point, self._journal.measurements, phase.wait)
        return Confirm(probes[1] if len(probes) > 1 else None)

    def _resting_task(self, phase: Phase, estimate: Array, disable: bool) -> Task:
        parking = phase.goal == "park"
        if phase.kind == "plan":
            rested = self._journal.facts.get(Rested)
            self._stays = parking and self._journal.at_rest and not (rested and rested.partly)
        if self._stays:
            return Answer()
        if phase.kind == "plan":
            return Plan(estimate, parking, enable=not parking)
        if phase.kind == "move":
            return Step(self._target, phase.share, phase.wait)
        return Rest(estimate, phase.round, finished=not parking, disable=disable)

    def on_result(self, phase: Phase, task: Task, result: Result) -> None:
        if phase.kind == "recall":
            self._series, self._measurement = phase.series, None
            self._point = self._journal.estimate()
        if phase.series != self._series or result.disturbed:
            self.answer(phase, "disturbed")
        elif isinstance(task, Plan):
            self._answer_with_plan(phase, task.point, result)
        elif isinstance(task, Confirm):
            self._confirm(phase)
            self._answer_with_plan(phase, task.next_probe, result)
        else:
            position = self._journal.facts.position
            if isinstance(task, Step) and task.share < 1 and position is not None and phase.goal in ("probe", "check"):
                self._journal.note(Waypoint(point=to_bytes(position)), sync=False)
                self._journal.flush()
            if isinstance(task, Read) and phase.goal == "probe":
                self._measurement = result.measurement
            self.answer(phase, "unreadable" if result.unreadable and phase.goal == "probe" else "done")

    def _confirm(self, phase: Phase) -> None:
        journal, probes = self._journal, self._probes()
        assert journal.rounds and probes is not None
        measurement, self._measurement = self._measurement or Measurement(probes[0], np.nan, status=FAILED), None
        reading = Reading(**reading_fields(journal.rounds.round, measurement))
        journal.note(Confirmed(phase=phase.id, number=journal.measurements, reading=reading, sound=phase.sound))

    def _answer_with_plan(self, phase: Phase, point: Array | None, result: Result) -> None:
        if point is None or result.points is None:
            self.answer(phase)
            return
        self._origin, self._point, self._target = self._point, point, result.points
        rounds, probe = self._journal.rounds, None
        if rounds and phase.goal == "probe":
            probe = rounds.measurements - rounds.earlier_measurements + (phase.kind == "confirm")
        self.answer(phase, steps=result.steps, probe=probe)

    def answer(
        self, phase: Phase, outcome: Outcome = "done", *, steps: int | None = None, probe: int | None = None
    ) -> None:
        confirmed = self._journal.facts.get(Confirmed)
        self.done = Done(
            instance=self._instance,
            phase=phase.id,
            outcome=outcome,
            confirmed=confirmed.phase if confirmed else None,
            steps=steps,
            probe=probe,
        )
        self._send(self.done)
