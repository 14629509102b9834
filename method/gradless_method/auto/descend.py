"""The least point of a surrogate, within the feasible set and a trust radius."""

import numpy as np

from gradless_method.auto.space import Frame
from gradless_method.auto.surrogate import Surrogate
from gradless_schemas.packing import Array

_NEWTON_STEPS = 6
_RADIUS = 2.0
_FRACTIONS = 0.5 ** np.arange(8)


def absolute(hessian: Array) -> tuple[Array, Array]:
    """Its eigenvalues' sizes and its eigenvectors. Where the cost is not convex, Newton's step then still descends."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    return np.abs(eigenvalues), vectors


def least_of(model: Surrogate, frame: Frame) -> Array:
    near = np.vstack([np.zeros(model.z.shape[1]), model.z[(model.z * model.z).sum(axis=1) <= 9]])
    values = model.values(near)
    best = next(row for row in np.argsort(values, kind="stable") if frame.contains(near[row], slack=1e-9))
    origin = z = near[best]
    value = values[best]
    for _ in range(_NEWTON_STEPS):
        trials = z + np.outer(_FRACTIONS, _newton_target(model, frame, z, origin) - z)
        values = model.values(trials)
        if not values.min() < value:
            break
        moved, z, value = z, trials[np.argmin(values)], values.min()
        if np.linalg.norm(z - moved) < 1e-2:
            break
    found: Array = z
    return found


def _newton_target(model: Surrogate, frame: Frame, z: Array, origin: Array) -> Array:
    gradient, hessian = model.derivatives(z)
    sizes, vectors = absolute(hessian)
    sizes += 1e-7 * (sizes.max() + float(np.linalg.norm(gradient))) + 1e-30
    gradient = gradient + vectors @ (sizes * ((origin - z) @ vectors))
    damping = 0.0
    while True:
        damped = (vectors * (sizes + damping)) @ vectors.T
        target = frame.least(damped, gradient - damped @ origin)
        distance = float(np.linalg.norm(target - origin))
        if distance <= _RADIUS or damping > 1e12 * sizes.max():
            return target
        damping += (sizes.min() + damping) * max(distance / _RADIUS - 1, 0.5)
