"""The coordinates u that `auto` searches in. The start is at 0, and a step of 1 is a variable's whole range."""

import copy
import math

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto import settings
from gradless_method.auto.frame import Frame
from gradless_method.auto.grid import Grid
from gradless_method.auto.ranges import check_variables, find_ranges
from gradless_method.geometry.quadratic import Ellipsoid, Rows, least_point
from gradless_method.problem import Problem
from gradless_schemas.errors import InputError
from gradless_schemas.packing import Array

__all__ = ["Frame", "Space"]

_FLOAT_PITCH = 1e-14  # of a value: a smaller move is lost in its rounding
_SHARES_OF_OFFSET = (1 - 1e-9, 0.7, 0.4, 0.2)  # tried in turn, since the grid may round a point outward again


class Space:
    """u is linear in x, or in log x where the spacing is "log".

    Fixed variables and equalities are taken out, so u has only the directions in which x can move.
    """

    def __init__(self, problem: Problem) -> None:
        self.feasible = feasible = problem.feasible
        self.ranges = find_ranges(problem)
        check_variables(problem, self.ranges)
        self.moving = moving = np.flatnonzero(self.ranges > 0)
        self._grid = Grid(feasible, self.ranges)
        self.is_gridded = bool(len(self._grid.members))
        self.has_free_moves = len(self._grid.members) < len(moving)
        if (start := self._grid.nearest(problem.start)) is None:
            raise InputError(
                "variables: no point was found that meets every constraint and lies on the grid of `resolution`. "
                "Give such a point as the `start`, or loosen a constraint"
            )
        self.start, self._first_steps = start, problem.first_step
        self.probe_radii: Array = np.where(np.isnan(problem.probe_radius), np.inf, problem.probe_radius)
        self._logs = np.flatnonzero(problem.logarithmic & (self.ranges > 0))
        lowest, highest = self._offsets(feasible.lower), self._offsets(feasible.upper)
        self._spans = self.ranges.copy()
        self._spans[self._logs] = (highest - lowest)[self._logs]

        equal = feasible.rows.lower == feasible.rows.upper
        # u @ directions.T is each moving variable's offset from the start, as a share of its range.
        self.directions = _null_space(feasible.rows.matrix[equal][:, moving] * self.ranges[moving])
        self.dimension = self.directions.shape[1]
        self._basis, self._inverse = np.zeros((len(start), self.dimension)), np.zeros((self.dimension, len(start)))
        self._basis[moving] = self.directions * self._spans[moving, None]
        self._inverse[:, moving] = self.directions.T / self._spans[moving]

        self.has_few = self.dimension <= settings.FEW_DIMENSIONS
        corners = self.dimension + 1
        small = self.dimension <= settings.SMALL_ROUND_DIMENSIONS
        self.round_size = min(corners + 1, settings.SMALL_ROUND) if small else settings.LARGE_ROUND
        # The probes between two fits, without repeats or mirror images. With few variables a fit is cheap.
        self.set_size = self.round_size * (1 if self.has_few else round((corners + 1) / self.round_size))
        sets = math.ceil(2 * self.dimension / (self.set_size - 1))
        self.opening_rounds = 1 + sets * self.set_size // self.round_size

        matrix = feasible.rows.matrix[~equal]
        constraints = Rows(
            matrix @ self._basis,
            feasible.rows.lower[~equal] - matrix @ start,
            feasible.rows.upper[~equal] - matrix @ start,
        )
        self._rows = joined(self._box(lowest, highest), constraints)
        self._added = Rows(np.empty((0, self.dimension)), np.empty(0), np.empty(0))
        self._balls = [
            Ellipsoid(self._basis[ball.members], ball.centre - start[ball.members], ball.radius)
            for ball in feasible.balls
        ]

    def to_x(self, u: Array) -> Array:
        offsets = u @ self._basis.T
        x = self.start + offsets
        if len(logs := self._logs):
            with np.errstate(over="ignore"):
                x[..., logs] = self.start[logs] * np.exp(offsets[..., logs])
        return self.feasible.clip(x)

    def to_u(self, x: Array) -> Array:
        return self._offsets(x) @ self._inverse.T

    def _offsets(self, x: Array) -> Array:
        offsets = x - self.start
        if len(logs := self._logs):
            offsets[..., logs] = np.log(np.maximum(x[..., logs] / self.start[logs], 1e-300))
        return offsets

    def _slopes(self, x: Array) -> Array:
        """By variable, how fast its offset grows with it at x."""
        slopes = np.ones(len(x))
        slopes[self._logs] = 1 / x[self._logs]
        return slopes

    def _box(self, lowest: Array, highest: Array) -> Rows:
        bounded = (np.isfinite(lowest) | np.isfinite(highest)) & self._basis.any(axis=1)
        return Rows(self._basis[bounded], lowest[bounded], highest[bounded])

    def extent(self) -> tuple[Array, Array]:
        """By moving variable, its least and greatest offset from the start, as a share of its range."""
        lowest = np.maximum(self.feasible.lower, self.start - self.ranges)
        highest = np.minimum(self.feasible.upper, self.start + self.ranges)
        low, high = (self._offsets(x)[self.moving] / self._spans[self.moving] for x in (lowest, highest))
        return low, high

    def first_steps(self, gentle: bool) -> Array:
        """By variable and in its unit, how far the first probes go."""
        share, logs = settings.GENTLE_FIRST_STEP if gentle else settings.FIRST_STEP, self._logs
        usual = share * self.ranges
        usual[logs] = self.start[logs] * np.expm1(share * self._spans[logs])
        steps = np.where(np.isnan(self._first_steps), usual, self._first_steps)
        steps[logs] = np.maximum(steps, self.feasible.resolution)[logs]
        return np.minimum(steps, self.probe_radii)

    def first_axes(self, gentle: bool) -> Array:
        """The same as orthogonal columns of u."""
        steps, logs = self.first_steps(gentle), self._logs
        steps[logs] = np.log1p(steps[logs] / self.start[logs])
        scaled = self._basis[self.moving] / np.minimum(steps, self._spans)[self.moving, None]
        if len(self.moving) == self.dimension:
            return np.diag(1 / scaled.diagonal())
        _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
        axes: Array = directions.T / sizes
        return axes

    def pitches(self, rounding: Array, at: Array | None = None) -> Array:
        """A column of u for each variable's smallest move near `at`: its resolution, a device's, or that of floats."""
        x = self.start if at is None else at
        slopes = self._slopes(x)
        floats = _FLOAT_PITCH * np.maximum(np.abs(x) * slopes, np.abs(self._offsets(x)))
        pitches = np.maximum(np.maximum(self.feasible.resolution, 2 * rounding) * slopes, floats)
        columns: Array = (self._inverse * np.minimum(pitches, self._spans))[:, self.moving]
        return columns

    def as_shares(self, lengths: Array, at: Array) -> Array:
        """Short moves of each variable near a point of x, as shares of the moving variables' ranges."""
        shares: Array = (lengths * self._slopes(at))[self.moving] / self._spans[self.moving]
        return shares

    def place(self, points: Array, fallback: Array) -> Array:
        """Rows of u as points that may be applied: inside every constraint, and on the grid."""
        placed = self.to_x(points)
        if self.is_gridded or not self.feasible.is_box:
            for row, x in enumerate(placed):
                found = self._grid.nearest(x if self.feasible.contains(x, 1e-14) else self.feasible.project(x))
                placed[row] = fallback if found is None else found
        return placed

    def as_allowed(self, x: Array) -> Array | None:
        """A point that was measured, freed of rounding errors. None if it may not be applied."""
        room = 1e-9 * np.where(self.feasible.resolution > 0, self.feasible.resolution, self.ranges) + 1e-15 * np.abs(x)
        allowed = self._grid.rounded(x)
        if (np.abs(allowed - x) > room).any() or not self.feasible.contains(allowed):
            return None
        return allowed if self.meets_rows(self.to_u(allowed[None]))[0] else None

    def distinct_on_grid(self, points: Array, most: int) -> Array:
        """The first rows that differ in a variable with a resolution."""
        members = self._grid.members
        _, rows = np.unique(np.round(points[:, members] / self.feasible.resolution[members]) + 0.0, True, axis=0)
        return points[np.sort(rows)[:most]]

    def radius_rows(self, answer: Array) -> Rows | None:
        """`probe_radius` around a point of x, as inequalities in u."""
        if not np.isfinite(self.probe_radii).any():
            return None
        return self._box(self._offsets(answer - self.probe_radii), self._offsets(answer + self.probe_radii))

    def within_radius(self, points: Array, answer: Array) -> Array:
        """Rows of x, each drawn toward `answer` until it is within `probe_radius` and meets the added inequalities."""

        def strays(x: Array) -> NDArray[np.bool_]:
            return np.asarray((np.abs(x - answer) > self.probe_radii).any(axis=1) | ~self.meets_rows(self.to_u(x)))

        points = points.copy()
        for row in np.flatnonzero(strays(points)):
            offset = points[row] - answer
            offset /= max(float((np.abs(offset) / self.probe_radii).max()), 1.0)
            nearer = (self.place(self.to_u(answer + share * offset)[None], answer) for share in _SHARES_OF_OFFSET)
            points[row] = next((x[0] for x in nearer if not strays(x)[0]), answer)
        return points

    def restricted(self, rows: Rows | None) -> "Space":
        """The same space, with more inequalities in u."""
        if rows is None:
            return self
        space = copy.copy(self)
        space._rows, space._added = joined(self._rows, rows), joined(self._added, rows)
        return space

    def meets_rows(self, u: Array) -> NDArray[np.bool_]:
        """By row of u, whether it meets the inequalities that `restricted` added."""
        matrix, lower, upper = self._added
        sums, slack = u @ matrix.T, 1e-13 * np.abs(u) @ np.abs(matrix.T)
        return np.asarray(((sums >= lower - slack) & (sums <= upper + slack)).all(axis=1))

    def entered(self, u: Array, axes: Array | None = None) -> Array:
        """The nearest point, in the measure of `axes`, that meets every inequality. u itself if there is none."""
        if self.meets_rows(u[None])[0]:
            return u
        identity, unbounded = np.eye(len(u)), np.full(len(u), np.inf)
        axes = identity if axes is None else axes
        found = least_point(identity, np.zeros(len(u)), -unbounded, unbounded, *self._seen_from(u, axes))
        return u if found is None else u + axes @ found

    def around(self, centre: Array, axes: Array, on_grid: bool = False) -> Frame:
        """With `on_grid`, only the variables without a resolution may move."""
        rows, balls = self._seen_from(centre, axes)
        if on_grid:
            still = np.zeros(len(self._grid.members))
            rows = joined(rows, Rows(self._basis[self._grid.members] @ axes, still, still))
        return Frame(rows, balls)

    def _seen_from(self, centre: Array, axes: Array) -> tuple[Rows, list[Ellipsoid]]:
        rows, at = self._rows, self._rows.matrix @ centre
        balls = [Ellipsoid(ball.matrix @ axes, ball.centre - ball.matrix @ centre, ball.radius) for ball in self._balls]
        return Rows(rows.matrix @ axes, rows.lower - at, rows.upper - at), balls


def joined(first: Rows, second: Rows) -> Rows:
    return Rows(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))


def _null_space(rows: Array) -> Array:
    """Orthonormal columns."""
    rows = rows[rows.any(axis=1)]
    if not rows.size:
        return np.eye(rows.shape[1])
    _, sizes, directions = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    basis: Array = directions[(sizes > 1e-10).sum() :].T
    return np.where(np.abs(basis) < 1e-14, 0.0, basis)
