"""The leader's bounded memory of summed readings. Readings of one point share a row."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto import settings
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class Archive:
    points: Array  # rows of x
    values: Array  # the mean of the readings that agree with each other; infinite where they failed
    times: Array  # their mean time, in measurements
    counts: Array
    dissent: Array  # how many readings did not agree
    stamps: Array  # the number of fits before the latest reading that agreed

    @classmethod
    def empty(cls, variables: int) -> "Archive":
        return cls(np.empty((0, variables)), *(np.empty(0) for _ in range(5)))

    @property
    def support(self) -> Array:
        """By row, the votes for its value."""
        return self.counts - 2 * self.dissent

    def added(
        self, points: Array, values: Array, when: Array, fit: int, noise: float, drift: float
    ) -> tuple["Archive", int]:
        """Readings of one point vote: a lone wild one is outvoted, and never enters a mean.

        Also gives the number of readings that disagreed with earlier ones.
        """
        rows = {point.tobytes(): row for row, point in enumerate(self.points)}
        new: list[int] = []
        for index, point in enumerate(points):
            if (key := point.tobytes()) not in rows:
                rows[key] = len(self.points) + len(new)
                new.append(index)
        means, times, counts, dissent, stamps = (
            column.tolist() + [0.0] * len(new)
            for column in (self.values, self.times, self.counts, self.dissent, self.stamps)
        )
        disagreements = 0
        for point, value, time in zip(points, values.tolist(), when.tolist(), strict=True):
            row = rows[point.tobytes()]
            surprise = 0.0 if value == means[row] else abs(value - means[row] - drift * (time - times[row]))
            if counts[row] and surprise > settings.WILD * noise * math.sqrt(1 + 1 / counts[row]):
                disagreements, dissent[row] = disagreements + 1, dissent[row] + 1
                if dissent[row] < counts[row] or (dissent[row] == counts[row] and self._is_odder(value, means[row])):
                    continue
                counts[row] = dissent[row] = 0.0
            if not counts[row]:
                means[row], times[row] = value, time
            counts[row] += 1
            means[row] += (value - means[row]) / counts[row] if math.isfinite(value) else 0.0
            times[row] += (time - times[row]) / counts[row]
            stamps[row] = float(fit)
        columns = map(np.array, (means, times, counts, dissent, stamps))
        return Archive(np.vstack([self.points, points[new]]), *columns), disagreements

    def is_usual(self, value: float, expected: float) -> bool:
        """Whether a reading is on the scale of the others, or of what was `expected` for it."""
        others = np.append(self.values[np.isfinite(self.values)], expected)
        middle = float(np.median(others))
        spread = max(abs(expected - middle), float(np.median(np.abs(others - middle))))
        return abs(value - middle) <= settings.GROSS * spread

    def _is_odder(self, value: float, rival: float) -> bool:
        """A tied vote goes to the reading that is more like those of other points."""
        others = self.values[np.isfinite(self.values)]
        usual = float(np.median(others)) if len(others) else 0.0
        return abs(value - usual) > abs(rival - usual)

    def with_first_revoted(self, readings: Array, noise: float) -> "Archive":
        """The start is read before the noise is known, so its readings vote afterwards."""
        kept = agreeing(readings, noise)
        values, counts, dissent = self.values.copy(), self.counts.copy(), self.dissent.copy()
        values[0], counts[0], dissent[0] = kept.mean(), len(kept), 0
        return replace(self, values=values, counts=counts, dissent=dissent)

    def only(self, rows: NDArray[np.intp]) -> "Archive":
        return Archive(*(getattr(self, column.name)[rows] for column in fields(self)))

    def joined(self, other: "Archive") -> "Archive":
        return Archive(*(np.concatenate([getattr(part, c.name) for part in (self, other)]) for c in fields(self)))


def agreeing(readings: Array, noise: float) -> Array:
    """Those of one point's readings that are not wild."""
    misses = np.abs(readings - np.median(readings))
    kept: Array = readings[misses <= max(settings.WILD * noise, misses.min())]
    return kept
