"""Random directions, pairs of probes along them, and the watch on whether their readings still mean anything."""

import math
from dataclasses import dataclass

import numpy as np

from gradless_method.problem import Problem
from gradless_method.steps import MethodError, Readings
from gradless_schemas.packing import Array

_NUMBERS_PER_BLOCK = 256
_STEEPEST = 1e140  # so that a step's square stays finite
_PATIENCE = 30  # rounds
_ADVICE = 'The answer may be far off. The method "auto" is made for real sensors'
NOISE_WARNING = f"noise swamps the difference between the two probes. {_ADVICE}"
ROUNDING_WARNING = f"the two probes keep giving the same reading: rounding swamps them, or the cost is flat. {_ADVICE}"


class Directions:
    """ξ₁ and ξ₂ for each round. Both have covariance I over the variables that are not fixed."""

    def __init__(self, problem: Problem, agent: int, kind: str) -> None:
        self._key, self._kind = (problem.seed, agent), kind
        self._free = problem.feasible.lower < problem.feasible.upper
        # Seeding a generator is dear, so one serves a block of rounds.
        self._block_rounds = max(_NUMBERS_PER_BLOCK // len(self._free), 1)
        self._number, self._block = -1, np.empty(0)

    def __getitem__(self, round: int) -> Array:
        number, place = divmod(round, self._block_rounds)
        if number != self._number:
            self._number, self._block = number, self.block(number)
        pair: Array = self._block[place]
        return pair

    def block(self, number: int) -> Array:
        """The pairs for a stretch of rounds. Blocks follow one another from round 0."""
        random = np.random.default_rng([*self._key, number])
        normal: Array = random.standard_normal((self._block_rounds, 2, len(self._free))) * self._free
        n = int(self._free.sum())
        if self._kind == "gaussian" or not n:
            return normal
        radii = math.sqrt(n + 2) * random.random((self._block_rounds, 2, 1)) ** (1 / n)
        if self._kind == "sphere":
            radii[:, 1] = math.sqrt(n)
        scaled: Array = normal * radii / np.linalg.norm(normal, axis=2, keepdims=True)
        return scaled


class Pairs:
    """Two probes, a given offset apart."""

    def __init__(self, problem: Problem, inside: bool) -> None:
        self._feasible, self._inside = problem.feasible, inside
        self._widths = np.maximum(problem.feasible.upper - problem.feasible.lower, 1e-300)

    def place(self, first: Array, direction: Array, distance: float) -> tuple[Array, float]:
        """The probes, and their distance in units of `direction`.

        A pair that leaves the bounds is shifted as a whole, and shortened if it must be. Clipping each probe
        would turn the pair, and so bias the estimate at an active bound.
        """
        pair = np.array([first, first + distance * direction])
        # Comparing bytes takes a fraction of the time of NumPy's reductions.
        if not self._inside or self._feasible.clip(pair).tobytes() == pair.tobytes():
            return pair, distance
        lower, upper = self._feasible.lower, self._feasible.upper
        distance /= max(float((np.abs(distance * direction) / self._widths).max()), 1.0)
        offset = distance * direction
        first = np.minimum(np.maximum(first, lower - np.minimum(offset, 0)), upper - np.maximum(offset, 0))
        return self._feasible.clip(np.array([first, first + offset])), distance


def slope(readings: Readings, distance: float) -> float:
    """From the first probe of a pair to the second."""
    first, second = readings.values.tolist()
    if not abs(second - first) < _STEEPEST * distance:
        raise MethodError(
            f"the method diverged: probes {distance:.2g} apart read {first:.3g} and {second:.3g}. "
            'Rescale the cost, or use the method "auto"'
        )
    return float(second - first) / distance


@dataclass(frozen=True)
class Watch:
    """Compares the slope within a pair to the slope between rounds. Noise inflates only the first."""

    point: Array
    value: float = 0.0
    first_value: float = 0.0  # the size of the first round's readings
    steepness: float = 0.0  # a running mean of the logarithm of the slopes' ratio
    ties: int = 0  # pairs in a row with equal readings
    warning: str | None = None

    def after(self, round: int, readings: Readings) -> "Watch":
        points, (value, other) = readings.points, readings.values.tolist()
        if not round:
            return Watch(points[0], value, max(abs(value), abs(other)))
        if self.warning:
            return self
        within, between = points[1] - points[0], points[0] - self.point
        inner = abs(other - value) * math.sqrt(between @ between)
        outer = abs(value - self.value) * math.sqrt(within @ within)
        steepness, ties = self.steepness, self.ties + 1 if other == value else 0
        if 0 < inner < math.inf and 0 < outer < math.inf:
            steepness += (math.log(inner) - math.log(outer) - steepness) / _PATIENCE
        warning = NOISE_WARNING if steepness > math.log(8) else ROUNDING_WARNING if ties >= _PATIENCE else None
        return Watch(points[0], value, self.first_value, steepness, ties, warning)
