"""The messages. Each states how things stand, so a lost, late or repeated one does no harm."""

import shlex
from typing import Annotated, Literal

from pydantic import Field

from gradless_schemas.address import Address
from gradless_schemas.meter import Meter
from gradless_schemas.packing import Index, Packed, Vector
from gradless_schemas.records import ABORTED, GOOD, Prior, Report, Text
from gradless_schemas.status import Action

PROTOCOL = 2
# The coordinator releases no further than this past the rounds that everyone has on disk.
MAX_UNSETTLED_ROUNDS = 1024
SYNC_ROUNDS = 128  # quick rounds go to disk after so many, since agents hold them in memory until then
BATCH_BYTES = 128 * 1024  # reports or readings beyond this go in another frame
UNPARKED = "the device could not be parked, and may still be at a probe"

Short = Annotated[str, Field(max_length=300)]
Seconds = Annotated[float, Field(ge=0)]
# "parking" is on its way out. "leaving" is its last word.
Activity = Literal[
    "measuring", "waiting", "parked", "fault", "aborted", "unlocated", "failed", "finished", "parking", "leaving"
]
# "hold" lets an agent with a faulty sensor keep trying it; "pause" does not; "abort" also breaks off readings.
# "handover" ends one epoch and begins the next.
Mode = Literal["run", "hold", "handover", "pause", "abort", "finish", "stop", "fail"]
# Where a shared plant is headed. "check" is a point known to be good, and "handover" moves nothing.
Goal = Literal["probe", "check", "park", "answer", "handover"]
PhaseKind = Literal["recall", "plan", "move", "watch", "read", "confirm", "rest"]
# After "disturbed" the series begins again. "unable" ends an attempt to park in step.
Outcome = Literal["done", "unreadable", "disturbed", "unable"]


def rejoin_advice(name: str, supervised: bool) -> str:
    """The mend for a lost journal, with the flag as the user's own command spells it."""
    how = f"add --rejoin {shlex.quote(name)} to this command" if supervised else "start the agent with --rejoin"
    return f"Restore it, or {how} to take up the run from the coordinator's record"


class Data(Packed):
    """Along an edge: one agent's payload in one exchange."""

    kind: Literal["data"] = "data"
    run: Short
    epoch: Index = 0
    sender: Index
    round: Index
    exchange: Index
    payload: Vector


class Beacon(Packed):
    """Along an edge: the connection works, and there is nothing to send."""

    kind: Literal["beacon"] = "beacon"


class Reading(Packed):
    """One measurement, as it is journaled and handed in."""

    kind: Literal["reading"] = "reading"
    round: Index
    point: Vector
    value: float
    seconds: float
    gradient: Vector | None = None
    outputs: Vector | None = None
    status: Annotated[int, Field(ge=GOOD, le=ABORTED)] = GOOD  # unless it is GOOD, the value is 0


class EpochStart(Packed):
    """All that an agent begins an epoch from."""

    number: Index
    round: Index  # its first
    spent: Index  # the most measurements that any agent took before it
    measurements: Index  # this agent's before it
    tuning: dict[Short, float]
    prior: Prior | None


class Profile(Packed):
    """What only an agent knows of itself. It holds for the life of its process."""

    address: Annotated[Address, Field(max_length=300)]
    identity: Annotated[dict[Short, Short], Field(max_length=50)]  # digests of its run file
    revision: Index  # of its method
    sensor: Text  # a digest
    meter: Meter
    rejoin: bool = False  # if its journal is lost, it may take up the run from the record
    supervised: bool = False  # `gradless run` started it
    owns: list[Index] = []  # on a shared plant, the variables that it writes
    settle: Seconds = 0.0
    ramp_interval: Seconds = 0.0
    watches: bool = False  # it reads between the steps of a ramp, for an abort threshold


class Phase(Packed):
    """What every agent of a shared plant does next. The one after it waits for all their answers."""

    series: Short  # unique to a stretch of phases that nothing has disturbed
    number: Index  # within the series
    kind: PhaseKind
    goal: Goal
    round: Index  # the rounds behind the estimate to park at
    share: Annotated[float, Field(ge=0, le=1)] = 1.0  # of the way, after this step of a ramp
    wait: Seconds = 0.0  # before anything else
    sound: bool = True  # to confirm: every agent had a good reading

    @property
    def id(self) -> str:
        return f"{self.series}:{self.number}"


def is_same_phase(one: Phase | None, other: Phase | None) -> bool:
    return (one and one.id) == (other and other.id)


class Done(Packed):
    """Agent to coordinator: its answer to a phase. It holds no point and no reading."""

    kind: Literal["done"] = "done"
    instance: Short
    phase: Text  # the id
    outcome: Outcome = "done"
    confirmed: Text | None = None  # the phase in which it last confirmed a reading
    steps: Index | None = None  # that its ramp to the next point needs
    probe: Index | None = None  # which of the epoch's measurements that point is for


class Heartbeat(Packed):
    """Agent to coordinator: both its greeting and its sign of life."""

    kind: Literal["heartbeat"] = "heartbeat"
    name: Short
    instance: Short  # random for each process
    serial: Index
    profile: Profile
    run: Short | None  # the run that its journal belongs to
    blank: bool  # its journal holds no reading and no move
    epoch: Index | None  # the latest in its journal
    obstacle: Text | None = None  # why it cannot go on in that epoch
    round: Index  # rounds completed, and reported
    durable: Index  # rounds on its disk
    kept_from: Index  # it has forgotten what it sent in earlier rounds
    activity: Activity
    detail: Text | None = None
    finished: Index | None = None  # its equipment is at the answer of so many rounds
    resting: Vector | None = None  # where it leaves its equipment, if it goes in good order
    unparked: bool = False  # it is leaving, and someone must go and look at its equipment
    alarm: Index | None = None  # the count of resumes when it raised an alarm that still stands
    done: Done | None = None  # again, in case it was lost
    waiting_for: list[Index] = []
    dropped: Index = 0


class Reports(Packed):
    """Agent to coordinator: rounds are done."""

    kind: Literal["reports"] = "reports"
    instance: Short
    epoch: Index
    durable: Index
    reports: list[Report]


class HandoverRequest(Packed):
    token: Short  # a new one voids what was handed in
    round: Index  # the record lacks the readings from this round on
    first: Index  # so many of them have arrived


class Handover(Packed):
    """Agent to coordinator: part of what it has read, and the record lacks."""

    kind: Literal["handover"] = "handover"
    instance: Short
    token: Short
    first: Index
    total: Index
    readings: list[Reading]
    on_ramp: bool = False  # the last is an abort between two steps of a shared plant's ramp
    waypoint: Vector | None = None  # its own variables at its latest step of such a ramp


class Release(Packed):
    """Coordinator to agent: the barrier."""

    kind: Literal["release"] = "release"
    coordinator: Short  # random for each process
    serial: Index
    mode: Mode
    epoch: Index
    upto: Index  # earlier rounds may be run
    recorded: Index  # earlier rounds are complete
    settled: Index  # earlier rounds are on everyone's disk, and may be forgotten
    resumes: Index
    phase: Phase | None = None
    commit: Text | None = None  # the latest phase in which every agent confirmed its reading


class Welcome(Packed):
    """Coordinator to agent: the answer to a heartbeat."""

    kind: Literal["welcome"] = "welcome"
    instance: Short  # and serial: of that heartbeat
    serial: Index
    run: Short
    begun: bool  # equipment may have moved in this run
    peers: dict[Short, Address]  # where its in-neighbours say that they listen
    missing: list[Index]  # rounds whose reports have not arrived
    release: Release
    note: Text  # why the run waits or has ended
    dismissed: bool  # its finish is on record, so it may exit
    hand_in: HandoverRequest | None = None
    start: EpochStart | None = None
    estimate: Vector | None = None  # its last on record, if it cannot work that out
    position: Vector | None = None  # where its equipment was left, if its journal cannot know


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
ToCoordinator = Annotated[Heartbeat | Reports | Done | Handover | Command, Field(discriminator="kind")]
FromCoordinator = Annotated[Release | Welcome | Refusal | Reply, Field(discriminator="kind")]
