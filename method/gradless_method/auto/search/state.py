"""What goes into the search, what it remembers, and what comes out."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.region import Region
from gradless_method.auto.search.surrogate import Surrogate
from gradless_schemas.packing import Array


class Batch(NamedTuple):
    """Readings, summed over all agents."""

    points: Array  # rows of x, as really applied
    values: Array  # NaN at a point that cannot be measured
    variance: float  # of one such value, which repeating averages out
    lasting_variance: float  # which it does not
    rounding: Array  # by variable, the furthest that a device moved a probe
    hazards: NDArray[np.bool_] | None = None  # by row, whether an abort threshold was passed


class Proposal(NamedTuple):
    probes: Array  # rows of x: all that is to be read before the next proposal
    answer: Array
    centre: Array
    cost: float  # at the answer
    converged: bool = False
    warning: str | None = None


@dataclass(frozen=True)
class Sensing:
    """What is known of the readings themselves."""

    rounding: Array  # by variable, the furthest that any device has lately moved a probe
    start_values: Array  # the first point's readings, up to the first fit
    start_cost: float = 0.0
    variance: float = 0.0
    lasting_variance: float = 0.0
    drift: float = 0.0  # of the summed cost, per measurement
    most_drift: float | None = math.inf  # as points that were read again show; None once any has changed
    exact: bool = False  # a reading is the true cost, at a point that can be the answer
    misreads: int = 0  # readings that disagreed with others of the same point
    glitch_level: float = -math.inf  # the sensor has given false readings below this

    @property
    def noise(self) -> float:
        return math.sqrt(self.variance + self.lasting_variance)


@dataclass(frozen=True)
class Prediction:
    """A fit, with what it takes to give its values at any point."""

    region: Region
    level: float
    model: Surrogate

    def values(self, u: Array) -> Array:
        return self.level + self.region.unit * self.model.values(self.region.to_z(u))


@dataclass(frozen=True)
class Descent:
    """One local search."""

    archive: Archive
    region: Region
    answer: Array
    cost: float = 0.0
    fits: int = 0
    prediction: Prediction | None = None
    misfit: float = 0.0  # a running mean of the model's errors on new readings, beyond noise
    variation: float = 0.0  # likewise, of a constant's errors


@dataclass(frozen=True)
class Restarts:
    """The search for a better optimum, once a descent has settled."""

    landmarks: Archive  # good readings that lie well apart, from every descent
    optima: Array  # rows of u at which descents ended
    progress: Array  # of the descent under way: the cost and the time after each of its last fits
    began: int = 0  # in measurements
    count: int = 0
    incumbent: Descent | None = None  # the descent that holds the answer, while another is under way
    trial: Array | None = None  # readings that no descent takes in: of scattered starts, or of two answers in turn
    ruggedness: float = 0.0  # a running mean of the evidence that the cost is far from convex
    wasted: int = 0  # readings of other descents, since the last that clearly won


@dataclass(frozen=True)
class SearchState:
    descent: Descent
    sensing: Sensing
    hazards: Array  # a row for each: the normal of its plane in u, and the most that normal @ u may be
    cycle: Array  # the probes that are being read over and over
    cycles_left: int = 0
    restarts: Restarts | None = None  # where it may explore
    opened: bool = False
    time: int = 0  # in measurements

    @property
    def rounding(self) -> Array:
        return self.sensing.rounding

    @property
    def best(self) -> Descent:
        """The one that holds the answer."""
        return (self.restarts and self.restarts.incumbent) or self.descent
