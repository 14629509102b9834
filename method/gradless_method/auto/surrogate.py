"""A model of the summed cost near the search's centre: a Gaussian process, in the region's coordinates z.

    cost = a + gᵀz + ½zᵀ(H₀ + ΔH)z + rough(z) + drift(time) + noise

a and g are free, and H₀ is the last fit's curvature. `rough` has the cubic kernel e²‖z − z'‖³, and takes up whatever
is not quadratic. Its size e comes from the data, so a smooth cost is fitted from afar and a kinked one from nearby.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_schemas.packing import Array

_MOST_REFITS = 3
_JITTER = 1e-11  # keeps the system solvable where points nearly coincide
_WILD = 5.0  # standard deviations of a reading, given all the others


class Sample(NamedTuple):
    z: Array
    values: Array  # scaled so that the cost varies by about 1 within the region
    variances: Array
    ages: Array  # in rounds
    doubted: NDArray[np.bool_]  # read only once, so it may be wild
    fresh: NDArray[np.bool_]


@dataclass(frozen=True)
class Surrogate:
    z: Array
    weights: Array  # of the cubic kernel at each z
    level: float
    slope: Array
    curvature: Array
    roughness: float
    sway: float  # the size of the drift
    drift: float  # its slope now, per round
    wild: list[int]  # the readings left out, wildest first

    def values(self, z: Array) -> Array:
        """At rows of points, as of now."""
        quadratic = self.level + z @ self.slope + 0.5 * ((z @ self.curvature) * z).sum(axis=1)
        values: Array = quadratic + _cubes(z, self.z) @ self.weights
        return values

    def shifted(self, origin: Array) -> "Surrogate":
        """The same model, in coordinates that start at `origin`."""
        level = self.level + origin @ self.slope + 0.5 * origin @ self.curvature @ origin
        return replace(self, z=self.z - origin, level=float(level), slope=self.slope + self.curvature @ origin)

    def derivatives(self, z: Array, blur: float = 0.0) -> tuple[Array, Array]:
        """With `blur`, those of the model smoothed over that distance."""
        offsets = z - self.z
        distances = np.sqrt((offsets * offsets).sum(axis=1) + blur * blur + 1e-30)
        gradient = self.slope + self.curvature @ z + 3 * (self.weights * distances) @ offsets
        bending = (offsets.T * (self.weights / distances)) @ offsets + (self.weights @ distances) * np.eye(len(z))
        return gradient, self.curvature + 3 * bending


def fit(sample: Sample, curvature: Array, roughness: float, sway: float) -> Surrogate:
    """The other arguments are what the last fit found, from which this one starts."""
    z, (n, dimension) = sample.z, sample.z.shape
    squares = (z * z).sum(axis=1)
    rough = _cubes(z, z)
    rough.flat[:: n + 1] = 0.01 * squares**3 + 1e-9  # far points count for less
    # With many variables, a wholly free ΔH could explain any readings, and would hide the roughness.
    freedom = min(2 / dimension, 1.0)
    smooth = freedom * (z @ z.T) ** 2 + (1 - freedom) * np.outer(squares, squares)
    smooth.flat[:: n + 1] += _JITTER * (1 + squares) ** 2 + sample.variances
    ages = sample.ages / sample.ages.max()
    drifting = _drift_kernel(ages) if sway else np.zeros((n, n))
    system = _bordered(z)
    targets = np.append(sample.values - 0.5 * ((z @ curvature) * z).sum(axis=1), np.zeros(1 + dimension))
    shrinks = np.append(1 / (1 + squares), np.ones(1 + dimension))
    balance = np.outer(shrinks, shrinks)  # far points' rows are otherwise larger by many orders
    least = max(1e-5, 0.1 * math.sqrt(np.median(sample.variances)))
    likelier, likelier_sway, wild = max(roughness, least), sway, list[int]()
    for refit in range(_MOST_REFITS):
        roughness, sway = likelier, likelier_sway
        system[:n, :n] = roughness**2 * rough + sway**2 * drifting + smooth
        _leave_out(system, targets, wild)
        inverse = np.linalg.inv(system * balance) * balance
        if not refit:
            wild, inverse = _find_wild(inverse, targets, sample)
            inverse[wild] = inverse[:, wild] = 0
        solution = inverse @ targets
        solution += inverse @ (targets - system @ solution)
        weights = solution[:n]
        likelier = max(_likelier(roughness, rough, weights, inverse[:n, :n]), least)
        likelier_sway = _likelier(sway, drifting, weights, inverse[:n, :n]) if sway else 0.0
        if abs(math.log(likelier / roughness)) < 0.2 and likelier_sway <= 1.5 * sway:
            break
    bend = freedom * (z.T * weights) @ z + (1 - freedom) * (weights @ squares) * np.eye(dimension)
    return Surrogate(
        z=z,
        weights=roughness**2 * weights,
        level=float(solution[n]),
        slope=solution[n + 1 :],
        curvature=curvature + 2 * bend,
        roughness=likelier,
        sway=likelier_sway,
        drift=-(sway**2) * float(ages @ weights / sample.ages.max()),
        wild=wild,
    )


def _bordered(z: Array) -> Array:
    """Room for the kernel, with the rows and columns that leave a and g free."""
    n, dimension = z.shape
    system = np.zeros((n + 1 + dimension,) * 2)
    system[n, :n] = system[:n, n] = 1
    system[n + 1 :, :n], system[:n, n + 1 :] = z.T, z
    system[n + 1 :, n + 1 :] = -1e-10 * np.eye(dimension)  # solvable even if the points lie in a plane
    return system


def _likelier(size: float, kernel: Array, weights: Array, precision: Array) -> float:
    """One step of MacKay's fixed point for a kernel's most likely size, with a weak pull toward the last."""
    pull = 1.5 / size**2
    seen, expected = max(float(weights @ kernel @ weights), 0.0), max(float(np.vdot(precision, kernel)), 0.0)
    return size * math.sqrt(min(max((seen + pull) / (expected + pull), 1e-2), 1e3))


def _drift_kernel(ages: Array) -> Array:
    """A slope that wanders: an integrated random walk, back from now."""
    younger = np.minimum.outer(ages, ages)
    products = np.outer(ages, ages)
    kernel: Array = products + younger * (3 * products - younger * younger)
    return kernel


def _cubes(first: Array, second: Array) -> Array:
    squares = first @ (-2 * second.T)
    squares += (first * first).sum(axis=1)[:, None]
    squares += (second * second).sum(axis=1)
    np.abs(squares, out=squares)
    cubes: Array = squares * np.sqrt(squares)
    return cubes


def _leave_out(system: Array, targets: Array, rows: list[int]) -> None:
    system[rows] = system[:, rows] = targets[rows] = 0
    system[rows, rows] = 1e30


def _find_wild(precision: Array, targets: Array, sample: Sample) -> tuple[list[int], Array]:
    """Readings that the others cannot explain, and the precision matrix without them.

    The worst are set aside one by one, since a wild reading makes its neighbours look wrong too. If the newest
    readings all surprise, it is the cost that has changed its character, and the limit widens.
    """
    aside: list[int] = []
    sizes, stages = [], [precision]
    n, dimension = sample.z.shape
    # Where few readings can be checked against others, the worst is as likely to be a sound one.
    most = min(5 + dimension // 2, n - 2 * dimension - 4)
    while True:
        diagonal = precision.diagonal()[:n]
        surprise = np.abs(precision[:n] @ targets) / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        surprise[aside] = 0
        worst = int(np.argmax(surprise * sample.doubted))
        if len(aside) >= most or surprise[worst] * sample.doubted[worst] < _WILD:
            break
        aside.append(worst)
        sizes.append(surprise[worst])
        precision = precision - np.outer(precision[worst], precision[worst] / precision[worst, worst])
        stages.append(precision)
    rest = sample.fresh.copy()
    rest[aside] = False
    limit = _WILD * max(math.sqrt(np.mean(surprise[rest] ** 2)) if rest.any() else 0.0, 1.0)
    count = max((index + 1 for index, size in enumerate(sizes) if size > limit), default=0)
    return aside[:count], stages[count]
