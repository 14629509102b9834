"""The messages. Each states how things stand, so a lost, late or repeated one does no harm."""

from typing import Annotated, Literal

from pydantic import Field

from gradless_schemas.address import Address
from gradless_schemas.packing import Index, Packed, Vector
from gradless_schemas.records import Report, Text
from gradless_schemas.status import Action

PROTOCOL = 1
# The coordinator releases no further than this past the rounds that everyone has on disk.
MAX_UNSETTLED_ROUNDS = 1024
UNPARKED = "the device could not be parked, and may still be at a probe"

Short = Annotated[str, Field(max_length=300)]
Activity = Literal["measuring", "waiting", "parked", "fault", "aborted", "failed", "finished", "leaving"]
# "hold" lets an agent with a faulty sensor keep trying it; "pause" does not; "abort" also breaks off readings.
Mode = Literal["run", "hold", "pause", "abort", "finish", "stop", "fail"]


class Data(Packed):
    """Along an edge: one agent's payload in one exchange."""

    kind: Literal["data"] = "data"
    run: Short
    sender: Index
    round: Index
    exchange: Index
    payload: Vector


class Beacon(Packed):
    """Along an edge: the link works, and there is nothing to send."""

    kind: Literal["beacon"] = "beacon"


class Beat(Packed):
    """Agent to coordinator: both its greeting and its heartbeat."""

    kind: Literal["beat"] = "beat"
    name: Short
    instance: Short  # random for each process
    serial: Index
    identity: Annotated[dict[Short, Short], Field(max_length=50)]  # digests of its run file
    address: Annotated[Address, Field(max_length=300)]
    run: Short | None  # the run that its journal belongs to
    blank: bool  # its journal holds no reading
    round: Index  # rounds completed, and reported
    durable: Index  # rounds on its disk
    kept_from: Index  # it has forgotten what it sent in earlier rounds
    activity: Activity
    detail: Text | None = None
    unparked: bool = False  # it is leaving, and someone must go and look at its equipment
    alarm: Index | None = None  # the count of resumes when its reading passed the abort threshold
    waiting_for: list[Index] = []
    dropped: Index = 0


class Reports(Packed):
    """Agent to coordinator: rounds are done."""

    kind: Literal["reports"] = "reports"
    instance: Short
    durable: Index
    reports: list[Report]


class Release(Packed):
    """Coordinator to agent: the barrier."""

    kind: Literal["release"] = "release"
    life: Short  # random for each process
    serial: Index
    mode: Mode
    upto: Index  # earlier rounds may be run
    recorded: Index  # earlier rounds are complete
    settled: Index  # earlier rounds are on everyone's disk, and may be forgotten
    resumes: Index


class Welcome(Packed):
    """Coordinator to agent: the answer to a beat."""

    kind: Literal["welcome"] = "welcome"
    run: Short
    tuning: dict[Short, float]
    peers: dict[Short, Address]  # where its in-neighbours say that they listen
    missing: list[Index]  # rounds whose reports have not arrived
    release: Release
    note: Text  # why the run waits or has ended
    dismissed: bool  # its finish is on record, so it may exit


class Refusal(Packed):
    """Coordinator to agent or operator: it cannot take part."""

    kind: Literal["refusal"] = "refusal"
    reason: Text


class Command(Packed):
    """Operator to coordinator."""

    kind: Literal["command"] = "command"
    action: Action
    run: Short | None = None  # the run that it is meant for, where the operator knows


class Reply(Packed):
    """Coordinator to operator."""

    kind: Literal["reply"] = "reply"
    text: str
    status: str  # JSON


AlongEdge = Annotated[Data | Beacon, Field(discriminator="kind")]
ToCoordinator = Annotated[Beat | Reports | Command, Field(discriminator="kind")]
FromCoordinator = Annotated[Release | Welcome | Refusal | Reply, Field(discriminator="kind")]
