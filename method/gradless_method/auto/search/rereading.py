"""What points that are read again show about the sensor: its false values, and how fast it can be drifting."""

import math
from dataclasses import replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.state import Descent, Sensing
from gradless_schemas.packing import Array


def with_readings(
    descent: Descent, sensing: Sensing, points: Array, values: Array, times: Array
) -> tuple[Archive, Sensing]:
    before, level = descent.archive, sensing.glitch_level
    most_drift = _most_drift(before, sensing, points, values, times)
    drift = sensing.drift if most_drift is None else 0.0  # a fit that is poor may feign one
    archive, misreads = before.added(points, values, times, descent.fits, sensing.noise, drift)
    if misreads:
        level = max(level, _glitch_level(before, sensing, points, values))
    if (archive.values[archive.support >= settings.GLITCH_VOTES] < level).any():
        level = -math.inf  # the cost really is that low
    return archive, replace(sensing, misreads=sensing.misreads + misreads, glitch_level=level, most_drift=most_drift)


def _most_drift(archive: Archive, sensing: Sensing, points: Array, values: Array, times: Array) -> float | None:
    """A bound on its rate, where a point reads as before although the last fit foretold a change.

    None once a point has read differently. A drift that is real may swing back, so that no bound would hold.
    """
    if (known := sensing.most_drift) is None:
        return None
    rows = {point.tobytes(): row for row, point in enumerate(archive.points)}
    for point, value, time in zip(points, values.tolist(), times.tolist(), strict=True):
        if (row := rows.get(point.tobytes())) is not None and math.isfinite(value + archive.values[row]):
            change, since = value - archive.values[row], time - archive.times[row]
            unseen = settings.WILD * sensing.noise * math.sqrt(1 + 1 / archive.counts[row])
            if abs(change) > unseen:
                return None
            if abs(sensing.drift * since) > settings.FALSE_DRIFT * unseen:
                known = min(known, float(unseen / since))
    return known


def _glitch_level(archive: Archive, sensing: Sensing, points: Array, values: Array) -> float:
    """Halfway down to any reading that is far below another of the same point, and below most others."""
    values, level = np.append(archive.values, values), -math.inf
    latest: dict[bytes, float] = {}
    for point, value in zip(np.vstack([archive.points, points]), values.tolist(), strict=True):
        low, high = sorted((value, latest.get(key := point.tobytes(), value)))
        latest[key] = value
        if low < high < math.inf:
            spread = float(np.median(np.abs(values[np.isfinite(values)] - high)))
            if high - low > settings.GLITCH * max(spread, abs(sensing.start_cost - high), sensing.noise):
                level = max(level, (low + high) / 2)
    return level
