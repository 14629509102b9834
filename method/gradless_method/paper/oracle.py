"""The gradient-free oracle: random directions, and pairs of probes along them."""

import math
from typing import NamedTuple

import numpy as np

from gradless_method.problem import Problem
from gradless_schemas.packing import Array

_NUMBERS_PER_BLOCK = 256


class Directions:
    """ξ₁ and ξ₂ for each round. Both have covariance I over the variables that are not fixed."""

    def __init__(self, problem: Problem, agent: int | None, kind: str) -> None:
        """With no agent, each direction has a row for every agent."""
        self._seed, self._agent, self._kind = problem.seed, agent, kind
        self._agents = range(len(problem.graph.names))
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
        if self._agent is None:
            return np.stack([self._draw(agent, number) for agent in self._agents], axis=2)
        return self._draw(self._agent, number)

    def _draw(self, agent: int, number: int) -> Array:
        random = np.random.default_rng([self._seed, agent, number])
        normal: Array = random.standard_normal((self._block_rounds, 2, len(self._free))) * self._free
        n = int(self._free.sum())
        if self._kind == "gaussian" or not n:
            return normal
        radii = math.sqrt(n + 2) * random.random((self._block_rounds, 2, 1)) ** (1 / n)
        if self._kind == "sphere":
            radii[:, 1] = math.sqrt(n)
        scaled: Array = normal * radii / np.linalg.norm(normal, axis=2, keepdims=True)
        return scaled


class Pair(NamedTuple):
    points: Array  # the first probe, and the second
    direction: Array
    distance: float | Array  # between them, in units of the direction

    def gradient(self, values: Array) -> Array:
        """The estimate from the pair's readings: the slope from the first to the second, along the direction."""
        gradient: Array = (values[1] - values[0])[..., None] / self.distance * self.direction
        return gradient


class Pairs:
    """Two probes, a given offset apart."""

    def __init__(self, problem: Problem, inside: bool) -> None:
        self._feasible, self._inside = problem.feasible, inside
        self._widths = np.maximum(problem.feasible.upper - problem.feasible.lower, 1e-300)

    def place(self, first: Array, direction: Array, distance: float) -> Pair:
        """A pair that leaves the bounds is shifted as a whole, and shortened if it must be.

        Clipping each probe would turn the pair, and so bias the estimate at an active bound.
        """
        feasible, points = self._feasible, np.array([first, first + distance * direction])
        # Comparing bytes takes a fraction of the time of NumPy's reductions.
        if not self._inside or (clipped := feasible.clip(points)).tobytes() == points.tobytes():
            return Pair(points, direction, distance)
        shorter = distance / np.maximum((np.abs(distance * direction) / self._widths).max(axis=-1, keepdims=True), 1.0)
        offset = shorter * direction
        lower, upper = feasible.lower - np.minimum(offset, 0), feasible.upper - np.maximum(offset, 0)
        first = np.minimum(np.maximum(first, lower), upper)
        shifted = feasible.clip(np.array([first, first + offset]))
        if first.ndim == 1:
            return Pair(shifted, direction, shorter.item())
        outside = (clipped.view(np.int64) != points.view(np.int64)).any(axis=(0, 2))[:, None]
        return Pair(np.where(outside, shifted, points), direction, np.where(outside, shorter, distance))
