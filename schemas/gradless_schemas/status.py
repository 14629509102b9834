"""A live run's status, as `gradless status` and the dashboard show it."""

from typing import Literal

from gradless_schemas.records import Document, Ending, Event

Action = Literal["status", "pause", "resume", "stop"]
# "waiting" ends by itself, when an agent or a sensor returns. "paused" ends when an operator resumes.
RunState = Literal["joining", "running", "waiting", "paused"] | Ending
AgentState = Literal["absent", "measuring", "waiting", "parked", "fault", "aborted", "lost", "done"]


class AgentStatus(Document):
    state: AgentState
    round: int  # rounds that it has completed
    measurements: int
    waiting_for: list[str] = []
    latency: float | None = None  # seconds per measurement, in its latest round
    dropped: int = 0  # bad messages
    detail: str | None = None  # the cause of a fault or an abort
    x: dict[str, float]


class Status(Document):
    state: RunState
    message: str
    rounds: int
    total_rounds: int
    seconds_left: float | None = None
    holding_up: list[str] = []
    dropped: int = 0  # bad messages at the coordinator
    x: dict[str, float]
    estimated_cost: float | None
    agents: dict[str, AgentStatus]
    events: list[Event] = []  # the latest, oldest first
