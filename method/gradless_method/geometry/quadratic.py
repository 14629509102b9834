"""A convex quadratic's least point within half-spaces and ellipsoids."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gradless_schemas.packing import Array

_MOST_CUTS = 200
_FAR = 1e30


class Rows(NamedTuple):
    """lower <= matrix @ z <= upper."""

    matrix: Array
    lower: Array
    upper: Array


class Ellipsoid(NamedTuple):
    """‖matrix @ z − centre‖ <= radius."""

    matrix: Array
    centre: Array
    radius: float


def least_point(
    hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Rows, ellipsoids: Sequence[Ellipsoid]
) -> Array | None:
    """The minimiser of ½zᵀHz + gᵀz, or None if no point is allowed.

    Ellipsoids are met by sequential quadratic programming: each is replaced by its tangent plane, and its
    curvature enters the objective through its multiplier.
    """
    solved = _solve(hessian, gradient, lower, upper, rows)
    multipliers = np.zeros(len(ellipsoids))
    for cut in range(_MOST_CUTS):
        if solved is None:
            return None
        z = solved[0]
        offsets = [shape.matrix @ z - shape.centre for shape in ellipsoids]
        if not cut and all(np.linalg.norm(d) <= shape.radius for d, shape in zip(offsets, ellipsoids, strict=True)):
            return z
        curved, pulled, normals, limits = hessian.copy(), gradient.copy(), [], []
        for shape, offset, multiplier in zip(ellipsoids, offsets, multipliers, strict=True):
            outward = offset / max(float(np.linalg.norm(offset)), 1e-300)
            normals.append(outward @ shape.matrix)
            limits.append(shape.radius + outward @ shape.centre)
            curved += multiplier / shape.radius * shape.matrix.T @ shape.matrix
            pulled -= multiplier / shape.radius * shape.matrix.T @ (shape.matrix @ z)
        tangents = Rows(
            np.vstack([rows.matrix, normals]),
            np.append(rows.lower, np.full(len(limits), -np.inf)),
            np.append(rows.upper, limits),
        )
        solved = _solve(curved, pulled, lower, upper, tangents)
        if solved is not None:
            multipliers = np.maximum(solved[1][-len(ellipsoids) :], 0)
            if all(_has_settled(shape, z, solved[0], cut) for shape in ellipsoids):
                return solved[0]
    return None


def _has_settled(shape: Ellipsoid, before: Array, after: Array, cut: int) -> bool:
    """Convergence is quadratic, so after a step of 1e-7 the error is at rounding level."""
    size = shape.radius + float(np.linalg.norm(shape.centre))
    inside = np.linalg.norm(shape.matrix @ after - shape.centre) <= shape.radius + 1e-13 * size * (1 + cut) ** 2
    return bool(inside and np.linalg.norm(shape.matrix @ (after - before)) <= 1e-8 * (1 + cut) * shape.radius)


def _solve(hessian: Array, gradient: Array, lower: Array, upper: Array, rows: Rows) -> tuple[Array, Array] | None:
    """The minimiser, and each row's multiplier."""
    import daqp

    lengths = np.linalg.norm(rows.matrix, axis=1)
    lengths[lengths == 0] = 1.0
    size = float(hessian.diagonal().max())
    low = np.maximum(np.append(lower, rows.lower / lengths), -_FAR)
    high = np.minimum(np.append(upper, rows.upper / lengths), _FAR)
    reach = max(float(np.abs(gradient).max()) / size, float(low.max()), float(-high.min()), 1e-100)
    # The solver's tolerances are absolute, so the problem is brought to unit size.
    for tolerance in (1e-14, 1e-11):
        z, _, status, info = daqp.solve(
            hessian / size,
            gradient / (size * reach),
            np.ascontiguousarray(rows.matrix / lengths[:, None]),
            np.minimum(high / reach, _FAR),
            np.maximum(low / reach, -_FAR),
            np.zeros(len(low), dtype=np.intc),
            primal_tol=tolerance,
            iter_limit=100_000,
        )
        if status > 0:
            return np.asarray(z) * reach, np.asarray(info["lam"])[len(lower) :] * size * reach / lengths
    return None
