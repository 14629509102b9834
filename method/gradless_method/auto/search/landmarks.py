"""Readings that lie well apart. They show the cost at large, which a descent forgets as its region shrinks."""

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.modelling import capacity
from gradless_method.auto.search.state import Descent
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array


def with_landmarks(space: Space, known: Archive, archive: Archive) -> Archive:
    """The older of two near readings stays, since the least of many would make a ripple look like the trend."""
    new = archive.only(np.flatnonzero(np.isfinite(archive.values) & (archive.stamps == archive.stamps.max(initial=0))))
    u, rows = space.to_u(known.points), []
    for row, point in enumerate(space.to_u(new.points)):
        if np.linalg.norm(u - point, axis=1).min(initial=np.inf) > settings.LANDMARK_SPACING:
            u = np.vstack([u, point])
            rows.append(row)
    if not rows:
        return known
    joined = known.joined(new.only(np.array(rows)))
    return joined.only(np.sort(np.argsort(joined.values, kind="stable")[: capacity(space.dimension, joined, False)]))


def is_terrace(space: Space, descent: Descent) -> bool:
    """Whether the answer lies on level ground, beside which there may be lower."""
    tied = space.to_u(descent.archive.points[descent.archive.values == descent.cost])
    return len(tied) > 2 and bool(np.ptp(tied, axis=0).max() > settings.TERRACE_WIDTH)


def ruggedness(space: Space, landmarks: Archive, descent: Descent, noise: float) -> float:
    """The share of far landmarks that rise by less than half of what a convex cost must, given its rise nearby."""
    if is_terrace(space, descent):
        return 1.0
    if (fit := descent.prediction) is None:
        return 0.0
    centre = descent.region.centre
    offsets = space.to_u(landmarks.points) - centre
    distances = np.linalg.norm(fit.region.to_z(offsets + fit.region.centre), axis=1)
    if (far := distances > settings.TRUST_RADIUS).sum() <= space.dimension:
        return 0.0
    level = fit.values(centre[None])
    rises = fit.values(centre + offsets[far] / distances[far, None]) - level - noise
    return float(np.mean(landmarks.values[far] - level + settings.SIGNIFICANT * noise < distances[far] * rises / 2))


def far_from(space: Space, optima: Array, count: int, random: np.random.Generator) -> Array:
    """Allowed rows of u. The last of the `optima` is allowed."""
    lowest, highest = space.extent()
    shares = random.uniform(settings.EDGE_SHARE, 1 - settings.EDGE_SHARE, (settings.FAR_DRAWS * count, len(lowest)))
    draws, origin = (lowest + shares * (highest - lowest)) @ space.directions, optima[-1]
    draws = origin + space.around(origin, np.eye(space.dimension)).inside(draws - origin)
    return np.array(
        draws[np.argsort(-np.linalg.norm(draws[:, None] - optima, axis=2).min(axis=1), kind="stable")[:count]]
    )
