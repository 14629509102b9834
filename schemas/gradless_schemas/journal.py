"""What an agent's state folder holds. docs/formats.md describes the files."""

from typing import Annotated, Literal

from pydantic import Field

from gradless_schemas.packing import Index, Packed, Vector
from gradless_schemas.records import ABORTED, GOOD, Report
from gradless_schemas.wire import Data

JOURNAL_FORMAT = 1


class Opening(Packed):
    """The first entry."""

    kind: Literal["opening"] = "opening"
    format: int = JOURNAL_FORMAT
    run: str
    name: str
    problem: dict[str, str]  # digests
    tuning: dict[str, float]


class Attached(Packed):
    """The sensor that the readings come from."""

    kind: Literal["attached"] = "attached"
    sensor: str  # a digest of the settings that define its cost


class Reading(Packed):
    kind: Literal["reading"] = "reading"
    round: Index
    point: Vector
    value: float
    seconds: float
    gradient: Vector | None = None
    outputs: Vector | None = None
    status: Annotated[int, Field(ge=GOOD, le=ABORTED)] = GOOD  # unless it is GOOD, the value is 0


class Move(Packed):
    """Written before the point is applied to equipment."""

    kind: Literal["move"] = "move"
    point: Vector


class Rested(Packed):
    """The equipment has reached its parking place, or the answer."""

    kind: Literal["rested"] = "rested"
    round: Index  # the rounds behind the estimate that it went to


class Alarm(Packed):
    """A reading passed the abort threshold. The alarm holds until the count of resumes rises."""

    kind: Literal["alarm"] = "alarm"
    resumes: Index
    text: str


class Finished(Packed):
    """The coordinator has every round, and the equipment is at the answer."""

    kind: Literal["finished"] = "finished"
    round: Index
    dismissed: bool


# Data entries are the messages that it sent, and those that it took in, as they went over the wire.
Entry = Opening | Attached | Reading | Data | Move | Rested | Alarm | Finished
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
    standing: list[TaggedEntry]  # the entries of other kinds that still count
