"""The coordinates that `auto` searches in: x = start + basis @ u, where 1 in u is a variable's whole range."""

import copy
import math

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto.grid import Grid
from gradless_method.geometry.quadratic import Ellipsoid, Rows, least_point
from gradless_method.problem import Problem
from gradless_schemas.errors import InputError
from gradless_schemas.limits import MAX_AUTO_VARIABLES
from gradless_schemas.packing import Array

_FEW = 8  # dimensions


class Space:
    """Fixed variables and equalities are taken out, so u has only the directions in which x can move."""

    def __init__(self, problem: Problem) -> None:
        self.feasible = feasible = problem.feasible
        self.ranges = _ranges(problem)
        free = np.flatnonzero(self.ranges > 0)
        if len(free) > MAX_AUTO_VARIABLES:
            raise InputError(
                f"variables: auto takes at most {MAX_AUTO_VARIABLES} that are not fixed, and there are {len(free):,}. "
                'Use the method "dppgd"'
            )
        self._grid = Grid(feasible, self.ranges)
        self.is_gridded = bool(len(self._grid.members))
        self.has_free_moves = len(self._grid.members) < len(free)
        if (start := self._grid.nearest(problem.start)) is None:
            raise InputError(
                "variables: no point was found that meets every constraint and lies on the grid of `resolution`. "
                "Give such a point as the `start`, or loosen a constraint"
            )
        self.start = start
        equal = feasible.rows.lower == feasible.rows.upper
        directions = _null_space(feasible.rows.matrix[equal][:, free] * self.ranges[free])
        self.dimension = directions.shape[1]
        self.directions, self.moving = directions, free
        self.has_few = self.dimension <= _FEW
        # With few variables a fit is cheap, and small rounds let it steer more often.
        corners = self.dimension + 1
        self.round_size = 1 + (min(corners, max(math.ceil(corners / 2), 3)) if self.has_few else 5)
        # The probes between two fits, without repeats or mirror images.
        self.set_size = self.round_size * (1 if self.has_few else round((corners + 1) / self.round_size))
        sets = math.ceil(2 * self.dimension / (self.set_size - 1))
        self.opening_rounds = 1 + sets * self.set_size // self.round_size
        self._first_steps = problem.first_step
        self.probe_radii: Array = np.where(np.isnan(problem.probe_radius), np.inf, problem.probe_radius)
        self._extra = Rows(np.empty((0, self.dimension)), np.empty(0), np.empty(0))
        self.basis = np.zeros((len(self.start), self.dimension))
        self.inverse = np.zeros((self.dimension, len(self.start)))
        self.basis[free], self.inverse[:, free] = directions * self.ranges[free, None], directions.T / self.ranges[free]
        bounded = (np.isfinite(feasible.lower) | np.isfinite(feasible.upper)) & self.basis.any(axis=1)
        matrix = feasible.rows.matrix[~equal]
        self._rows = Rows(
            np.vstack([self.basis[bounded], matrix @ self.basis]),
            np.append((feasible.lower - self.start)[bounded], feasible.rows.lower[~equal] - matrix @ self.start),
            np.append((feasible.upper - self.start)[bounded], feasible.rows.upper[~equal] - matrix @ self.start),
        )
        self._balls = [
            Ellipsoid(self.basis[ball.members], ball.centre - self.start[ball.members], ball.radius)
            for ball in feasible.balls
        ]

    def first_steps(self, gentle: bool) -> Array:
        """By variable and in its unit, how far the first probes go."""
        steps = np.where(np.isnan(self._first_steps), (0.03 if gentle else 0.25) * self.ranges, self._first_steps)
        return np.minimum(np.minimum(steps, self.probe_radii), self.ranges)

    def first_axes(self, gentle: bool) -> Array:
        """The same as orthogonal columns of u."""
        moving = self.ranges > 0
        scaled = self.basis[moving] / self.first_steps(gentle)[moving, None]
        if moving.sum() == self.dimension:
            return np.diag(1 / scaled.diagonal())
        _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
        axes: Array = directions.T / sizes
        return axes

    def within_radius(self, points: Array, answer: Array) -> Array:
        """Rows of x, each drawn toward `answer` until it is within `probe_radius` of it. They stay allowed."""
        points = points.copy()
        for row in np.flatnonzero((np.abs(points - answer) > self.probe_radii).any(axis=1)):
            offset = points[row] - answer
            points[row] = answer
            for share in (1 - 1e-9, 0.7, 0.4):
                nearer = answer + offset * (share / (np.abs(offset) / self.probe_radii).max())
                placed = self.place(self.to_u(nearer)[None], answer)[0]
                if (np.abs(placed - answer) <= self.probe_radii).all():
                    points[row] = placed
                    break
        return points

    def restricted(self, rows: Rows | None) -> "Space":
        """The same space, with more inequalities in u."""
        if rows is None:
            return self
        space = copy.copy(self)
        space._rows, space._extra = _joined(self._rows, rows), _joined(self._extra, rows)
        return space

    def meets_rows(self, u: Array) -> NDArray[np.bool_]:
        """By row of u, whether it meets the inequalities that `restricted` added."""
        matrix, lower, upper = self._extra
        sums, slack = u @ matrix.T, 1e-12 * np.linalg.norm(matrix, axis=1)
        meets: NDArray[np.bool_] = ((sums >= lower - slack) & (sums <= upper + slack)).all(axis=1)
        return meets

    def entered(self, u: Array) -> Array:
        """The nearest point that meets every inequality, or u itself if there is none."""
        if self.meets_rows(u[None])[0]:
            return u
        unbounded = np.full(len(u), np.inf)
        found = least_point(np.eye(len(u)), -u, -unbounded, unbounded, self._rows, self._balls)
        return u if found is None else found

    def to_x(self, u: Array) -> Array:
        return self.feasible.clip(self.start + u @ self.basis.T)

    def to_u(self, x: Array) -> Array:
        return (x - self.start) @ self.inverse.T

    def place(self, points: Array, fallback: Array) -> Array:
        """Rows of u as points that may be applied: inside every constraint, and on the grid."""
        placed = self.to_x(points)
        if self.is_gridded or not self.feasible.is_box:
            for row, x in enumerate(placed):
                found = self._grid.nearest(x if self.feasible.contains(x, 1e-14) else self.feasible.project(x))
                placed[row] = fallback if found is None else found
        return placed

    def distinct_on_grid(self, points: Array, most: int) -> Array:
        """The first rows that differ in a variable with a resolution."""
        members = self._grid.members
        _, rows = np.unique(np.round(points[:, members] / self.feasible.resolution[members]) + 0.0, True, axis=0)
        return points[np.sort(rows)[:most]]

    def pitches(self, rounding: Array) -> Array:
        """A column of u for each variable's smallest move: its resolution, a device's, or that of floats."""
        floats = 1e-14 * np.abs(self.start)
        pitches = np.maximum(np.maximum(self.feasible.resolution, 2 * rounding), floats)
        columns: Array = (self.inverse * np.minimum(pitches, self.ranges))[:, self.ranges > 0]
        return columns

    def around(self, centre: Array, axes: Array, on_grid: bool = False) -> "Frame":
        """With `on_grid`, only the variables without a resolution may move."""
        rows, at = self._rows, self._rows.matrix @ centre
        held = self.basis[self._grid.members if on_grid else []]
        still = np.zeros(len(held))
        return Frame(
            Rows(
                np.vstack([rows.matrix, held]) @ axes,
                np.append(rows.lower - at, still),
                np.append(rows.upper - at, still),
            ),
            [Ellipsoid(ball.matrix @ axes, ball.centre - ball.matrix @ centre, ball.radius) for ball in self._balls],
        )


class Frame:
    """The feasible set in the coordinates z of an ellipsoid, u = centre + axes @ z. It holds z = 0."""

    def __init__(self, rows: Rows, balls: list[Ellipsoid]) -> None:
        self._rows = Rows(rows.matrix, np.minimum(rows.lower, 0), np.maximum(rows.upper, 0))
        self._lengths = np.linalg.norm(rows.matrix, axis=1)
        self._balls = [b._replace(radius=max(b.radius, float(np.linalg.norm(b.centre)))) for b in balls]
        self.rows, self.balls = self._rows, self._balls

    def contains(self, z: Array, slack: float = 0.0) -> bool:
        """`slack` is a distance in z, which a point may lie outside."""
        sums, room = self._rows.matrix @ z, slack * self._lengths
        return bool(((sums >= self._rows.lower - room) & (sums <= self._rows.upper + room)).all()) and all(
            np.linalg.norm(ball.matrix @ z - ball.centre) <= ball.radius * (1 + 1e-15) for ball in self._balls
        )

    def least(self, hessian: Array, gradient: Array) -> Array:
        """The feasible minimiser of a strictly convex quadratic."""
        z = np.asarray(np.linalg.solve(hessian, -gradient), dtype=np.float64)
        return z if self.contains(z) else self._solve(hessian, gradient)

    def nearest(self, z: Array) -> Array:
        return z if self.contains(z) else self._solve(np.eye(len(z)), -z)

    def inside(self, points: Array) -> Array:
        """The nearest point to each row."""
        sums = points @ self._rows.matrix.T
        if not self._balls and ((sums >= self._rows.lower) & (sums <= self._rows.upper)).all():
            return points
        return np.array([self.nearest(z) for z in points])

    def _solve(self, hessian: Array, gradient: Array) -> Array:
        unbounded = np.full(len(gradient), np.inf)
        found = least_point(hessian, gradient, -unbounded, unbounded, self._rows, self._balls)
        return np.zeros(len(gradient)) if found is None else found


def _joined(first: Rows, second: Rows) -> Rows:
    return Rows(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))


def _ranges(problem: Problem) -> Array:
    feasible = problem.feasible
    lower, upper = feasible.lower.copy(), feasible.upper.copy()
    for members, centre, radius in feasible.balls:
        lower[members] = np.maximum(lower[members], centre - radius)
        upper[members] = np.minimum(upper[members], centre + radius)
    # A row such as a simplex's bounds each variable, given the bounds of the others.
    for row, low, high in zip(*feasible.rows, strict=True):
        for sign, limit in ((1, high), (-1, -low)):
            used = np.flatnonzero(row)
            weights = sign * row[used]
            least = np.where(weights > 0, lower[used], upper[used])
            if np.isfinite(limit) and np.isfinite(least).all():
                most = least + (limit - weights @ least) / weights
                upper[used] = np.where(weights > 0, np.minimum(upper[used], most), upper[used])
                lower[used] = np.where(weights < 0, np.maximum(lower[used], most), lower[used])
    ranges: Array = np.fmin(np.maximum(upper - lower, 0), 2 * problem.scale)
    if not np.isfinite(ranges).all():
        raise InputError(
            f"variables.{problem.variables[int(np.argmax(ranges))]}: auto must know how far to look. "
            "Give both bounds, or a `scale`: how far from the start the optimum may lie"
        )
    return ranges


def _null_space(rows: Array) -> Array:
    """Orthonormal columns."""
    rows = rows[rows.any(axis=1)]
    if not rows.size:
        return np.eye(rows.shape[1])
    _, sizes, directions = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    basis: Array = directions[(sizes > 1e-10).sum() :].T
    return np.where(np.abs(basis) < 1e-14, 0.0, basis)
