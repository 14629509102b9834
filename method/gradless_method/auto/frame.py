"""The feasible set as seen from inside an ellipsoid."""

import numpy as np

from gradless_method.geometry.quadratic import Ellipsoid, Rows, least_point
from gradless_schemas.packing import Array


class Frame:
    """The feasible set in the coordinates z of an ellipsoid, u = centre + axes @ z. It holds z = 0."""

    def __init__(self, rows: Rows, balls: list[Ellipsoid]) -> None:
        self.rows = Rows(rows.matrix, np.minimum(rows.lower, 0), np.maximum(rows.upper, 0))
        self._lengths = np.linalg.norm(rows.matrix, axis=1)
        self.balls = [b._replace(radius=max(b.radius, float(np.linalg.norm(b.centre)))) for b in balls]

    def contains(self, z: Array, slack: float = 0.0) -> bool:
        """`slack` is a distance in z, which a point may lie outside."""
        sums, room = self.rows.matrix @ z, slack * self._lengths
        return bool(((sums >= self.rows.lower - room) & (sums <= self.rows.upper + room)).all()) and all(
            np.linalg.norm(ball.matrix @ z - ball.centre) <= ball.radius * (1 + 1e-15) for ball in self.balls
        )

    def least(self, hessian: Array, gradient: Array) -> Array:
        """The feasible minimiser of a strictly convex quadratic."""
        z = np.asarray(np.linalg.solve(hessian, -gradient), dtype=np.float64)
        return z if self.contains(z) else self._solve(hessian, gradient)

    def nearest(self, z: Array) -> Array:
        return z if self.contains(z) else self._solve(np.eye(len(z)), -z)

    def inside(self, points: Array) -> Array:
        """The nearest point to each row."""
        sums = points @ self.rows.matrix.T
        if not self.balls and ((sums >= self.rows.lower) & (sums <= self.rows.upper)).all():
            return points
        return np.array([self.nearest(z) for z in points])

    def _solve(self, hessian: Array, gradient: Array) -> Array:
        unbounded = np.full(len(gradient), np.inf)
        found = least_point(hessian, gradient, -unbounded, unbounded, self.rows, self.balls)
        return np.zeros(len(gradient)) if found is None else found
