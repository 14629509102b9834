"""Checks on what the paper assumes: that the iterates stay finite, and that a pair's readings differ by its slope."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gradless_method.problem import Problem
from gradless_method.steps import MethodError, Readings
from gradless_schemas.packing import Array

_STEEPEST = 1e140  # so that a step's square stays finite
_PATIENCE = 30  # rounds
_NOISY_STEEPNESS = math.log(8)
_ADVICE = 'The answer may be far off. The method "auto" is made for real sensors'
NOISE_WARNING = f"noise swamps the difference between the two probes. {_ADVICE}"
ROUNDING_WARNING = f"the two probes keep giving the same reading: rounding swamps them, or the cost is flat. {_ADVICE}"


@dataclass(slots=True)
class Watch:
    """Compares the slope within a pair to the slope between rounds. Noise inflates only the first."""

    point: Array  # the last round's first probe
    value: float = 0.0
    first_value: float = 0.0  # the size of the epoch's first readings
    steepness: float = 0.0  # a running mean of the logarithm of the slopes' ratio
    ties: int = 0  # pairs in a row with equal readings
    warning: str | None = None

    def after(self, point: Array, value: float, other: float, within: float, between: float) -> "Watch":
        """A pair read `value` at `point`, and `other` a distance `within` away. `between` is from the last pair."""
        inner, outer = abs(other - value) * between, abs(value - self.value) * within
        steepness, ties = self.steepness, self.ties + 1 if other == value else 0
        if 0 < inner < math.inf and 0 < outer < math.inf:
            steepness += (math.log(inner) - math.log(outer) - steepness) / _PATIENCE
        warning = NOISE_WARNING if steepness > _NOISY_STEEPNESS else ROUNDING_WARNING if ties >= _PATIENCE else None
        return Watch(point, value, self.first_value, steepness, ties, warning)


@dataclass(slots=True)
class JointWatch:
    """Every agent's `Watch`, with a row for each."""

    points: Array
    values: Array
    first_values: Array
    steepness: Array
    ties: Array
    warnings: NDArray[np.object_]

    @classmethod
    def first(cls, points: Array) -> "JointWatch":
        zeros = np.zeros(len(points))
        return cls(points, zeros, zeros, zeros, zeros, np.full(len(points), None))

    def after(self, readings: Readings) -> "JointWatch":
        (first, last), (value, other) = readings.points, readings.values
        moves = np.array([last - first, first - self.points])
        within, between = np.sqrt(np.einsum("kij,kij->ki", moves, moves))
        with np.errstate(all="ignore"):
            ratio = np.log(np.abs(other - value) * between) - np.log(np.abs(value - self.values) * within)
        steepness = np.where(np.isfinite(ratio), self.steepness + (ratio - self.steepness) / _PATIENCE, self.steepness)
        ties, warnings = (self.ties + 1) * (other == value), self.warnings
        for alarmed, warning in ((steepness > _NOISY_STEEPNESS, NOISE_WARNING), (ties >= _PATIENCE, ROUNDING_WARNING)):
            if alarmed.any():
                warnings = np.where(alarmed & ~warnings.astype(bool), warning, warnings)
        return JointWatch(first, value, self.first_values, steepness, ties, warnings)


Watches = Watch | JointWatch


class Guard:
    def __init__(self, problem: Problem, first_round: int) -> None:
        limits = np.abs([problem.feasible.lower, problem.feasible.upper, problem.start, problem.scale])
        self._bounded = bool(np.isfinite(limits[:2]).all())
        self._far = 1e3 * (1 + float(limits[np.isfinite(limits)].max()))
        self._first_round = first_round

    def check(self, watch: Watches, round: int, x: Array, readings: Readings, distance: float | Array) -> Watches:
        """Raises MethodError on divergence. `distance` is a pair's, in units of its direction."""
        first, last = readings.points[0], readings.points[-1]
        size = np.zeros(x.shape[:-1]) if self._bounded else np.abs(x).max(axis=-1)
        if isinstance(watch, Watch):
            within, between = last - first, first - watch.point
            lengths = math.sqrt(within @ within), math.sqrt(between @ between)
            apart = distance if isinstance(distance, float) else distance.item()
            return self._check_agent(round, watch, first, readings.values.tolist(), apart, float(size), *lengths)
        values, gaps = readings.values, np.full(size.shape, distance) if isinstance(distance, float) else distance[:, 0]
        if round == self._first_round:
            watch = replace(watch, points=first, values=values[0], first_values=np.abs(values).max(axis=0))
        elif len(values) == 2:
            watch = watch.after(readings)
        with np.errstate(over="ignore"):
            ordinary = (np.abs(values[-1] - values[0]) < _STEEPEST * gaps) & (size <= self._far)
        for agent in np.flatnonzero(~ordinary).tolist():
            own = Watch(first[agent], first_value=watch.first_values[agent])
            self._check_agent(round, own, own.point, values[:, agent].tolist(), gaps[agent], size[agent], 0.0, 0.0)
        return watch

    def _check_agent(
        self,
        round: int,
        watch: Watch,
        point: Array,
        values: Sequence[float],
        distance: float,
        size: float,
        within: float,
        between: float,
    ) -> Watch:
        value, other = values[0], values[-1]
        if not abs(other - value) < _STEEPEST * distance:
            raise MethodError(
                f"the method diverged: probes {distance:.2g} apart read {value:.3g} and {other:.3g}. "
                'Rescale the cost, or use the method "auto"'
            )
        if round == self._first_round:
            watch = Watch(point, value, max(abs(value), abs(other)))
        elif len(values) == 2 and not watch.warning:
            watch = watch.after(point, value, other, within, between)
        # On a long journey x is far from the start too, but the cost has not risen enormously.
        if not size <= self._far and (not size < 1e9 * self._far or value > 1e8 * abs(watch.first_value)):
            raise MethodError(
                f"the method diverged: x reached {size:.2g} in round {round}. "
                'Lower method.step, bound the variables, or use the method "auto"'
            )
        return watch
