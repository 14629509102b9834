"""Readings that are off the scale of their neighbours, and that no smooth model could take in.

One far above the rest is a penalty, a steep wall or a glitch, and counts as a failed point. One far below is not
believed until it has been read again. Nothing is marked for good: each fit judges afresh, at the region's size.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto import settings
from gradless_schemas.packing import Array


class Screening(NamedTuple):
    failed: NDArray[np.bool_]
    unconfirmed: NDArray[np.bool_]
    best: int  # the least of the other readings near the centre
    rise: float  # by how much the cost usually rises within the region; 0 if the readings do not tell


def screen(
    z: Array, values: Array, confirmed: NDArray[np.bool_], glitches: NDArray[np.bool_], noise: float, unit: float
) -> Screening:
    """At least one value is finite. `glitches` look like readings that have proved false. `unit` is the region's."""
    finite, distances = np.isfinite(values), np.linalg.norm(z, axis=1)
    glitches = glitches & (finite & ~glitches).any()
    finite &= ~glitches
    near = finite & (distances <= max(settings.NEAR, distances[finite].min()))
    usual = _middle(values[near])
    spread = max(_middle(np.abs(values[near] - usual)), noise, unit)
    floor = values[near & confirmed].min(initial=usual) - settings.OFF_SCALE * spread
    unconfirmed = glitches | (~confirmed & (values < floor))
    best = int(np.argmin(np.where(near & ~unconfirmed, values, np.inf)))

    rises, distances = values - values[best], np.linalg.norm(z - z[best], axis=1)
    # What a bowl would rise by, and further out a quartic.
    shapes = (np.maximum(distances, 0.5) * np.maximum(distances / settings.NEAR, 1)) ** 2
    ring = finite & (rises > 0) & (distances > settings.INNER_RING) & (distances < settings.NEAR)
    plateau = _plateau(np.sort(rises[ring]), noise)
    ring &= rises < plateau
    least = settings.WILD * noise
    rise, limit = _scale(np.sort(np.maximum(rises / shapes, least)[ring]), max(unit, least))
    return Screening((rises >= plateau) | (rises / shapes > limit), unconfirmed, best, rise)


def _middle(values: Array) -> float:
    """The median, or the lower of the two."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def _plateau(rises: Array, noise: float) -> float:
    """The height from which rises belong to a level floor that stands well above the rest; infinite if none does."""
    steps = np.diff(rises, prepend=0.0)[:-2]
    level = np.flatnonzero(rises[-1:] - rises[:-2] + settings.PLATEAU_NOISES * noise < settings.PLATEAU * steps)
    return float(rises[level[0]] - steps[level[0]] / 2) if len(level) else np.inf


def _scale(rises: Array, otherwise: float) -> tuple[float, float]:
    """The usual one of these sorted rises, and the most that is on the same scale."""
    if len(rises) < 2:
        return 0.0, settings.OFF_SCALE**2 * otherwise or np.inf
    gaps = np.maximum(10 ** (settings.GAP_DECADES / np.arange(1, len(rises))), settings.LEAST_GAP)
    if len(above := np.flatnonzero(rises[1:] / gaps > rises[:-1])):
        return _middle(rises[: above[0] + 1]), float(rises[above[0]] * gaps[above[0]] ** 0.5)
    return _middle(rises), min(settings.ABOVE * _middle(rises), settings.OFF_SCALE * float(rises[len(rises) // 4]))
