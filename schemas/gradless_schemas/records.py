"""What a run folder holds. docs/architecture.md describes the files."""

from typing import Annotated, Any, Literal, Self

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, model_validator

from gradless_schemas.meter import Meter
from gradless_schemas.packing import Index, Packed, Vector

RUN_FORMAT = 2  # format 1 lacks only fields that have defaults, so the same models read it

Text = Annotated[str, Field(max_length=2000)]
Level = Literal["info", "warning", "error"]
Ending = Literal["finished", "stopped", "deadline", "failed"]

# What became of a reading, as one byte. Where it is not GOOD, its stored numbers are 0.
GOOD = 0
FAILED = 1  # the sensor works, but this point cannot be measured
ABORTED = 2  # an abort threshold was passed with the equipment at this point
ABSENT = 3  # only in a prior: this agent has no reading of the point
STATUS_NAMES = ("good", "failed", "aborted")


class Gain(Packed):
    """How much better the answer is than the start, positive for either goal, with a 95% interval."""

    estimate: float
    low: float
    high: float


class Prior(Packed):
    """What one agent's method begins an epoch from. Every agent's has the same `points` and `eras`."""

    points: Vector  # a row of n for each reading, oldest first
    eras: list[Index]  # by row: 0 for this run, 1 for the run that it began from, and so on
    statuses: bytes  # by row
    values: Vector  # by row, with the user's sign
    outputs: Vector  # by row, one for each output that the agent has now
    unread: bytes = b""  # by row and output, 1 where a GOOD reading lacks that output; empty if none does
    estimate: Vector  # its last answer, which bounds or constraints may since have excluded
    iterate: Vector


class Report(Packed):
    """One agent's telemetry for one round. Costs have the user's sign, also when the goal is to maximise."""

    round: Index
    points: Vector  # as really applied: one row of n for each value
    values: Vector
    gradients: Vector = b""  # one row for each value, where the method uses them
    outputs: Vector = b""  # one row for each value, where the agent has outputs
    statuses: bytes = b""  # one for each value, unless all are GOOD
    seconds: float  # spent measuring
    estimate: Vector  # the agent's answer after this round
    iterate: Vector  # its working point
    cost: float | None = None  # the estimated sum of all costs at the answer
    start_cost: float | None = None
    noise: float | None = None  # the standard deviation of this agent's readings
    gain: Gain | None = None
    estimated_outputs: Vector = b""  # this agent's, at the answer
    limits_met: bool = True  # as far as is known, at the answer
    converged: bool = False
    warning: Text | None = None


class RoundRecord(Packed):
    """One entry of the history."""

    round: Index
    time: float  # Unix time
    reports: list[Report]  # in the agents' order
    closing: bool = False  # it ends an epoch, and holds whatever each agent had read of unfinished rounds


class InheritedAgent(Packed):
    """One agent of the run that this one began from."""

    sensor: str | None  # its digest, where that run knew it
    meter: Meter
    statuses: bytes  # by row
    values: Vector
    outputs: bytes  # float64, by row and output; NaN where it was not read
    estimate: Vector
    iterate: Vector


class Inheritance(Packed):
    """inherited.bin: all that this run needs of the one that it began from."""

    folder: str  # as the user named it
    run: str
    variables: list[str]
    units: list[str | None]
    maximize: bool
    shared: bool
    points: Vector  # a row for each probe, oldest first
    eras: list[Index]  # from 1
    agents: dict[str, InheritedAgent]
    resting: dict[str, dict[str, float]]  # by agent and variable: where that run left the equipment, if known


class Document(BaseModel):
    """A model that is stored or served as JSON."""

    model_config = ConfigDict(defer_build=True)


class Epoch(Document):
    """A stretch of rounds whose steps follow from one beginning, and so can be replayed."""

    number: int = 0
    round: int = 0  # its first
    spent: int = 0  # the most measurements that any agent took before it
    revision: int = 1  # of the method
    measurements: int | None = None  # the budget
    rounds: int | None = None
    probing: str = ""  # a digest of `first_step` and `probe_radius`, if any is given
    reason: str = ""  # why it began


class Source(Document):
    """The run that --from named."""

    folder: str
    run: str
    reused: dict[str, int] | None = None  # readings by agent, once every sensor is known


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
    meters: dict[str, Meter] = {}  # where known here
    owners: dict[str, str] = {}  # by variable, on a shared plant, where known here
    sensor_keys: dict[str, dict[str, str]] = {}  # what `sensors` digests, key by key, with texts withheld
    epochs: list[Epoch] = []  # the last is the current one
    epoch_due: str | None = None  # why the next must begin, where the run file does not show it
    source: Source | None = None

    @model_validator(mode="after")
    def _has_an_epoch(self) -> Self:
        """A run of format 1 is one epoch of revision 1."""
        if not self.epochs:
            self.epochs = [Epoch(measurements=self.settings.get("measurements"), rounds=self.settings.get("rounds"))]
        return self

    @property
    def method_name(self) -> str:
        return str(self.settings.get("method", {}).get("name", "auto"))

    @property
    def shared(self) -> bool:
        return self.settings.get("plant") == "shared"

    @property
    def maximize(self) -> bool:
        return self.settings.get("goal") == "maximize"

    @property
    def reused(self) -> dict[str, int]:
        return (self.source and self.source.reused) or {}

    def all_meters(self) -> list[Meter]:
        """In the agents' order. One that was never noted has a cost and no outputs."""
        return [self.meters.get(name) or Meter() for name in self.agents]


class Progress(Document):
    """progress.json: what a restarted coordinator must remember."""

    format: int = RUN_FORMAT
    measurements: list[int]  # by agent, in the first `rounds` rounds
    rounds: int = 0
    last_offset: int = 0  # where the last of those rounds begins in the history
    started: bool = False  # once true, an agent with an empty journal has lost it
    paused: str | None = None  # why, until an operator resumes
    resumes: int = 0
    # By agent: the round at which it confirmed the finish. Format 1 has the other key.
    at_answer: dict[str, int] = Field(default={}, validation_alias=AliasChoices("at_answer", "farewells"))
    resting: dict[str, dict[str, float]] = {}  # by agent and variable: where it left its equipment, while it is away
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
    outputs: dict[str, float] = {}  # as estimated at the answer


class RunResult(Document):
    """result.json."""

    format: int = RUN_FORMAT
    status: Ending | Literal["running"]
    message: str  # why the run ended
    resumable: bool = False  # the same command goes on from here; after a failure, once its cause is mended
    rounds: int
    x: dict[str, float]
    disagreement: dict[str, float]  # the widest gap between two agents' answers
    estimated_cost: float | None = None
    estimated_start_cost: float | None = None
    gain: Gain | None = None
    limits_met: bool = True  # false if no point was found that meets the limits on outputs
    reused: dict[str, int] = {}  # by agent: readings taken over with --from
    warnings: list[str] = []
    agents: dict[str, AgentResult]
