"""The barrier between the phases of a shared plant. It sees no point and no reading. No I/O and no clock.

    recall -> plan -> (move -> watch)* -> move -> read -> confirm -> plan, or at once move
    recall -> plan -> move* -> rest                                    to park, or to the answer

An unreadable probe turns `read` or `watch` aside to a point known to be good, and from there to `confirm`.

A reading counts once every agent has journaled its confirmation in the same phase. So nothing need be stored here:
after any disturbance, `recall` asks everyone what they last confirmed.
"""

from collections.abc import Sequence

from gradless_coordinator.membership import RemoteAgent
from gradless_schemas.wire import Done, Goal, Mode, Phase, PhaseKind

LAGGING_SECONDS = 5.0  # for which owners that are parking wait for one that does not answer


class Phases:
    def __init__(self, coordinator: str) -> None:
        self.phase: Phase | None = None
        self.commit: str | None = None
        self.out_of_step = False  # the agents are at different probes, as when a journal has lost its end
        self._coordinator = coordinator
        self._circumstances: object = None
        self._awaited: set[str] = set()
        self._participants: Sequence[RemoteAgent] = ()
        self._answers: list[Done] = []
        self._goal: Goal = "probe"
        self._series = self._number = self._round = self._step = self._steps = 0
        self._settle = self._interval = 0.0
        self._watched = False
        self._lagging: tuple[str, float] | None = None  # a phase that only some have answered, and since when

    def direct(
        self, goal: Goal | None, participants: Sequence[RemoteAgent], mode: Mode, epoch: int, round: int
    ) -> None:
        """Any change of circumstances breaks off the series under way, and begins another."""
        circumstances = goal, mode, epoch, [(agent.instance, agent.activity == "fault") for agent in participants]
        if circumstances == self._circumstances:
            return
        self._circumstances, self._participants, self._round = circumstances, participants, round
        self.phase, self.out_of_step = None, False
        if goal and participants:
            profiles = [agent.heartbeat.profile for agent in participants if agent.heartbeat]
            self._settle = max(profile.settle for profile in profiles)
            self._interval = max(profile.ramp_interval for profile in profiles)
            self._watched = any(profile.watches for profile in profiles)
            self._goal = goal
            self._begin_series()

    def awaited(self) -> list[str]:
        return [agent.name for agent in self._participants if agent.name in self._awaited] if self.phase else []

    def stop_waiting_to_park(self, now: float) -> None:
        """One device that hangs must not keep the others from their safe place. With no phase, each parks alone."""
        phase = self.phase
        if phase is None or phase.goal != "park" or not self._answers:
            return
        if self._lagging is None or self._lagging[0] != phase.id:
            self._lagging = phase.id, now
        elif now - self._lagging[1] > LAGGING_SECONDS:
            self.phase = None

    def _begin_series(self) -> None:
        self._series, self._number = self._series + 1, 0
        self._announce("recall", self._goal)

    def _announce(self, kind: PhaseKind, goal: Goal, *, wait: float = 0.0, sound: bool = True) -> None:
        self._number += 1
        self._awaited, self._answers = {agent.name for agent in self._participants}, []
        self.phase = Phase(
            series=f"{self._coordinator}-{self._series}",
            number=self._number,
            kind=kind,
            goal=goal,
            round=self._round,
            share=self._step / self._steps if kind in ("move", "watch") else 1.0,
            wait=wait,
            sound=sound,
        )

    def on_done(self, agent: RemoteAgent, done: Done) -> bool:
        """True if the phase has changed."""
        phase = self.phase
        if phase is None or agent.name not in self._awaited or done.phase != phase.id:
            return False
        self._awaited.remove(agent.name)
        self._answers.append(done)
        if done.outcome == "unable":
            self.phase = None
        elif done.outcome == "disturbed":
            self._begin_series()
        elif not self._awaited:
            self._go_on(phase, self._answers)
        return self.phase is not phase

    def _go_on(self, phase: Phase, answers: list[Done]) -> None:
        kind, goal = phase.kind, phase.goal
        if kind in ("recall", "confirm") and goal in ("probe", "handover"):
            confirmed = {answer.confirmed for answer in answers}
            self.commit = (confirmed.pop() if len(confirmed) == 1 else None) or self.commit
        if kind == "rest" or goal == "handover":
            self.phase = None
        elif any(answer.outcome == "unreadable" for answer in answers):
            self._announce("plan", "check")
        elif kind == "read":
            self._announce("confirm", "probe", sound=goal == "probe")
        elif kind == "move" and self._step < self._steps:
            if self._watched and goal in ("probe", "check"):
                self._announce("watch", goal, wait=self._interval)
            else:
                self._take_step(goal, self._interval)
        elif kind in ("move", "watch"):
            self._take_step(goal)
        elif kind == "recall" or (kind == "confirm" and any(answer.steps is None for answer in answers)):
            self._announce("plan", goal)
        elif len({answer.probe for answer in answers}) > 1:
            self.phase, self.out_of_step = None, True
        else:
            self._step, self._steps = 0, max(answer.steps or 0 for answer in answers)
            self._take_step(goal)

    def _take_step(self, goal: Goal, wait: float = 0.0) -> None:
        if self._step < self._steps:
            self._step += 1
            self._announce("move", goal, wait=wait)
        elif goal in ("park", "answer"):
            self._announce("rest", goal)
        else:
            self._announce("read", goal, wait=self._settle)  # the slowest to settle sets the wait of every meter
