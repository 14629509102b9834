"""The leader's bounded memory of summed readings. Readings of one point share a row."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from gradless_schemas.packing import Array

_DISAGREES = 5.0  # standard deviations


@dataclass(frozen=True)
class Archive:
    points: Array  # in the search's coordinates
    values: Array  # the mean of the readings that agree with each other
    times: Array  # their mean time, in measurements
    counts: Array
    dissent: Array  # how many readings did not agree
    stamps: Array  # the number of the last fit before the point was read

    @classmethod
    def empty(cls, dimension: int) -> "Archive":
        return cls(np.empty((0, dimension)), *(np.empty(0) for _ in range(5)))

    def added(self, points: Array, values: Array, when: Array, fit: int, noise: float, drift: float) -> "Archive":
        """Readings of one point vote: a lone wild one is outvoted, and never enters a mean."""
        rows = {point.tobytes(): row for row, point in enumerate(self.points)}
        new: list[int] = []
        for index, point in enumerate(points):
            if (key := point.tobytes()) not in rows:
                rows[key] = len(self.points) + len(new)
                new.append(index)
        means, times, counts, dissent, stamps = (
            np.append(column, np.zeros(len(new)))
            for column in (self.values, self.times, self.counts, self.dissent, self.stamps)
        )
        for index, (point, value) in enumerate(zip(points, values.tolist(), strict=True)):
            row, time = rows[point.tobytes()], when[index]
            surprise = abs(value - means[row] - drift * (time - times[row]))
            if counts[row] and surprise > _DISAGREES * noise * math.sqrt(1 + 1 / counts[row]):
                dissent[row] += 1
                if dissent[row] < counts[row]:
                    continue
                counts[row] = dissent[row] = 0
            if not counts[row]:
                means[row], times[row] = value, time
            counts[row] += 1
            means[row] += (value - means[row]) / counts[row]
            times[row] += (time - times[row]) / counts[row]
            stamps[row] = fit
        return Archive(np.vstack([self.points, points[new]]), means, times, counts, dissent, stamps)

    def with_first_revoted(self, readings: Array, noise: float) -> "Archive":
        """The start is read before the noise is known, so its readings vote afterwards."""
        misses = np.abs(readings - np.median(readings))
        agreeing = readings[misses <= max(_DISAGREES * noise, misses.min())]
        values, counts, dissent = self.values.copy(), self.counts.copy(), self.dissent.copy()
        values[0], counts[0], dissent[0] = agreeing.mean(), len(agreeing), 0
        return replace(self, values=values, counts=counts, dissent=dissent)

    def only(self, rows: NDArray[np.intp]) -> "Archive":
        return Archive(*(getattr(self, column.name)[rows] for column in fields(self)))
