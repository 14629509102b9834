"""What an agent's state folder holds. docs/architecture.md describes the files."""

from typing import Annotated, Literal

from pydantic import Field

from gradless_schemas.packing import Index, Packed, Vector
from gradless_schemas.records import Report
from gradless_schemas.wire import Data, EpochStart
from gradless_schemas.wire import Reading as Reading

JOURNAL_FORMAT = 2  # format 1 lacks only entries, and fields that have defaults, so the same models read it


class Opening(Packed):
    """The first entry."""

    kind: Literal["opening"] = "opening"
    format: int = JOURNAL_FORMAT
    run: str
    name: str
    problem: dict[str, str]  # digests
    settings: str | None = None  # the run file without its sensors, as JSON, to say what has changed
    tuning: dict[str, float] | None = None  # only from format 1, whose one epoch has no entry of its own


class Attached(Packed):
    """The sensor that the readings come from."""

    kind: Literal["attached"] = "attached"
    sensor: str  # a digest of the settings that define its cost


class Began(Packed):
    """An epoch. No earlier entry is needed to replay it."""

    kind: Literal["began"] = "began"
    start: EpochStart
    steps: str  # a digest of what the method's steps depend on. With another, they cannot be replayed


class Disowned(Packed):
    """The journal proved to be an old copy. What it says of the rounds and the equipment no longer counts."""

    kind: Literal["disowned"] = "disowned"


class Snapped(Packed):
    """On a shared plant: the round's probes, with this agent's variables as its devices will hold them."""

    kind: Literal["snapped"] = "snapped"
    points: Vector


class Confirmed(Packed):
    """On a shared plant: a reading that nothing here disturbed. It counts once every agent has confirmed its own."""

    kind: Literal["confirmed"] = "confirmed"
    phase: str
    number: Index  # of the measurement
    reading: Reading
    sound: bool  # every agent's was good


class Waypoint(Packed):
    """On a shared plant: where a step of a ramp has put this agent's variables."""

    kind: Literal["waypoint"] = "waypoint"
    point: Vector


class Placed(Packed):
    """Where the equipment was before this journal moved it."""

    kind: Literal["placed"] = "placed"
    point: Vector | None  # None if nobody knows


class Move(Packed):
    """Written before the point is applied to equipment."""

    kind: Literal["move"] = "move"
    point: Vector


class Rested(Packed):
    """The equipment has reached its parking place, or the answer."""

    kind: Literal["rested"] = "rested"
    round: Index  # the rounds behind the estimate that it went to
    partly: bool = False  # on a shared plant: to go further alone might break a constraint


class Alarm(Packed):
    """The run must wait for an operator. It holds until the count of resumes rises."""

    kind: Literal["alarm"] = "alarm"
    resumes: Index
    text: str
    point: Vector | None = None  # where an abort threshold was passed. It is an ABORTED reading, and ends the epoch
    on_ramp: bool = False  # of a shared plant, so that only this agent's variables in `point` are exact
    unlocated: bool = False  # it is no abort: nobody knows where the equipment is, so it must not be moved


class Finished(Packed):
    """The coordinator has every round, and the equipment is at the answer."""

    kind: Literal["finished"] = "finished"
    round: Index
    dismissed: bool
    budget: list[int | None] | None = None  # measurements and rounds; format 1 lacks it


# The latest of each of these kinds stands until another entry ends it.
Fact = Attached | Began | Confirmed | Waypoint | Placed | Move | Rested | Alarm | Finished
# Data entries are the messages that it sent, and those that it took in, as they went over the wire.
Entry = Opening | Disowned | Snapped | Reading | Data | Fact
TaggedEntry = Annotated[Entry, Field(discriminator="kind")]


class Checkpoint(Packed):
    """Stands in for the journal's entries before `offset`, so that a restart need not replay them."""

    format: int = JOURNAL_FORMAT
    run: str
    offset: Index
    round: Index
    measurements: Index
    kept_from: Index
    state: bytes  # the method's
    sent: list[Data]
    reports: list[Report]
    estimate: Vector | None = None  # before those reports
    good_point: Vector | None = None
    standing: list[Annotated[Fact, Field(discriminator="kind")]]
