"""Setpoints that exist only at whole multiples of a resolution."""

from fractions import Fraction

import numpy as np

from gradless_method.geometry.feasible import FeasibleSet
from gradless_schemas.packing import Array

_MOST_CUTS = 30
_MOST_NODES = 2000


class Grid:
    def __init__(self, feasible: FeasibleSet, ranges: Array) -> None:
        self._feasible = feasible
        self.members = np.flatnonzero((feasible.resolution > 0) & (ranges > 0))
        # As the user wrote them, so that three steps of 0.1 are 0.3.
        steps = [Fraction(repr(step)) for step in feasible.resolution[self.members].tolist()]
        self._numerators = np.array([float(step.numerator) for step in steps])
        self._denominators = np.array([float(step.denominator) for step in steps])
        self._units = np.where(ranges > 0, ranges, 1.0)
        self._weights = np.ones(len(ranges))
        self._units[self.members] = feasible.resolution[self.members]
        self._weights[self.members] = self._units[self.members] / ranges[self.members]
        self._lower, self._upper = feasible.lower / self._units, feasible.upper / self._units
        self._lower[self.members] = np.ceil(self._lower[self.members] - 1e-9)
        self._upper[self.members] = np.floor(self._upper[self.members] + 1e-9)

    def nearest(self, x: Array) -> Array | None:
        """A grid point near the feasible point x that meets every constraint, if one is found."""
        if not len(self.members):
            return x
        rounded = self.rounded(x)
        return rounded if self._feasible.contains(rounded) else self._search(x)

    def rounded(self, x: Array) -> Array:
        members, point = self.members, x.copy()
        counts = np.clip(np.round(x[members] / self._units[members]), self._lower[members], self._upper[members])
        point[members] = counts * self._numerators / self._denominators + 0.0
        return self._feasible.clip(point)

    def _search(self, x: Array) -> Array | None:
        """An integer program for the least sum of distances. A ball is met by cutting off each point outside it."""
        from scipy import optimize

        n, feasible, target = len(x), self._feasible, x / self._units
        whole = np.zeros(2 * n)
        whole[self.members] = 1
        identity = np.eye(n)
        distances = np.block([[identity, identity], [-identity, identity]])
        limits = [optimize.LinearConstraint(distances, np.append(target, -target), np.inf)]
        rows = list(zip(*feasible.rows, strict=True))
        for _ in range(_MOST_CUTS):
            for row, low, high in rows:
                size = float(np.abs(row * self._units).max()) or 1.0
                scaled = np.append(row * self._units / size, np.zeros(n))
                limits.append(optimize.LinearConstraint(scaled, low / size, high / size))
            found = optimize.milp(
                np.append(np.zeros(n), self._weights),
                integrality=whole,
                bounds=optimize.Bounds(np.append(self._lower, np.zeros(n)), np.append(self._upper, np.full(n, np.inf))),
                constraints=limits,
                options={"node_limit": _MOST_NODES},
            )
            if found.x is None:
                return None
            point = self.rounded(found.x[:n] * self._units)
            if feasible.contains(point):
                return point
            if not (rows := self._cuts(point)):
                return None
        return None

    def _cuts(self, point: Array) -> list[tuple[Array, float, float]]:
        cuts = []
        for members, centre, radius in self._feasible.balls:
            if (distance := float(np.linalg.norm(point[members] - centre))) > radius:
                normal = np.zeros(len(point))
                normal[members] = (point[members] - centre) / distance
                # Tangents alone never quite bring a variable without a grid inside.
                margin = 0.0 if np.isin(members, self.members).all() else 1e-4 * radius
                cuts.append((normal, -np.inf, radius - margin + float(normal[members] @ centre)))
        return cuts
