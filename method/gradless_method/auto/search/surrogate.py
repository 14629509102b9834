"""A model of the summed cost near the search's centre: a Gaussian process, in the region's coordinates z.

    cost = a + gᵀz + ½zᵀ(H₀ + ΔH)z + bend(z) + rough(z) + drift(time) + noise

a and g are free, and H₀ is the last fit's curvature. `bend` holds the terms of degree 3 and 4, which curve a smooth
valley. They are expected mostly along the region's long axes, as `reach` says, so that few readings pin them down.
`rough` has the kernel ‖z − z'‖³, and takes up the rest, such as kinks. The sizes of the last three come from the data,
so a smooth cost is fitted from afar and a kinked one from nearby.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gradless_method.auto import settings
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class Sizes:
    """Prior standard deviations. A drift of size 0 is left out."""

    rough: float
    bend: float
    drift: float  # over the time that the readings span
    ripple: float = 0.0


class Kernels(NamedTuple):
    """Between two sets of points. The last two are for a size of 1."""

    quadratic: Array
    rough: Array
    bend: Array

    @classmethod
    def between(cls, first: Array, second: Array, reach: Array) -> "Kernels":
        products, freedom = first @ second.T, quadratic_freedom(first.shape[1])
        squares = np.outer((first * first).sum(axis=1), (second * second).sum(axis=1))
        quadratic = freedom * products * products + (1 - freedom) * squares
        return cls(quadratic, _cubes(first, second), _bends(first * reach @ second.T))

    @classmethod
    def own(cls, z: Array, reach: Array) -> "Kernels":
        """Of each point with itself. Far points get a variance of their own, so that they count for less."""
        squares = (z * z).sum(axis=1)
        return cls(squares**2, settings.FAR_VARIANCE * squares**3 + 1e-9, _bends((z * z) @ reach) + 1e-8 * squares**5)

    def total(self, sizes: Sizes) -> Array:
        total: Array = self.quadratic + sizes.rough**2 * self.rough + sizes.bend**2 * self.bend
        return total


@dataclass(frozen=True)
class Surrogate:
    z: Array  # of the readings
    weights: Array
    level: float
    slope: Array
    curvature: Array
    sizes: Sizes  # that it was fitted with
    reach: Array
    inverse: Array  # of the fit's linear system

    def values(self, z: Array) -> Array:
        """At rows of points, as of now."""
        values: Array = self.level + z @ self.slope + 0.5 * ((z @ self.curvature) * z).sum(axis=1)
        values += self.sizes.rough**2 * (_cubes(z, self.z) @ self.weights)
        values += self.sizes.bend**2 * (_bends(z * self.reach @ self.z.T) @ self.weights)
        return values

    def doubts(self, z: Array) -> Array:
        """The standard deviations of those values."""
        shared = Kernels.between(z, self.z, self.reach).total(self.sizes)
        rows = np.hstack([shared, np.ones((len(z), 1)), z])
        explained = ((rows @ self.inverse) * rows).sum(axis=1)
        doubts: Array = np.sqrt(np.maximum(Kernels.own(z, self.reach).total(self.sizes) - explained, 0))
        return doubts

    def derivatives(self, z: Array, blur: float = 0.0) -> tuple[Array, Array]:
        """With `blur`, those of the model with its rough part smoothed over that distance."""
        offsets, weights = z - self.z, 3 * self.sizes.rough**2 * self.weights
        distances = np.sqrt((offsets * offsets).sum(axis=1) + blur * blur + 1e-30)
        gradient = self.slope + self.curvature @ z + (weights * distances) @ offsets
        hessian = self.curvature + (offsets.T * (weights / distances)) @ offsets + weights @ distances * np.eye(len(z))
        rows, weights = self.z * self.reach, self.sizes.bend**2 * self.weights
        products = rows @ z
        gradient += (weights * products**2 * (3 + 4 * settings.QUARTIC * products)) @ rows
        hessian += (rows.T * (weights * products * (6 + 12 * settings.QUARTIC * products))) @ rows
        return gradient, hessian


def quadratic_freedom(dimension: int) -> float:
    """With many variables, a wholly free ΔH could explain any readings. The rest of its variance goes to its trace."""
    return min(2 / dimension, 1.0)


def _bends(products: Array) -> Array:
    return products * products * products * (1 + settings.QUARTIC * products)


def _cubes(first: Array, second: Array) -> Array:
    squares = first @ (-2 * second.T)
    squares += (first * first).sum(axis=1)[:, None]
    squares += (second * second).sum(axis=1)
    np.abs(squares, out=squares)
    cubes: Array = squares * np.sqrt(squares)
    return cubes
