"""From the model's least point to the best one that can be applied."""

import numpy as np

from gradless_method.auto.descend import way_down
from gradless_method.auto.region import Region
from gradless_method.auto.space import Space
from gradless_method.auto.surrogate import Surrogate
from gradless_schemas.packing import Array


def best_allowed(space: Space, model: Surrogate, region: Region, step: Array, last: Array) -> tuple[Array, float]:
    """That point, and the model's value there. `step` is the least point in z, and `last` the answer so far."""
    if not space.is_gridded:
        return space.place(region.to_u(step)[None], last)[0], float(model.values(step[None])[0])

    def value_at(points: Array) -> Array:
        return model.values(region.to_z(space.to_u(points)))

    # The nearest grid point need not be the best, so the best that have been measured compete with it.
    measured = model.z[np.argsort(model.values(model.z), kind="stable")]
    candidates = np.vstack([last, space.place(region.to_u(np.vstack([step, measured[:2]])), last)])
    if space.has_free_moves:
        others = space.to_x(region.to_u(measured))
        distinct = space.distinct_on_grid(np.vstack([candidates[np.argsort(value_at(candidates))], others]), 3)
        candidates = np.vstack([candidates, *(_with_best_free(space, model, region, x, last) for x in distinct)])
    values = value_at(candidates)
    return candidates[np.argmin(values)], float(values.min())


def _with_best_free(space: Space, model: Surrogate, region: Region, x: Array, fallback: Array) -> Array:
    """The variables on the grid stay, and the others move to suit them."""
    origin = space.to_u(x)
    way = way_down(model, space.around(origin, region.axes, on_grid=True), region.to_z(origin))
    return space.place(region.to_u(way[:1]), fallback)
