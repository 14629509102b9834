"""Where to probe next."""

import math
from typing import NamedTuple

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.search.region import Region
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array


class Taking(NamedTuple):
    """How the readings before the next fit are taken."""

    size: int  # of a set of probes
    repeats: int = 1  # of each set of probes
    mirrored: bool = False
    chance_of_twice: float = 0.0  # that a round reads its centre twice


def opening(space: Space, region: Region, start: Array, random: np.random.Generator) -> Array:
    """Both ways along each axis, with the start in between. A blocked probe goes half as far the other way."""
    frame, axes = space.around(region.centre, region.axes), np.eye(space.dimension)
    points = []
    for axis in np.vstack([axes, -axes]):
        point = frame.nearest(axis)
        points.append(point if np.linalg.norm(point) > settings.BLOCKED else frame.nearest(-axis / 2))
    count = space.set_size - 1
    corners = _corners(space.dimension, -len(points) % count, random)
    points += list(frame.inside(corners / np.maximum(np.linalg.norm(corners, axis=1, keepdims=True), 1)))
    sets = np.split(space.place(region.to_u(np.array(points)), start), len(points) // count)
    return np.vstack([np.vstack([probes, start]) for probes in sets])


def following(
    space: Space, region: Region, answer: Array, again: Array, taking: Taking, random: np.random.Generator
) -> Array:
    """The centre, and corners of a simplex around it. The first few rows of x in `again` take the place of some."""
    frame = space.around(region.centre, region.axes)

    def placed(z: Array) -> Array:
        probes = space.place(region.to_u(frame.inside(z)), answer)
        return np.vstack([answer, probes[1:]]) if space.is_gridded else probes

    corners = _corners(space.dimension, taking.size - 1, random)
    centre = np.zeros((1, space.dimension))
    if taking.repeats > 1:
        # Readings heaped on the centre would dent the model there, and hold the search on the floor of a kink.
        centre = settings.ASIDE / math.sqrt(space.dimension) * random.standard_normal(centre.shape)
    now = placed(np.vstack([centre, corners]))
    mirrored = placed(np.vstack([centre, -corners])) if taking.mirrored else None
    if len(again := again[: 1 + len(corners) // settings.REREAD_EVERY]):
        now[1 : 1 + len(again)] = again
    elif random.random() < taking.chance_of_twice:
        now[-1] = now[0]
    return now if mirrored is None else np.vstack([now, mirrored])


def spanned(probes: Array, known: Array, first_axes: Array) -> Array:
    """The axes of the region that would have such probes. They and the `known` points are offsets from its centre."""
    dimension = len(first_axes)
    scaled = np.linalg.solve(first_axes, np.vstack([probes, known]).T).T
    lengths, given = np.linalg.norm(scaled, axis=1), len(probes)
    # Too few probes to show a shape are made up with the nearest other points.
    rows = np.append(np.arange(given), given + np.argsort(lengths[given:], kind="stable"))
    rows = rows[lengths[rows] > 0][: max(given, 2 * dimension + 2)]
    if not len(rows):
        return first_axes
    usual = float(np.median(lengths[rows]))
    offsets = scaled[rows] / np.maximum(lengths[rows], usual)[:, None]
    prior = (dimension + 2) / (dimension + 2 + settings.SHAPE_TRUST * len(rows))
    shape = (1 - prior) * dimension * offsets.T @ offsets / len(rows) + prior * np.eye(dimension)
    # A search that had converged must be able to move on, should the cost or the bounds have changed.
    return first_axes @ np.linalg.cholesky(shape) * max(usual, settings.LEAST_FOLLOWED)


def _corners(dimension: int, count: int, random: np.random.Generator) -> Array:
    return np.vstack([_simplex(dimension, random) for _ in range(count // (dimension + 1) + 1)])[:count]


def _simplex(dimension: int, random: np.random.Generator) -> Array:
    """The corners of a regular simplex, turned at random. Their distances vary, which tells a kink from a bowl."""
    normal = random.standard_normal((dimension + 1, dimension))
    columns, triangle = np.linalg.qr(normal - normal.mean(axis=0))
    distances = np.exp(settings.PROBE_SPREAD * random.standard_normal((dimension + 1, 1)))
    corners: Array = columns * np.sign(triangle.diagonal()) * distances * np.sqrt(1 + 1 / dimension)
    return corners
