"""What goes into the search, what it remembers, and what comes out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.region import Region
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
    probes: Array  # rows of x: all that is to be read before the next fit
    answer: Array
    centre: Array
    cost: float  # at the answer
    converged: bool = False
    warning: str | None = None


@dataclass(frozen=True)
class Rest:
    """Where the answer has stayed, to within the tolerance, and since when."""

    answer: Array
    time: int = 0
    fit: int = 0


@dataclass(frozen=True)
class Prediction:
    """A fit, with what it takes to give its values at any point."""

    region: Region
    level: float
    z: Array
    weights: Array
    constant: float
    slope: Array


@dataclass(frozen=True)
class SearchState:
    archive: Archive
    region: Region
    rounding: Array  # by variable, the furthest that any device has lately moved a probe
    start_values: Array
    rest: Rest
    answer: Array
    failed: Array  # rows of u
    hazards: Array  # likewise
    explore: bool
    opened: bool = False
    time: int = 0  # in measurements
    fits: int = 0
    variance: float = 0.0
    lasting_variance: float = 0.0
    drift: float = 0.0  # of the summed cost, per measurement
    prediction: Prediction | None = None
