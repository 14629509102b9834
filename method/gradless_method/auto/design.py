"""Where to probe next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gradless_method.auto.region import Region
from gradless_method.auto.space import Frame, Space
from gradless_schemas.packing import Array

_MIRROR_ABOVE = 12  # dimensions; beyond, the curvature is never well known, and only opposite probes cancel it
_SPREAD = 0.3  # of the logarithm of a probe's distance


class Probes(NamedTuple):
    now: Array
    mirrored: Array | None  # if given, the two sets take turns


def opening(space: Space, region: Region, sign: int, random: np.random.Generator) -> Array:
    """One way along each axis, one point at random, and the start. A blocked probe goes half as far the other way."""
    frame, points = space.around(region.centre, region.axes), []
    for axis in sign * np.eye(space.dimension):
        point = frame.nearest(axis)
        points.append(point if np.linalg.norm(point) > 0.3 else frame.nearest(-axis / 2))
    points.append(frame.nearest(_simplex(space.dimension, random)[0]))
    return np.vstack([space.place(region.to_u(np.array(points)), space.start), space.start])


def around_answer(
    space: Space,
    region: Region,
    answer: Array,
    wild: Sequence[Array],
    repeat_chance: float,
    random: np.random.Generator,
) -> Probes:
    """The answer, and a simplex around it. Readings that looked `wild` are taken again, in case they were not."""
    frame = space.around(region.centre, region.axes)
    corners = _inside(frame, _simplex(space.dimension, random))
    points = region.to_u(corners)
    again = [point for point in wild if np.linalg.norm(region.to_z(point)) < 4][: 1 + space.dimension // 4]
    points[: len(again)] = np.reshape(again, (-1, space.dimension))
    probes = np.vstack([answer, space.place(points, answer)])
    if space.dimension > _MIRROR_ABOVE:
        return Probes(probes, np.vstack([answer, space.place(region.to_u(_inside(frame, -corners)), answer)]))
    if not again and random.random() < repeat_chance:
        probes[-1] = answer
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
