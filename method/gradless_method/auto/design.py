"""Where to probe next."""

import math
from typing import NamedTuple

import numpy as np

from gradless_method.auto.region import Region
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array

_SPREAD = 0.3  # of the logarithm of a probe's distance
_ASIDE = 0.3  # in z: how far from the centre a round that is repeated puts its first probe


class Taking(NamedTuple):
    """How the readings before the next fit are taken."""

    repeats: int = 1  # of each set of probes
    mirrored: bool = False
    chance_of_twice: float = 0.0  # that a round reads its centre twice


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
    points += list(frame.inside(_simplex(space.dimension, random)[: count - len(points)]))
    return np.vstack([space.place(region.to_u(np.array(points)), space.start), space.start])


def following(
    space: Space, region: Region, answer: Array, wild: Array, taking: Taking, random: np.random.Generator
) -> Probes:
    """The centre, and corners of a simplex around it. Points that gave `wild` readings are read again."""
    frame = space.around(region.centre, region.axes)

    def placed(z: Array) -> Array:
        probes = space.place(region.to_u(frame.inside(z)), answer)
        return np.vstack([answer, probes[1:]]) if space.is_gridded else probes

    corners = _simplex(space.dimension, random)[: space.round_size - 1]
    centre = np.zeros((1, space.dimension))
    if taking.repeats > 1:
        # Readings heaped on the centre would dent the model there, and hold the search on the floor of a kink.
        centre = _ASIDE / math.sqrt(space.dimension) * random.standard_normal(centre.shape)
    now = placed(np.vstack([centre, corners]))
    mirrored = placed(np.vstack([centre, -corners])) if taking.mirrored else None
    again = wild[np.linalg.norm(region.to_z(wild), axis=1) < 4][: 1 + len(corners) // 4]
    if len(again):
        now[1 : 1 + len(again)] = space.place(again, answer)
    elif random.random() < taking.chance_of_twice:
        now[-1] = now[0]
    return Probes(now, mirrored)


def _simplex(dimension: int, random: np.random.Generator) -> Array:
    """The corners of a regular simplex, turned at random. Their distances vary, which tells a kink from a bowl."""
    normal = random.standard_normal((dimension + 1, dimension))
    columns, triangle = np.linalg.qr(normal - normal.mean(axis=0))
    distances = np.exp(_SPREAD * random.standard_normal((dimension + 1, 1)))
    corners: Array = columns * np.sign(triangle.diagonal()) * distances * np.sqrt(1 + 1 / dimension)
    return corners
