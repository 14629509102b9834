"""What the leader remembers between rounds, and how a round's outputs stand against their limits."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto.course import Course
from gradless_method.auto.gain import Series
from gradless_method.auto.messages import Gathered
from gradless_method.auto.parts.limits import is_limited, tightest
from gradless_method.auto.search.state import Sensing
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class Confirmation:
    """The last readings."""

    answer: Series = field(default_factory=Series)
    start: Series = field(default_factory=Series)
    outputs: Array = field(default_factory=lambda: np.empty((0, 0)))  # the limited ones at the answer, by reading
    asked: int = 0
    until: int = 0  # the count of readings at which it ends, where the answer has settled before the budget's end
    rival: Array | None = None  # with exact readings: a point that is read beside the answer, and may replace it


@dataclass(frozen=True)
class LeaderState:
    course: Course
    queue: Array  # probes for the rounds after the one that is planned
    best: Array | None = None  # the point with the least reading, of those that read within the limits
    least: float = math.inf
    start: Series = field(default_factory=Series)  # its first readings
    start_point: Array | None = None  # as the devices round it
    start_is_safe: bool = False
    settled: bool = False
    confirmation: Confirmation | None = None

    @property
    def sensing(self) -> Sensing:
        return self.course.search.sensing


class LimitedOutputs(NamedTuple):
    values: Array  # a row for each of the round's probes
    limits: Array
    noises: Array

    @classmethod
    def of(cls, course: Course, gathered: Gathered) -> "LimitedOutputs":
        channels, parts = gathered.channels, course.parts
        columns = np.flatnonzero(is_limited(channels.limits))
        values = channels.values[columns].T if len(columns) else np.empty((len(gathered.sums), 0))
        # With no variable free there is no table, but there may be limits.
        noises = [(parts and parts.table.noise(column)) or 0.0 for column in columns.tolist()]
        return cls(values, channels.limits[columns], np.array(noises))

    def within(self, room: float) -> NDArray[np.bool_]:
        """By probe: with `room` times the noise to spare."""
        if not len(self.noises):
            return np.ones(len(self.values), dtype=bool)
        (lower, upper), margins = tightest(self.limits, self.noises), room * self.noises
        return np.asarray(((self.values >= lower + margins) & (self.values <= upper - margins)).all(axis=1))
