"""A live run's status and events, put together for people."""

from collections import deque

from gradless_coordinator.barrier import Barrier
from gradless_coordinator.membership import RemoteAgent
from gradless_method.outcome import by_variable, common_answer, estimates_of
from gradless_schemas.status import AgentState, AgentStatus, Status
from gradless_schemas.wire import Activity, Heartbeat

_TICKS_FOR_SPEED = 2400  # twenty minutes, since one round on real equipment can take several
_SHOWN_AS: dict[Activity, AgentState] = {
    "measuring": "measuring",
    "waiting": "waiting",
    "parking": "waiting",
    "parked": "parked",
    "fault": "fault",
    "failed": "fault",
    "unlocated": "fault",
    "aborted": "aborted",
    "finished": "done",
    "leaving": "lost",
}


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
        if self._barrier.steering.ending or not self._marks:
            return None
        (then, rounds_then), (now, rounds) = self._marks[0], self._marks[-1]
        return (
            (self._barrier.record.header.total_rounds - rounds) * (now - then) / (rounds - rounds_then)
            if rounds > rounds_then
            else None
        )

    def _state_of(self, agent: RemoteAgent) -> AgentState:
        if self._barrier.has_finished(agent):
            return "done"
        if agent.activity is None:
            return "absent"
        if agent.activity == "leaving" and self._barrier.steering.ending:
            return "done"
        return "lost" if agent.lost else _SHOWN_AS[agent.activity]

    def status(self) -> Status:
        record = self._barrier.record
        problem, names = record.problem, record.header.agents
        estimates = estimates_of(problem, record.last)
        statuses = {}
        for number, agent in enumerate(self._barrier.agents):
            heartbeat, report = agent.heartbeat, record.last[number] if record.last else None
            waits = heartbeat.waiting_for if heartbeat and agent.present else []
            statuses[agent.name] = AgentStatus(
                state=self._state_of(agent),
                round=record.rounds + len(agent.reports),
                measurements=record.measurements[number],
                waiting_for=[names[sender] for sender in waits if sender < len(names)],
                latency=report.seconds / (len(report.values) // 8) if report and report.values else None,
                dropped=heartbeat.dropped if heartbeat else 0,
                detail=heartbeat.detail if heartbeat else None,
                x=by_variable(problem, estimates[number]),
            )
        state, message = self._barrier.state()
        return Status(
            state=state,
            message=message,
            rounds=record.rounds,
            total_rounds=self._barrier.record.header.total_rounds,
            seconds_left=self.seconds_left(),
            holding_up=[] if self._barrier.steering.ending else _holding_up(statuses),
            dropped=self.dropped,
            x=by_variable(problem, common_answer(estimates)),
            estimated_cost=record.last[0].cost if record.last else None,
            agents=statuses,
            events=list(record.events),
        )


def _holding_up(agents: dict[str, AgentStatus]) -> list[str]:
    """Those in trouble; or else those who still measure while others wait."""
    if troubled := [name for name, agent in agents.items() if agent.state in ("absent", "lost", "fault", "aborted")]:
        return troubled
    measuring = [name for name, agent in agents.items() if agent.state == "measuring"]
    return measuring if len(measuring) < len(agents) else []


def record_news(barrier: Barrier, heartbeat: Heartbeat, before: Heartbeat | None, arrived: bool) -> None:
    """Log what has changed since the agent's last heartbeat."""
    add_event, name, activity = barrier.record.add_event, heartbeat.name, heartbeat.activity
    was = before.activity if before else None
    if activity == "leaving":
        if heartbeat.unparked:
            add_event("fault", f"{name}: {heartbeat.detail}", "error", name)
        elif not barrier.steering.ending and was != "leaving":
            add_event("left", f"{name} has left: {heartbeat.detail}", "warning", name)
    elif arrived:
        add_event("returned" if before else "joined", f"{name} {'is back' if before else 'has joined'}", agent=name)
    if activity == "fault" and was != "fault":
        add_event("fault", f"the sensor of {name} has a fault: {heartbeat.detail}", "error", name)
    elif was == "fault" and activity in ("measuring", "waiting", "parked") and not arrived:
        add_event("recovered", f"the sensor of {name} works again", agent=name)
