"""What a run folder holds. docs/formats.md describes the files."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from gradless_schemas.packing import Index, Packed, Vector

RUN_FORMAT = 1

Text = Annotated[str, Field(max_length=2000)]
Level = Literal["info", "warning", "error"]
Ending = Literal["finished", "stopped", "deadline", "failed"]


class Report(Packed):
    """One agent's telemetry for one round. Costs have the user's sign, also when the goal is to maximise."""

    round: Index
    points: Vector  # as really applied: one row of n for each value
    values: Vector
    gradients: Vector = b""  # one row for each value, where the method uses them
    seconds: float  # spent measuring
    estimate: Vector  # the agent's answer after this round
    iterate: Vector  # its working point
    cost: float | None = None  # the estimated sum of all costs at the answer
    start_cost: float | None = None
    noise: float | None = None  # the standard deviation of this agent's readings
    converged: bool = False
    warning: Text | None = None


class RoundRecord(Packed):
    """One entry of the history."""

    round: Index
    time: float  # Unix time
    reports: list[Report]  # in the agents' order


class Document(BaseModel):
    """A model that is stored or served as JSON."""

    model_config = ConfigDict(defer_build=True)


class RunHeader(Document):
    """run.json: what the folder is a run of."""

    format: int = RUN_FORMAT
    run: str  # a random id
    created: float
    simulated: bool
    problem: dict[str, str]  # digests of what may not change while the run lasts
    sensors: dict[str, str]  # digests of the settings that define each cost, where known here
    tuning: dict[str, float]
    settings: dict[str, Any]  # the run file as last used, without its sensors
    agents: list[str]
    edges: list[tuple[str, str]]
    variables: list[str]
    units: list[str | None]
    start: list[float]
    total_rounds: int


class Progress(Document):
    """progress.json: what a restarted coordinator must remember."""

    format: int = RUN_FORMAT
    measurements: list[int]  # by agent, in the first `rounds` rounds
    rounds: int = 0
    last_offset: int = 0  # where the last of those rounds begins in the history
    started: bool = False  # once true, an agent with an empty journal has lost it
    paused: str | None = None  # why, until an operator resumes
    resumes: int = 0
    farewells: dict[str, int] = {}  # the round at which each agent confirmed the finish
    finished_at: int | None = None  # the round at which the finish was announced
    address: str | None = None  # where the coordinator last listened
    keys: str | None = None  # the folder of keys that it used


class Event(Document):
    """One line of events.jsonl."""

    time: float
    round: int
    kind: str
    level: Level = "info"
    agent: str | None = None
    text: str


class AgentResult(Document):
    x: dict[str, float]
    measurements: int
    noise: float | None = None


class RunResult(Document):
    """result.json."""

    format: int = RUN_FORMAT
    status: Ending | Literal["running"]
    message: str  # why the run ended
    rounds: int
    x: dict[str, float]
    disagreement: dict[str, float]  # the widest gap between two agents' answers
    estimated_cost: float | None = None
    estimated_start_cost: float | None = None
    warnings: list[str] = []
    agents: dict[str, AgentResult]
