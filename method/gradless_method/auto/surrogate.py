"""A model of the summed cost near the search's centre: a Gaussian process, in the region's coordinates z.

    cost = a + gᵀz + ½zᵀ(H₀ + ΔH)z + bend(z) + rough(z) + drift(time) + noise

a and g are free, and H₀ is the last fit's curvature. `bend` holds the terms of degree 3 and 4, which curve a smooth
valley. `rough` has the kernel ‖z − z'‖³, and takes up the rest, such as kinks. The sizes of the last three come from
the data, so a smooth cost is fitted from afar and a kinked one from nearby.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gradless_schemas.packing import Array

_QUARTIC = 0.1  # the variance of the terms of degree 4, beside those of degree 3


class Sizes(NamedTuple):
    """Prior standard deviations. A term of size 0 is left out."""

    rough: float
    bend: float
    drift: float  # over the time that the readings span


class Kernels(NamedTuple):
    """Between two sets of points. The last two are for a size of 1."""

    quadratic: Array
    rough: Array
    bend: Array

    @classmethod
    def between(cls, first: Array, second: Array, bends: bool) -> "Kernels":
        products, freedom = first @ second.T, quadratic_freedom(first.shape[1])
        squares = np.outer((first * first).sum(axis=1), (second * second).sum(axis=1))
        quadratic = freedom * products * products + (1 - freedom) * squares
        return cls(quadratic, _cubes(first, second), _bends(products) if bends else np.zeros(products.shape))

    @classmethod
    def own(cls, z: Array) -> "Kernels":
        """Of each point with itself. Far points get a variance of their own, so that they count for less."""
        squares = (z * z).sum(axis=1)
        return cls(squares**2, 0.01 * squares**3 + 1e-9, _bends(squares) + 1e-7 * squares**5)

    def total(self, sizes: Sizes) -> Array:
        total: Array = self.quadratic + sizes.rough**2 * self.rough
        return total + sizes.bend**2 * self.bend if sizes.bend else total


@dataclass(frozen=True)
class Surrogate:
    z: Array  # of the readings
    weights: Array
    level: float
    slope: Array
    curvature: Array
    sizes: Sizes  # that it was fitted with
    inverse: Array  # of the fit's linear system

    def values(self, z: Array) -> Array:
        """At rows of points, as of now."""
        values: Array = self.level + z @ self.slope + 0.5 * ((z @ self.curvature) * z).sum(axis=1)
        values += self.sizes.rough**2 * (_cubes(z, self.z) @ self.weights)
        return values + self.sizes.bend**2 * (_bends(z @ self.z.T) @ self.weights) if self.sizes.bend else values

    def doubts(self, z: Array) -> Array:
        """The standard deviations of those values."""
        shared = Kernels.between(z, self.z, bool(self.sizes.bend)).total(self.sizes)
        rows = np.hstack([shared, np.ones((len(z), 1)), z])
        explained = ((rows @ self.inverse) * rows).sum(axis=1)
        doubts: Array = np.sqrt(np.maximum(Kernels.own(z).total(self.sizes) - explained, 0))
        return doubts

    def derivatives(self, z: Array, blur: float = 0.0) -> tuple[Array, Array]:
        """With `blur`, those of the model with its rough part smoothed over that distance."""
        offsets, weights = z - self.z, 3 * self.sizes.rough**2 * self.weights
        distances = np.sqrt((offsets * offsets).sum(axis=1) + blur * blur + 1e-30)
        gradient = self.slope + self.curvature @ z + (weights * distances) @ offsets
        hessian = self.curvature + (offsets.T * (weights / distances)) @ offsets + weights @ distances * np.eye(len(z))
        if self.sizes.bend:
            products, weights = self.z @ z, self.sizes.bend**2 * self.weights
            gradient += (weights * products**2 * (3 + 4 * _QUARTIC * products)) @ self.z
            hessian += (self.z.T * (weights * products * (6 + 12 * _QUARTIC * products))) @ self.z
        return gradient, hessian


def quadratic_freedom(dimension: int) -> float:
    """With many variables, a wholly free ΔH could explain any readings. The rest of its variance goes to its trace."""
    return min(2 / dimension, 1.0)


def _bends(products: Array) -> Array:
    return products * products * products * (1 + _QUARTIC * products)


def _cubes(first: Array, second: Array) -> Array:
    squares = first @ (-2 * second.T)
    squares += (first * first).sum(axis=1)[:, None]
    squares += (second * second).sum(axis=1)
    np.abs(squares, out=squares)
    cubes: Array = squares * np.sqrt(squares)
    return cubes
