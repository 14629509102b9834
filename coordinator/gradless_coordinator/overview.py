"""A live run's status, put together for people."""

from collections import deque

from gradless_coordinator.barrier import Barrier
from gradless_coordinator.membership import Member
from gradless_method.outcome import by_variable, common_answer, estimates_of
from gradless_schemas.status import AgentState, AgentStatus, Status

_TICKS_FOR_SPEED = 2400  # twenty minutes, since one round on real equipment can take several


class Overview:
    def __init__(self, barrier: Barrier) -> None:
        self._barrier = barrier
        self.dropped = 0
        self._last_tick: float | None = None
        self._running_seconds = 0.0
        self._marks: deque[tuple[float, int]] = deque(maxlen=_TICKS_FOR_SPEED)

    def tick(self, now: float) -> None:
        """Time counts towards the speed only while the run is running."""
        if self._barrier.state()[0] == "running":
            self._running_seconds += now - (now if self._last_tick is None else self._last_tick)
            self._marks.append((self._running_seconds, self._barrier.record.rounds))
        self._last_tick = now

    def seconds_left(self) -> float | None:
        if self._barrier.ending or not self._marks:
            return None
        (then, rounds_then), (now, rounds) = self._marks[0], self._marks[-1]
        return (self._barrier.total - rounds) * (now - then) / (rounds - rounds_then) if rounds > rounds_then else None

    def _state_of(self, seat: Member) -> AgentState:
        if self._barrier.has_said_farewell(seat):
            return "done"
        if seat.beat is None:
            return "absent"
        activity = seat.beat.activity
        if activity == "leaving" or seat.lost:
            return "done" if activity == "leaving" and self._barrier.ending else "lost"
        return "fault" if activity == "failed" else "done" if activity == "finished" else activity

    def status(self) -> Status:
        record = self._barrier.record
        problem, names = record.problem, record.header.agents
        estimates = estimates_of(problem, record.last)
        agents = {}
        for number, seat in enumerate(self._barrier.seats.all):
            beat, report = seat.beat, record.last[number] if record.last else None
            waits = beat.waiting_for if beat and seat.present else []
            agents[seat.name] = AgentStatus(
                state=self._state_of(seat),
                round=record.rounds + len(seat.reports),
                measurements=record.measurements[number],
                waiting_for=[names[sender] for sender in waits if sender < len(names)],
                latency=report.seconds / (len(report.values) // 8) if report and report.values else None,
                dropped=beat.dropped if beat else 0,
                detail=beat.detail if beat else None,
                x=by_variable(problem, estimates[number]),
            )
        state, message = self._barrier.state()
        return Status(
            state=state,
            message=message,
            rounds=record.rounds,
            total_rounds=self._barrier.total,
            seconds_left=self.seconds_left(),
            holding_up=[] if self._barrier.ending else _holding_up(agents),
            dropped=self.dropped,
            x=by_variable(problem, common_answer(estimates)),
            estimated_cost=record.last[0].cost if record.last else None,
            agents=agents,
            events=list(record.events),
        )


def _holding_up(agents: dict[str, AgentStatus]) -> list[str]:
    """Those in trouble; or else those who still measure while others wait."""
    if troubled := [name for name, agent in agents.items() if agent.state in ("absent", "lost", "fault", "aborted")]:
        return troubled
    measuring = [name for name, agent in agents.items() if agent.state == "measuring"]
    return measuring if len(measuring) < len(agents) else []
