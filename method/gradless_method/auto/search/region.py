"""The ellipsoid in which `auto` probes, u = centre + axes @ z, and how it follows the cost's shape."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.search.descend import absolute
from gradless_method.auto.search.fitting import Fit
from gradless_method.auto.search.surrogate import Sizes, Surrogate
from gradless_schemas.packing import Array

_NARROWEST = 1e-30
_FIRST_SIZES = Sizes(settings.FIRST_SIZE, settings.FIRST_SIZE, 0.0)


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
        return cls(origin, directions, widths, 0.0, flat, _FIRST_SIZES, pace=1.0, last=origin)

    @property
    def axes(self) -> Array:
        return self.directions * self.widths

    @property
    def reach(self) -> Array:
        """By axis, its weight in the surrogate's bends. The mean is 1."""
        reach: Array = (self.widths**settings.LEANING / _span(self.widths)) ** 2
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
        sizes = replace(_FIRST_SIZES, ripple=self.sizes.ripple and settings.FIRST_SIZE)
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
        reached = grown ** (1 - settings.LEANING) * _span(widths) / _span(self.widths)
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
        pace = (self.pace + min(length, settings.TRUST_RADIUS)) / 2
        growth = _growth(pace, length, depth, rough, noise, error)
        here, before = model.values(np.array([np.zeros(len(step)), self.last]))
        overshot = here > before + 2 * noise + settings.NEGLIGIBLE * depth and np.linalg.norm(self.last) > 0.5
        if overshot:
            growth, pace = min(growth, settings.OVERSHOOT_GROWTH), min(pace, 0.5)
        at_pitch = (_needed(self.directions, self.widths, pitches) ** 2).sum() > settings.AT_PITCH
        if at_pitch and sizes.min() < settings.NARROW_VALLEY * sizes.max():
            # A grid keeps it wide one way. If it went on shrinking the other ways, they would be lost to the fit.
            growth = max(growth, 1.0)
        growth = min(max(growth, growths[0]), growths[1])
        # It narrows across valleys and stretches along them, a little at a time, and along a long step.
        sizes = sizes + settings.STRETCH_FLOOR * math.hypot(rough, error) + settings.NEGLIGIBLE * depth
        stretches = (sizes / np.exp(np.log(sizes).mean())) ** -settings.STRETCH_POWER
        stretches = np.clip(stretches, 1 / settings.MOST_STRETCH, settings.MOST_STRETCH)
        change = (vectors * stretches) @ vectors.T * growth
        if length > 1 and not overshot:
            stretch = settings.STRETCH_ALONG_STEP * (min(length, settings.TRUST_RADIUS) - 1)
            change += stretch * np.outer(step, step @ change) / length**2
        unit = max(depth, rough, settings.NEGLIGIBLE * float(np.linalg.norm(gradient)))
        return replace(self._carried(self.to_u(step), self.axes @ change, pitches, hessian, fit.sizes, unit), pace=pace)


def _span(widths: Array) -> float:
    return math.sqrt(np.mean(widths ** (2 * settings.LEANING)))


def _steepness(model: Surrogate, step: Array, hessian: Array) -> tuple[Array, Array]:
    """How fast the cost rises around the step's end, and in which directions."""
    sizes, vectors = absolute(hessian)
    slope, _ = model.derivatives(step)
    push = float(np.linalg.norm(slope))
    if np.linalg.norm(step) < settings.WHOLE_STEP * settings.TRUST_RADIUS and push > sizes.mean():
        # A constraint ended the step. The slope against it shapes the cost as a valley's wall would.
        return absolute((vectors * sizes) @ vectors.T + np.outer(slope, slope) / push)
    return sizes, vectors


def _growth(pace: float, length: float, depth: float, roughness: float, noise: float, error: float) -> float:
    """Short steps shrink the region, until noise hides what it does not model: then it stays as wide as that."""
    by_steps = (pace * max(length, settings.LEAST_PACE * pace)) ** settings.PACE_POWER
    by_steps = min(max(by_steps, settings.LEAST_GROWTH), settings.MOST_GROWTH)
    by_roughness = (settings.ROUGHNESS_IN_ERRORS * error / roughness) ** settings.ROUGHNESS_POWER
    by_noise: float = min(max(by_roughness, math.sqrt(error / depth)), settings.NOISE_GROWTH)
    return max(by_steps, by_noise) if depth > settings.CLEAR_SIGNAL * noise else by_noise


def _needed(directions: Array, widths: Array, pitches: Array) -> Array:
    """The moves in z that the region must hold."""
    needed: Array = directions.T @ pitches / widths[:, None] * max(settings.PITCH_ROOM * math.sqrt(len(widths)), 1.0)
    return needed


def _limited(axes: Array, pitches: Array) -> tuple[Array, Array]:
    directions, widths, _ = np.linalg.svd(axes)
    widths = np.clip(
        widths,
        max(min(widths[0], settings.WIDEST_REGION) / settings.MOST_ELONGATED, _NARROWEST),
        settings.WIDEST_REGION,
    )
    needed = _needed(directions, widths, pitches)
    if (needed * needed).sum() > 1:
        turned, shortfalls, _ = np.linalg.svd(needed)
        directions, widths, _ = np.linalg.svd((directions * widths) @ turned * np.maximum(shortfalls, 1))
    # Rounding decides the signs, and must not decide where the probes go.
    largest = directions[np.abs(directions).argmax(axis=0), np.arange(len(widths))]
    return directions * np.sign(largest), widths
