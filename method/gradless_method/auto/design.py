"""Where to probe next."""

from typing import NamedTuple

import numpy as np

from gradless_method.auto.region import Region
from gradless_method.auto.space import Frame, Space
from gradless_schemas.packing import Array

_SPREAD = 0.3  # of the logarithm of a probe's distance


class Probes(NamedTuple):
    now: Array
    mirrored: Array | None  # if given, the two sets take turns


def opening(space: Space, region: Region, round: int, random: np.random.Generator) -> Array:
    """Round 1 and the next few go both ways along each axis. A blocked probe goes half as far the other way."""
    frame, count, axes = space.around(region.centre, region.axes), space.round_size - 1, np.eye(space.dimension)
    points = []
    for axis in np.vstack([axes, -axes])[(round - 1) * count : round * count]:
        point = frame.nearest(axis)
        points.append(point if np.linalg.norm(point) > 0.3 else frame.nearest(-axis / 2))
    points += list(_inside(frame, _simplex(space.dimension, random)[: count - len(points)]))
    return np.vstack([space.place(region.to_u(np.array(points)), space.start), space.start])


def following(
    space: Space, region: Region, answer: Array, wild: Array, repeat_chance: float, random: np.random.Generator
) -> Probes:
    """The centre, and corners of a simplex around it. Points that gave `wild` readings are read again."""
    frame = space.around(region.centre, region.axes)
    centre = answer if space.is_gridded else space.place(region.centre[None], answer)[0]
    corners = _inside(frame, _simplex(space.dimension, random)[: space.round_size - 1])
    points = region.to_u(corners)
    again = wild[np.linalg.norm(region.to_z(wild), axis=1) < 4][: 1 + len(points) // 4]
    points[: len(again)] = again
    probes = np.vstack([centre, space.place(points, answer)])
    if not space.has_few:
        # The curvature is then never well known, and only opposite probes cancel it.
        return Probes(probes, np.vstack([centre, space.place(region.to_u(_inside(frame, -corners)), answer)]))
    if not len(again) and random.random() < repeat_chance:
        probes[-1] = centre
    return Probes(probes, None)


def _inside(frame: Frame, points: Array) -> Array:
    return np.array([frame.nearest(point) for point in points])


def _simplex(dimension: int, random: np.random.Generator) -> Array:
    """The corners of a regular simplex, turned at random. Their distances vary, which tells a kink from a bowl."""
    normal = random.standard_normal((dimension + 1, dimension))
    columns, triangle = np.linalg.qr(normal - normal.mean(axis=0))
    distances = np.exp(_SPREAD * random.standard_normal((dimension + 1, 1)))
    corners: Array = columns * np.sign(triangle.diagonal()) * distances * np.sqrt(1 + 1 / dimension)
    return corners
