"""The way down a surrogate, within the feasible set and a trust radius."""

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.search.surrogate import Surrogate
from gradless_method.auto.space import Frame
from gradless_schemas.packing import Array

_FRACTIONS = 0.5 ** np.arange(settings.HALVINGS)


def absolute(hessian: Array) -> tuple[Array, Array]:
    """Its eigenvalues' sizes and its eigenvectors. Where the cost is not convex, Newton's step then still descends."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    return np.abs(eigenvalues), vectors


def way_down(model: Surrogate, frame: Frame, centre: Array) -> Array:
    """Points on the line from the model's least point back to the best one measured. `frame` lies around `centre`."""
    near = np.vstack([centre, model.z[np.linalg.norm(model.z - centre, axis=1) <= settings.TRUST_RADIUS + 1]])
    values = model.values(near)
    best = next(row for row in np.argsort(values, kind="stable") if frame.contains(near[row] - centre, slack=1e-9))
    origin = z = near[best]
    first_value = value = values[best]
    for _ in range(settings.NEWTON_STEPS):
        trials = z + np.outer(_FRACTIONS, _newton_target(model, frame, centre, z, origin) - z)
        values = model.values(trials)
        if not values.min() < value:
            break
        gain, z, value = value - values.min(), trials[np.argmin(values)], values.min()
        if gain < settings.NEWTON_GAIN * (first_value - value):
            break
    way: Array = z + np.outer(np.linspace(0, 1, settings.WAY_POINTS), origin - z)
    return way


def _newton_target(model: Surrogate, frame: Frame, centre: Array, z: Array, origin: Array) -> Array:
    gradient, hessian = model.derivatives(z)
    sizes, vectors = absolute(hessian)
    sizes += 1e-7 * (sizes.max() + float(np.linalg.norm(gradient))) + 1e-30
    gradient = gradient + vectors @ (sizes * ((origin - z) @ vectors))
    damping = 0.0
    while True:
        damped = (vectors * (sizes + damping)) @ vectors.T
        target = centre + frame.least(damped, gradient - damped @ (origin - centre))
        distance = float(np.linalg.norm(target - origin))
        if distance <= settings.TRUST_RADIUS or damping > 1e12 * sizes.max():
            return target
        damping += (sizes.min() + damping) * max(distance / settings.TRUST_RADIUS - 1, 0.5)
