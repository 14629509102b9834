"""From a fit to the search's next step, and to an answer that is safe and can be applied."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto import settings
from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.descend import way_down
from gradless_method.auto.search.fitting import Fit, Sample
from gradless_method.auto.search.region import Region
from gradless_method.auto.search.surrogate import Surrogate
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array


def least_reading(
    space: Space, archive: Archive, believed: NDArray[np.bool_], last: Array, doubt: float = 0.0
) -> tuple[int | None, Array]:
    """The row and the point of the least believed reading that may be applied. A tie goes to `last`, the answer so far.

    `doubt` is added to a single reading, and less to a mean.
    """
    rows = np.flatnonzero(believed)
    values = (archive.values + doubt / np.sqrt(archive.counts))[rows]
    for row in rows[np.lexsort((np.abs(archive.points[rows] - last).sum(axis=1), values))].tolist():
        if (point := space.as_allowed(archive.points[row])) is not None:
            return row, point
    return None, last


def next_steps(
    space: Space, region: Region, fitted: Fit, sample: Sample, error: float, last: Array
) -> tuple[Array, Array, float]:
    """The search's step, the answer, and the model's value there. `last` is the answer so far."""
    model = fitted.model
    # A slope no larger than its error must not carry the answer far along a flat valley.
    cautious = replace(model, curvature=model.curvature + error / 2 * np.eye(space.dimension))
    way = way_down(cautious, space.around(region.centre, region.axes), np.zeros(space.dimension))
    step, safe_step = _choose_steps(space, region, fitted, sample, way, region.to_z(space.to_u(last)))
    return step, *_best_allowed(space, model, region, safe_step, last)


def _choose_steps(
    space: Space, region: Region, fitted: Fit, sample: Sample, way: Array, last: Array
) -> tuple[Array, Array]:
    """The search's, which may gamble a little on what the model only guesses, and the answer's, which may not.

    `last` is the answer so far.
    """
    values, doubts = fitted.model.values(way), fitted.model.doubts(way)
    as_of_now = sample.values + fitted.drift * sample.ages
    errors = np.sqrt(sample.variances) + fitted.sizes.drift
    # While the model is poor, a reading says more than it does. A far one may be wild, with none near to show it.
    trusted = (np.linalg.norm(sample.z, axis=1) <= 2) | (np.linalg.norm(sample.z - last, axis=1) < settings.NEGLIGIBLE)
    trusted[fitted.wild] = False
    trusted &= space.meets_rows(region.to_u(sample.z))
    read = np.where(trusted, as_of_now + settings.SIGNIFICANT * errors, np.inf)
    guessed = values + settings.SIGNIFICANT * doubts
    if space.has_few and not space.is_gridded and trusted.any():
        # A gain that readings could plainly show is tried in the next small round, so it can wait for that.
        guessed[values < (as_of_now - settings.CLEAR_SIGNAL * errors)[trusted].min()] = np.inf
    return way[np.argmin(values + doubts / 2)], np.vstack([way, sample.z])[np.argmin(np.append(guessed, read))]


def _best_allowed(space: Space, model: Surrogate, region: Region, step: Array, last: Array) -> tuple[Array, float]:
    """The best point near `step` that can be applied, and the model's value there. `last` is the answer so far."""
    if not space.is_gridded:
        return space.place(region.to_u(step)[None], last)[0], float(model.values(step[None])[0])

    def value_at(points: Array) -> Array:
        return model.values(region.to_z(space.to_u(points)))

    # The nearest grid point need not be the best, so the best that have been measured compete with it.
    measured = model.z[np.argsort(model.values(model.z), kind="stable")]
    candidates = np.vstack([last, space.place(region.to_u(np.vstack([step, measured[:2]])), last)])
    if space.has_free_moves:
        others = space.to_x(region.to_u(measured))
        distinct = space.distinct_on_grid(
            np.vstack([candidates[np.argsort(value_at(candidates))], others]), settings.GRID_RIVALS
        )
        candidates = np.vstack([candidates, *(_with_best_free(space, model, region, x, last) for x in distinct)])
    values = value_at(candidates)
    return candidates[np.argmin(values)], float(values.min())


def _with_best_free(space: Space, model: Surrogate, region: Region, x: Array, fallback: Array) -> Array:
    """The variables on the grid stay, and the others move to suit them."""
    origin = space.to_u(x)
    way = way_down(model, space.around(origin, region.axes, on_grid=True), region.to_z(origin))
    return space.place(region.to_u(way[:1]), fallback)
