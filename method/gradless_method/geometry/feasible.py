"""The set in which x must lie, and exact projection onto it."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_method.geometry.quadratic import Ellipsoid, Rows, least_point
from gradless_schemas.errors import InputError
from gradless_schemas.limits import MAX_COUPLED_VARIABLES
from gradless_schemas.packing import Array
from gradless_schemas.space import Ball, Constraint, Linear, Variable

_FEW_VARIABLES = 64  # up to here a dense solver beats bisection
_REACH = 1e9  # in sizes of the set; from further away, rounding hides it


class EmptySetError(InputError):
    def __init__(self) -> None:
        super().__init__("constraints: no point meets the bounds and all the constraints at once. Loosen or remove one")


class Sphere(NamedTuple):
    members: NDArray[np.intp]
    centre: Array
    radius: float


class FeasibleSet:
    """The bounds, intersected with every constraint. A simplex becomes bounds and an equality."""

    def __init__(self, variables: Mapping[str, Variable], constraints: Sequence[Constraint]) -> None:
        self.lower: Array = np.array([-np.inf if v.lower is None else v.lower for v in variables.values()])
        self.upper: Array = np.array([np.inf if v.upper is None else v.upper for v in variables.values()])
        self.resolution: Array = np.array([v.resolution or 0.0 for v in variables.values()])
        self.balls: list[Sphere] = []
        number = {name: index for index, name in enumerate(variables)}
        rows: list[tuple[Mapping[str, float], float | None, float | None]] = []
        named: set[str] = set()
        for constraint in constraints:
            if isinstance(constraint, Ball):
                centre = constraint.center or dict.fromkeys(variables, 0.0)
                members = np.array([number[name] for name in centre])
                self.balls.append(Sphere(members, np.array(list(centre.values())), constraint.radius))
                named.update(centre)
            elif isinstance(constraint, Linear):
                equals = constraint.equals
                limits = (constraint.lower, constraint.upper) if equals is None else (equals, equals)
                rows.append((constraint.coefficients, *limits))
                named.update(constraint.coefficients)
            else:
                names = constraint.variables or list(variables)
                members = np.array([number[name] for name in names])
                self.lower[members] = np.maximum(self.lower[members], 0.0)
                rows.append((dict.fromkeys(names, 1.0), constraint.total, constraint.total))
                named.update(names)
            if len(constraints) > 1 and len(named) > MAX_COUPLED_VARIABLES:
                raise InputError(f"constraints: several together may name at most {MAX_COUPLED_VARIABLES:,} variables")
        self._coupled = np.array(sorted(number[name] for name in named), dtype=np.intp)
        self._single = len(constraints) == 1 and len(named) > _FEW_VARIABLES
        self.rows = Rows(
            np.zeros((len(rows), len(variables))),
            np.array([-np.inf if low is None else low for _, low, _ in rows]),
            np.array([np.inf if high is None else high for _, _, high in rows]),
        )
        for row, (coefficients, _, _) in zip(self.rows.matrix, rows, strict=True):
            row[[number[name] for name in coefficients]] = list(coefficients.values())
        if (self.lower > self.upper).any():
            raise EmptySetError
        self._size = self._largest_number()

    def _largest_number(self) -> float:
        lengths = np.linalg.norm(self.rows.matrix, axis=1)
        limits = [self.lower[self._coupled], self.upper[self._coupled], self.rows.lower / lengths]
        limits += [self.rows.upper / lengths, *(np.abs(ball.centre) + ball.radius for ball in self.balls)]
        sizes = np.abs(np.concatenate(limits))
        return float(sizes[np.isfinite(sizes)].max(initial=0.0))

    @property
    def is_box(self) -> bool:
        return not len(self._coupled)

    def clip(self, x: Array) -> Array:
        """The nearest point inside the bounds, for one point or for rows of them."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def contains(self, x: Array, tolerance: float = 1e-12) -> bool:
        """Bounds hold exactly. A constraint may be missed by `tolerance` times the size of its terms."""
        if (x < self.lower).any() or (x > self.upper).any():
            return False
        sums, slack = self.rows.matrix @ x, tolerance * (np.abs(self.rows.matrix) @ np.abs(x))
        return bool(((sums >= self.rows.lower - slack) & (sums <= self.rows.upper + slack)).all()) and all(
            np.linalg.norm(x[ball.members] - ball.centre) <= ball.radius * (1 + tolerance) for ball in self.balls
        )

    def project(self, x: Array) -> Array:
        """The nearest point of the set. Raises EmptySetError if there is none."""
        clipped = self.clip(x)
        if self.is_box or self.contains(clipped, 1e-15):
            return clipped
        if not 0 < _REACH * self._size < (distance := np.abs(x[self._coupled]).max()):
            return self._project_from_nearby(x)
        # Where the set ends in this direction, a nearer point on the same ray has the same projection.
        nearer, anchor = x.copy(), x[self._coupled].clip(-self._size, self._size)
        nearer[self._coupled] = anchor + (x[self._coupled] - anchor) * (_REACH * self._size / distance)
        nearest = self._project_from_nearby(nearer)
        if np.abs(nearest[self._coupled]).max() > math.sqrt(_REACH) * self._size:
            with contextlib.suppress(EmptySetError):
                return self._project_from_nearby(x)
        return nearest

    def _project_from_nearby(self, x: Array) -> Array:
        solve = self._project_by_bisection if self._single else self._project_by_solver
        nearest = solve(x)
        # From afar, the first answer's rounding is large beside the set.
        return nearest if self.contains(nearest) else solve(nearest)

    def _project_by_solver(self, x: Array) -> Array:
        coupled, nearest = self._coupled, self.clip(x)
        identity = np.eye(len(coupled))
        balls = [Ellipsoid(identity[np.searchsorted(coupled, b.members)], b.centre, b.radius) for b in self.balls]
        rows = self.rows._replace(matrix=self.rows.matrix[:, coupled])
        # A ball that only touches the rest of the set has no finite multiplier, until it is given some room.
        for room in (1.0, 1 + 1e-10):
            shapes = [ball._replace(radius=room * ball.radius) for ball in balls]
            found = least_point(identity, -x[coupled], self.lower[coupled], self.upper[coupled], rows, shapes)
            if found is not None:
                nearest[coupled] = found
                return self.clip(nearest)
        raise EmptySetError

    def _project_by_bisection(self, x: Array) -> Array:
        """One constraint has one multiplier. For a given multiplier, the nearest point is a clip."""
        if self.balls:
            members, centre, radius = self.balls[0]
            target = x.copy()
            target[members] = centre
            return _first_inside(
                lambda pull: self.clip(target + (x - target) / (1 + pull)),
                lambda point: bool(np.linalg.norm(point[members] - centre) <= radius),
            )
        normal, limit = self.rows.matrix[0], self.rows.upper[0]
        if normal @ self.clip(x) < self.rows.lower[0]:
            normal, limit = -normal, -self.rows.lower[0]
        return _first_inside(
            lambda pull: self.clip(x - pull * normal),
            lambda point: bool(normal @ point <= limit + 1e-15 * (np.abs(normal) @ np.abs(point))),
        )


def _first_inside(point_at: Callable[[float], Array], is_inside: Callable[[Array], bool]) -> Array:
    low, high = 0.0, 1.0
    while not is_inside(point_at(high)):
        low, high = high, high * 16
        if high > 1e100:
            raise EmptySetError
    for _ in range(200):
        if (middle := (low + high) / 2) in (low, high):
            break
        low, high = (low, middle) if is_inside(point_at(middle)) else (middle, high)
    return point_at(high)
