"""A bounded memory of readings, with a column for each cost or output. Readings of one point share a row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gradless_method.auto import settings
from gradless_schemas.packing import Array


class Column(NamedTuple):
    """The rows in which one cost or output was read."""

    points: Array
    values: Array
    counts: Array
    ages: Array  # in measurements

    def only(self, rows: np.ndarray) -> "Column":
        return Column(*(part[rows] for part in self))

    def without_drift(self, drift: float) -> "Column":
        """As the readings would be now."""
        return self._replace(values=self.values + drift * self.ages) if drift else self


@dataclass(frozen=True)
class Table:
    points: Array  # each moving variable's distance from the start, as a share of its range; last read last
    values: Array  # means
    counts: Array
    times: Array  # means
    differences: Array  # the latest, between a reading and those of the same point before it
    time: int = 0  # the readings that it has been given

    @classmethod
    def empty(cls, dimension: int, columns: int) -> "Table":
        none = np.empty((0, columns))
        return cls(np.empty((0, dimension)), none, none, none, none)

    def added(self, points: Array, values: Array) -> "Table":
        """`values` has a row for each point, with NaN where there is no reading."""
        rows = {point.tobytes(): row for row, point in enumerate(self.points)}
        blank = np.zeros(values.shape)
        means, counts, times = (np.vstack([part, blank]) for part in (self.values, self.counts, self.times))
        differences = [self.differences]
        for index, (point, new) in enumerate(zip(points, values, strict=True)):
            row, read, key = len(self.points) + index, np.isfinite(new), point.tobytes()
            if (old := rows.pop(key, None)) is not None:
                means[row], counts[row], times[row] = means[old], counts[old], times[old]
                scale = np.sqrt(2 * counts[row] / (counts[row] + 1))
                differences.append(np.where(counts[row] > 0, np.abs(new - means[row]) * scale, np.nan)[None])
            rows[key] = row
            counts[row] += read
            shares = read / np.maximum(counts[row], 1)
            means[row] += shares * np.where(read, new - means[row], 0)
            times[row] += shares * (self.time + index - times[row])
        kept = list(rows.values())[-settings.TABLE_ROWS :]
        latest = np.vstack(differences)[-settings.TABLE_DIFFERENCES :]
        every = np.vstack([self.points, points])
        return Table(every[kept], means[kept], counts[kept], times[kept], latest, self.time + len(points))

    def noise(self, column: int) -> float | None:
        """The standard deviation of one reading, if a point that was read twice shows it."""
        sizes = np.sort(self.differences[:, column])
        sizes = sizes[np.isfinite(sizes)]
        if not len(sizes):
            return None
        usual = sizes[(len(sizes) - 1) // 2] / settings.MEDIAN_DIFFERENCE
        tame = sizes[sizes <= settings.GROSS * usual] if usual else sizes[:-1] if len(sizes) > 2 else sizes
        noise, values = float(np.sqrt(np.mean(tame * tame) / 2)), self.values[self.counts[:, column] == 1, column]
        if len(values) < settings.FEWEST_TO_SCREEN:
            return noise
        # Readings of different points differ by at least the noise, so more than that came from a wild one.
        spread = settings.DEVIATION_PER_MEDIAN * float(np.median(np.abs(values - np.median(values))))
        return noise if noise <= settings.WILD * spread or not spread else None

    def column(self, column: int) -> Column:
        """Without values that dwarf all the others, such as penalties and wild readings."""
        whole = Column(self.points, self.values[:, column], self.counts[:, column], self.time - self.times[:, column])
        read = whole if whole.counts.all() else whole.only(whole.counts > 0)
        if len(read.values) < settings.FEWEST_TO_SCREEN:
            return read
        misses = np.abs(read.values - np.sort(read.values)[len(read.values) // 2])
        if misses.max() <= settings.GROSS * np.sort(misses)[len(misses) * 2 // 3]:
            return read
        # A far point may differ by much, as the square of its distance.
        squares = ((read.points - np.median(read.points, axis=0)) ** 2).sum(axis=1)
        misses /= 1 + squares / max(float(np.median(squares)), 1e-30)
        usual = np.sort(misses)[len(misses) * 2 // 3]
        return read.only(misses <= settings.GROSS * usual) if usual else read
