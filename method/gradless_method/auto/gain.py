"""The gain over the start, from the last readings alone, so that it holds whatever the models believe.

The answer and the start are read in the order A S S A A S S A, which a steady drift cannot favour. The interval is
Student's, from a regression on which point was read and on time.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gradless_method.auto import settings
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class Series:
    """Summed readings of one point."""

    values: Array = field(default_factory=lambda: np.empty(0))
    times: Array = field(default_factory=lambda: np.empty(0))

    def added(self, values: Array, times: Array) -> "Series":
        read, most = np.isfinite(values), 2 * settings.MOST_CONFIRMING_READINGS
        return Series(np.append(self.values, values[read])[-most:], np.append(self.times, times[read])[-most:])

    def above(self, level: float) -> "Series":
        return Series(self.values[self.values >= level], self.times[self.values >= level])

    def tame(self, noise: float, expected: float, *, misreads: bool = False) -> "Series":
        """Without readings far from the middle one. Of two middle ones, that nearer to `expected` counts.

        Most of a few readings may be wild. So a third that are as expected outvote the rest, and one does
        where the sensor is known to have `misreads`.
        """
        if not len(self.values):
            return self
        errors, count = np.abs(self.values - expected), len(self.values)
        rank = 0 if misreads else min(max((count - 1) // 3, 1), (count - 1) // 2)
        plausible = errors <= settings.GROSS * max(noise, float(np.sort(errors)[rank]))
        values, times = self.values[plausible], self.times[plausible]
        ordered = np.sort(values)
        middle = min(ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2], key=lambda v: abs(v - expected))
        misses = np.abs(values - middle)
        kept = misses <= settings.WILD_IN_CONFIRMATION * max(noise, float(np.sort(misses)[(len(misses) - 1) // 2]))
        return Series(values[kept], times[kept])


class Comparison(NamedTuple):
    answer: float
    start: float
    gain: Array  # the estimate, low and high; empty where the readings give no interval


def is_answers_turn(reading: int) -> bool:
    return reading % 4 in (0, 3)


def compare(answer: Series, start: Series, lasting_variance: float) -> Comparison:
    """Neither series is empty. `lasting_variance` is that of rounding, which repeating does not show."""
    from scipy.special import stdtrit

    level = float(answer.values.mean())
    values, times = np.append(answer.values, start.values) - level, np.append(answer.times, start.times)
    at_start = np.arange(len(values)) >= len(answer.values)
    if (freedom := len(values) - 3) < 1:
        return Comparison(level, float(start.values.mean()), np.empty(0))
    design = np.column_stack([np.ones(len(values)), at_start, (times - answer.times.mean()) / np.ptp(times)])
    covariance = np.linalg.pinv(design.T @ design)
    fitted = covariance @ design.T @ values
    misses = values - design @ fitted
    variance = float(misses @ misses) / freedom * covariance[1, 1]
    gain = float(fitted[1])
    half = math.hypot(
        float(stdtrit(freedom, (1 + settings.CONFIDENCE) / 2)) * math.sqrt(variance),
        2 * math.sqrt(2 * lasting_variance),
    )
    return Comparison(level, level + gain, np.array([gain, gain - half, gain + half]))
