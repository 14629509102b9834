"""Planes that part the failed points from the good ones.

A fence is a guess, drawn afresh for each step, and the search may test it. A hazard's plane is drawn once and for good.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto import settings
from gradless_method.auto.search.region import Region
from gradless_method.geometry.quadratic import Rows, least_point
from gradless_schemas.packing import Array


class Fence(NamedTuple):
    """In the region's coordinates z. The edge of the failing region lies between two values of normal @ z."""

    normal: Array  # of length 1
    good: float  # the furthest good point's
    failed: float  # the nearest failed point's
    anchor: float  # the best point's
    tilt: float  # by about what angle the normal may be off
    members: NDArray[np.intp]  # the failed points behind it

    @property
    def edge(self) -> float:
        """The next place to try, a little short of halfway."""
        return self.good + settings.FENCE_SHARE * (self.failed - self.good)

    @property
    def safe(self) -> float:
        """Known ground, with room around the best point."""
        return max(self.good, self.anchor + settings.FENCE_SHARE * (self.failed - self.anchor))


def find_fences(z: Array, good: NDArray[np.bool_], failed: NDArray[np.bool_], best: int) -> list[Fence]:
    """As few as part the nearby points. A failed point that good ones surround gets none."""
    offsets = z - z[best]
    distances = np.linalg.norm(offsets, axis=1)
    near = distances <= settings.FENCE_RANGE
    if not (failed & near).any():
        return []
    rows = np.column_stack([offsets, np.ones(len(z))]) / np.hypot(distances, 1)[:, None]
    inside, order = -rows[good & near], np.argsort(distances, kind="stable")
    members = order[(failed & near)[order]][: settings.MOST_FAILED]
    fences = []
    for group, plane in _groups(inside, rows, members):
        normal, tilt = _centred(inside, rows[group], plane)
        heights = z @ normal
        fences.append(
            Fence(normal, heights[good & near].max(), heights[group].min(), heights[best], tilt, np.array(group))
        )
    return fences


def as_rows(fences: list[Fence], heights: list[float], region: Region) -> Rows | None:
    """The fences, at these heights, as inequalities in u."""
    if not fences:
        return None
    normals = np.array([fence.normal for fence in fences]) / region.widths @ region.directions.T
    lengths = np.linalg.norm(normals, axis=1)
    upper = (heights + normals @ region.centre) / lengths
    return Rows(normals / lengths[:, None], np.full(len(upper), -np.inf), upper)


def hazard_plane(hazard: Array, good: Array, others: Array) -> Array | None:
    """A normal in u, and then the most that normal @ u may be. If it can, it also cuts off `others`, which failed.

    It lies halfway from the good points to the hazard, or further back: every abort stops the run and calls an
    operator, so the search must not creep up to the edge as it does with a fence.
    """
    offsets = hazard - good
    distances = np.linalg.norm(offsets, axis=1)
    if not (apart := distances > 0).any():
        return None
    offsets = offsets[apart]
    margin = settings.HAZARD_MARGIN * distances[apart].min() / distances.max()
    others = others[np.argsort(np.linalg.norm(others - hazard, axis=1), kind="stable")[: settings.MOST_OTHER_HAZARDS]]
    normal = _parting(np.vstack([offsets, *(other - good[apart] for other in others)]) / distances.max(), margin)
    while normal is None and (normal := _parting(offsets / distances.max(), margin)) is None:
        # Where good points surround the hazard, the furthest back in time are given up.
        offsets = offsets[max(len(offsets) // 2, 1) :]
    normal /= np.linalg.norm(normal)
    room = (1 - settings.HAZARD_SHARE) * (offsets @ normal)
    return np.append(normal, normal @ hazard - np.clip(settings.HAZARD_CLEARANCE, room.min(), room.max()))


def _parting(rows: Array, least_margin: float = 1e-7) -> Array | None:
    """The shortest w with rows @ w >= 1, which is the plane with the widest margin."""
    size, ones = rows.shape[1], np.ones(len(rows))
    unbounded = np.full(size, np.inf)
    found = least_point(np.eye(size), np.zeros(size), -unbounded, unbounded, Rows(rows, ones, np.inf * ones), [])
    if found is None or np.linalg.norm(found) * least_margin > 1 or (rows @ found).min() < 0.5:
        return None
    return found


def _groups(inside: Array, rows: Array, members: NDArray[np.intp]) -> list[tuple[list[int], Array]]:
    """Each failed point, nearest first, joins the first group with which one plane can still part it from the good."""
    if (plane := _parting(np.vstack([inside, rows[members]]))) is not None:
        return [(members.tolist(), plane)]
    groups: list[tuple[list[int], Array]] = []
    for member in members.tolist():
        if (alone := _parting(np.vstack([inside, rows[member]]))) is None:
            continue
        for index, (group, plane) in enumerate(groups):
            wider = [*group, member]
            if (
                found := plane if rows[member] @ plane >= 1 else _parting(np.vstack([inside, rows[wider]]))
            ) is not None:
                groups[index] = wider, found
                break
        else:
            groups.append(([member], alone))
    return groups


def _centred(inside: Array, outside: Array, plane: Array) -> tuple[Array, float]:
    """The normal and the tilt of the analytic centre of all parting planes. A probe on it about halves them."""
    rows = np.vstack([inside, outside])
    weights = np.repeat([1.0, max(len(inside) / len(outside), 1.0) ** 0.5], [len(inside), len(outside)])
    plane = plane * math.sqrt(weights.sum()) / np.linalg.norm(plane)
    for _ in range(settings.CENTRING_STEPS):
        scaled = rows / (rows @ plane)[:, None]
        gradient = plane - weights @ scaled
        inverse = np.linalg.inv(np.eye(len(plane)) + (scaled.T * weights) @ scaled)
        step = inverse @ gradient
        if gradient @ step < settings.CENTRED:
            break
        plane = plane - step * min(1.0, settings.TO_BOUNDARY / max(float((scaled @ step).max()), 1e-300))
    length = float(np.linalg.norm(plane[:-1]))
    normal = plane[:-1] / length
    sideways = np.trace(inverse[:-1, :-1]) - normal @ inverse[:-1, :-1] @ normal
    return normal, math.sqrt(max(sideways, 0.0)) / length
