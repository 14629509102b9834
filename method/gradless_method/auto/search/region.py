"""The ellipsoid in which `auto` probes, u = centre + axes @ z, and how it follows the cost's shape."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.search.descend import TRUST_RADIUS, absolute
from gradless_method.auto.search.fitting import Fit
from gradless_method.auto.search.surrogate import Sizes, Surrogate
from gradless_schemas.packing import Array

_WIDEST = 0.6
_NARROWEST = 1e-30
_MOST_ELONGATED = 1e7
# The power of the widths in `reach`. At 0 bends would be alike in every direction of z, and at 1 in every one of u.
_LEANING = 0.7


@dataclass(frozen=True)
class Region:
    centre: Array
    directions: Array  # orthonormal columns
    widths: Array
    unit: float  # about how much the cost varies within it; 0 until that is known
    curvature: Array  # in z, and in that unit
    sizes: Sizes  # of the surrogate's terms, in that unit
    pace: float  # a running mean of the centre's steps, in z
    last: Array  # the centre before, in z

    @classmethod
    def first(cls, axes: Array, pitches: Array) -> "Region":
        """The columns of `axes` are orthogonal."""
        origin, flat, lengths = np.zeros(len(axes)), np.zeros(axes.shape), np.linalg.norm(axes, axis=0)
        directions = axes / lengths
        widths = np.maximum(np.linalg.norm(directions.T @ pitches, axis=1), lengths)
        return cls(origin, directions, widths, 0.0, flat, Sizes(0.1, 0.1, 0.0), pace=1.0, last=origin)

    @property
    def axes(self) -> Array:
        return self.directions * self.widths

    @property
    def reach(self) -> Array:
        """By axis, its weight in the surrogate's bends. The mean is 1."""
        reach: Array = (self.widths**_LEANING / _span(self.widths)) ** 2
        return reach

    @property
    def size(self) -> float:
        """The geometric mean of the widths."""
        return math.exp(np.log(self.widths).mean())

    def to_z(self, u: Array) -> Array:
        z: Array = (u - self.centre) @ self.directions / self.widths
        return z

    def to_u(self, z: Array) -> Array:
        return self.centre + z @ self.axes.T

    def forgetting(self, unit: float) -> "Region":
        """The same ellipsoid, with nothing known of the cost but its `unit`."""
        sizes = Sizes(0.1, 0.1, 0.0, self.sizes.ripple and 0.1)
        return replace(self, unit=unit, curvature=np.zeros(self.curvature.shape), sizes=sizes)

    def shifted(self, centre: Array, growth: float, pitches: Array) -> "Region":
        return self.reshaped(centre, growth * self.axes, pitches)

    def reshaped(self, centre: Array, axes: Array, pitches: Array) -> "Region":
        """Another ellipsoid, with what is known of the cost carried over to it."""
        region = self._carried(centre, axes, pitches, self.curvature, self.sizes, 1.0)
        return replace(region, pace=1.0, last=np.zeros(len(centre)))

    def _carried(
        self, centre: Array, axes: Array, pitches: Array, curvature: Array, sizes: Sizes, depth: float
    ) -> "Region":
        """`curvature`, `sizes` and `depth`, by how much the cost varies, are in this region's measure."""
        directions, widths = _limited(axes, pitches)
        change = (self.directions.T @ (directions * widths)) / self.widths[:, None]
        grown = math.exp(np.log(widths / self.widths).mean())
        reached = grown ** (1 - _LEANING) * _span(widths) / _span(self.widths)
        unit = depth * grown**2
        rough, bend = sizes.rough * grown**1.5, sizes.bend * reached**3
        return Region(
            centre=centre,
            directions=directions,
            widths=widths,
            unit=self.unit and max(self.unit * unit, 1e-140),
            curvature=change.T @ curvature @ change / unit,
            sizes=Sizes(rough / unit, bend / unit, sizes.drift / unit, sizes.ripple / unit),
            pace=self.pace,
            last=(self.centre - centre) @ directions / widths,
        )

    def moved(
        self, fit: Fit, step: Array, noise: float, error: float, pitches: Array, growths: tuple[float, float]
    ) -> "Region":
        """The next region, around the model's least point.

        `noise` is one reading's and `error` an averaged point's, both in the region's unit. The columns of
        `pitches` are the smallest moves that the devices can make.
        """
        model, rough = fit.model, fit.sizes.rough
        gradient, hessian = model.derivatives(step, blur=1.0)
        length = float(np.linalg.norm(step))
        sizes, vectors = _steepness(model, step, hessian)
        depth = max(float(sizes.mean()) / 2, 1e-12)
        pace = (self.pace + min(length, TRUST_RADIUS)) / 2
        growth = _growth(pace, length, depth, rough, noise, error)
        here, before = model.values(np.array([np.zeros(len(step)), self.last]))
        overshot = here > before + 2 * noise + 1e-3 * depth and np.linalg.norm(self.last) > 0.5
        if overshot:
            growth, pace = min(growth, 0.6), min(pace, 0.5)
        if sizes.min() < 0.03 * sizes.max() and (_needed(self.directions, self.widths, pitches) ** 2).sum() > 0.98:
            # A grid keeps it wide one way. If it went on shrinking the other ways, they would be lost to the fit.
            growth = max(growth, 1.0)
        growth = min(max(growth, growths[0]), growths[1])
        # It narrows across valleys and stretches along them, a little at a time, and along a long step.
        sizes = sizes + 0.3 * math.hypot(rough, error) + 1e-3 * depth
        stretches = np.clip((sizes / np.exp(np.log(sizes).mean())) ** -0.3, 1 / 1.6, 1.6)
        change = (vectors * stretches) @ vectors.T * growth
        if length > 1 and not overshot:
            change += 0.15 * (min(length, TRUST_RADIUS) - 1) * np.outer(step, step @ change) / length**2
        unit = max(depth, rough, 1e-3 * float(np.linalg.norm(gradient)))
        return replace(self._carried(self.to_u(step), self.axes @ change, pitches, hessian, fit.sizes, unit), pace=pace)


def _span(widths: Array) -> float:
    return math.sqrt(np.mean(widths ** (2 * _LEANING)))


def _steepness(model: Surrogate, step: Array, hessian: Array) -> tuple[Array, Array]:
    """How fast the cost rises around the step's end, and in which directions."""
    sizes, vectors = absolute(hessian)
    slope, _ = model.derivatives(step)
    push = float(np.linalg.norm(slope))
    if np.linalg.norm(step) < 0.95 * TRUST_RADIUS and push > sizes.mean():
        # A constraint ended the step. The slope against it shapes the cost as a valley's wall would.
        return absolute((vectors * sizes) @ vectors.T + np.outer(slope, slope) / push)
    return sizes, vectors


def _growth(pace: float, length: float, depth: float, roughness: float, noise: float, error: float) -> float:
    """Short steps shrink the region, until noise hides what it does not model: then it stays as wide as that."""
    by_steps = min(max((pace * max(length, 0.1 * pace)) ** 0.35, 0.4), 1.4)
    by_noise = min(max((0.3 * error / roughness) ** 0.3, math.sqrt(error / depth)), 1.2)
    return max(by_steps, by_noise) if depth > 10 * noise else by_noise


def _needed(directions: Array, widths: Array, pitches: Array) -> Array:
    """The moves in z that the region must hold. A unit probe moves each coordinate by only about 1/√n."""
    needed: Array = directions.T @ pitches / widths[:, None] * max(0.6 * math.sqrt(len(widths)), 1.0)
    return needed


def _limited(axes: Array, pitches: Array) -> tuple[Array, Array]:
    directions, widths, _ = np.linalg.svd(axes)
    widths = np.clip(widths, max(min(widths[0], _WIDEST) / _MOST_ELONGATED, _NARROWEST), _WIDEST)
    needed = _needed(directions, widths, pitches)
    if (needed * needed).sum() > 1:
        turned, shortfalls, _ = np.linalg.svd(needed)
        directions, widths, _ = np.linalg.svd((directions * widths) @ turned * np.maximum(shortfalls, 1))
    return directions, widths
