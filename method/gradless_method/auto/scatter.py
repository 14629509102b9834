"""What an agent learns about its own sensor: noise from repeated points, and rounding from tied readings."""

import math
import statistics
import zlib
from dataclasses import dataclass, field

import numpy as np

from gradless_method.auto import settings
from gradless_method.steps import Readings
from gradless_schemas.packing import Array

_FLOAT_ROUNDING = 4e-16


@dataclass(frozen=True)
class Scatter:
    points: Array  # the last round's
    values: Array = field(default_factory=lambda: np.empty(0))  # the latest
    digests: Array = field(default_factory=lambda: np.empty(0))  # of the points at which those were read
    differences: Array = field(default_factory=lambda: np.empty(0))  # between successive readings of one point
    variance: float = 0.0  # of the part of a reading's error that repeating averages out
    quantum: float = 0.0  # the step to which readings are rounded, if they are seen to be

    def after(self, readings: Readings) -> "Scatter":
        if not (read := np.isfinite(readings.values)).any():
            return self
        # A set of probes and its mirror image may pass before a point comes again.
        recent = 2 * readings.points.shape[1] + 2 * settings.SMALL_ROUND
        latest = dict(zip(self.digests[-recent:].tolist(), self.values[-recent:].tolist(), strict=True))
        kept, keys = (
            max(settings.SCATTER_MEMORY, recent),
            [float(zlib.crc32(x.tobytes())) for x in readings.points[read]],
        )
        values, fresh = np.concatenate([self.values[-kept:], readings.values[read]]), list[float]()
        for key, value in zip(keys, readings.values[read].tolist(), strict=True):
            if key in latest:
                is_huge = _is_penalty(max(value, latest[key], key=abs), values)
                # A difference from a huge value counts only while there is no other, so as not to seem exact.
                if not is_huge or not (value == latest[key] or fresh or len(self.differences)):
                    fresh.append(abs(value - latest[key]))
            latest[key] = value
        differences, variance = self.differences, self.variance
        if fresh:
            differences = np.concatenate([differences[-settings.SCATTER_MEMORY :], fresh])
        tied = len(set(latest.values())) < len(latest) or 0 < np.count_nonzero(differences) < len(differences)
        quantum = _quantum(values, self.quantum) if tied or self.quantum else 0.0
        if fresh:
            variance = _robust_variance(differences, quantum)
        return Scatter(readings.points, values, np.append(self.digests[-kept:], keys), differences, variance, quantum)

    @property
    def lasting_variance(self) -> float:
        """Of the part that repeating leaves: rounding that the noise is too weak to smear."""
        floats = _FLOAT_ROUNDING * float(np.abs(self.values).min()) if len(self.values) else 0.0
        return max(self.quantum * self.quantum / 12 - self.variance, floats * floats)

    @property
    def noise(self) -> float:
        return math.sqrt(max(self.variance, self.quantum * self.quantum / 12))


def _is_penalty(value: float, values: Array) -> bool:
    """A constant that stands for a failure repeats exactly, however noisy the sensor is."""
    others: list[float] = np.abs(values[values != value]).tolist()  # NumPy's median is slow on so few
    return bool(others) and abs(value) > settings.PENALTY_RATIO * statistics.median(others)


def _robust_variance(differences: Array, quantum: float) -> float:
    ordered = np.sort(differences)
    usual = max(ordered[(len(ordered) - 1) // 3], quantum / 2)
    tame = ordered[ordered <= settings.WILD_DIFFERENCE * (1 + settings.FEW_DIFFERENCES / len(ordered) ** 2) * usual]
    return float(tame @ tame) / (2 * len(tame))


def _quantum(values: Array, known: float) -> float:
    """The spacing of a lattice that holds nearly all the values, or 0."""
    levels = np.array(sorted(set(values.tolist())))
    if len(levels) < (2 if known else settings.LATTICE_LEVELS):
        return known
    for spacing in (float(np.diff(levels).min()), known):
        if spacing > 1e-11 * abs(levels[len(levels) // 2]):
            steps = (levels - levels[len(levels) // 2]) / spacing
            on_lattice = (np.abs(steps - np.round(steps)) < settings.LATTICE_ERROR) & (np.abs(steps) < 1e9)
            if on_lattice.mean() > settings.LATTICE_SHARE:
                return spacing
    return 0.0
