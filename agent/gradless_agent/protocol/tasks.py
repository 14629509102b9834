"""What the protocol asks of the equipment, one task at a time, and what comes back."""

from typing import NamedTuple

from gradless_method.telemetry import Measurement
from gradless_schemas.packing import Array


class Measure(NamedTuple):
    """On a plant of its own: the points, in order."""

    points: Array
    number: int  # of the first
    good_point: Array | None


class Recover(NamedTuple):
    """After a fault: see at rest whether the sensor works, so that the equipment does not swing out on every try."""

    estimate: Array


class Rest(NamedTuple):
    """Go to `park`, or to the estimate where none is given or the run has finished."""

    estimate: Array
    round: int  # the rounds behind the estimate
    finished: bool = False
    disable: bool = False  # the run stands because of an abort
    guarded: bool = False  # on a shared plant: only as far as cannot break a constraint


class Snap(NamedTuple):
    points: Array


class Plan(NamedTuple):
    """Find where the equipment is, and how many steps lead to the point."""

    point: Array
    parking: bool = False  # to `park` where that is given
    enable: bool = True


class Step(NamedTuple):
    target: Array
    share: float
    wait: float


class Watch(NamedTuple):
    waypoint: Array
    wait: float


class Read(NamedTuple):
    point: Array
    number: int
    wait: float


class Confirm(NamedTuple):
    """Ask whether the equipment has held its point. To plan for the round's next probe now saves a barrier."""

    next_probe: Array | None


class Answer(NamedTuple):
    """The phase asks nothing of this equipment but to be idle."""


Task = Measure | Recover | Rest | Snap | Plan | Step | Watch | Read | Confirm | Answer


class Result(NamedTuple):
    points: Array | None = None  # of Snap; or the target of Plan and Confirm
    steps: int = 0  # to that target
    measurement: Measurement | None = None  # of Read
    unreadable: str | None = None  # of Read and Watch: why the sensor's answer is no usable number
    disturbed: bool = False  # of Confirm
    partly: bool = False  # of a guarded Rest
