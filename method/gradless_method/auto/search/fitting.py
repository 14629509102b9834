"""Fits the surrogate to the archive: finds the sizes of its terms, and leaves out wild readings."""

import math
import statistics
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto import settings
from gradless_method.auto.search.surrogate import Kernels, Sizes, Surrogate, quadratic_freedom
from gradless_schemas.packing import Array

_JITTER = 1e-11  # keeps the system solvable where points nearly coincide


class Sample(NamedTuple):
    z: Array
    values: Array  # scaled so that the cost varies by about 1 within the region
    variances: Array
    ages: Array  # in rounds
    doubted: NDArray[np.bool_]  # read only once, so it may be wild
    fresh: NDArray[np.bool_]  # read since the last fit
    fades: bool = False  # roughness that the readings do not bear out is slowly forgotten
    most_drift: float = math.inf  # over the time that the readings span


class Fit(NamedTuple):
    model: Surrogate
    sizes: Sizes  # the most likely, from which the next fit starts
    drift: float  # now, per round
    wild: list[int]  # the readings left out, wildest first


def fit(sample: Sample, curvature: Array, sizes: Sizes, reach: Array) -> Fit:
    """`curvature` and `sizes` are the last fit's."""
    z, (n, dimension) = sample.z, sample.z.shape
    kernels, own = Kernels.between(z, z, reach), Kernels.own(z, reach)
    for kernel, diagonal in zip(kernels, own, strict=True):
        np.fill_diagonal(kernel, diagonal)
    squares = (z * z).sum(axis=1)
    kernels.quadratic.flat[:: n + 1] += _JITTER * (1 + squares) ** 2 + sample.variances
    ages = sample.ages / sample.ages.max()
    drifting = _drift_kernel(ages) if sizes.drift else np.zeros((n, n))
    system = _bordered(z)
    targets = np.append(sample.values - 0.5 * ((z @ curvature) * z).sum(axis=1), np.zeros(1 + dimension))
    least = max(
        settings.LEAST_ROUGH, settings.ROUGH_PER_NOISE * math.sqrt(statistics.median(sample.variances.tolist()))
    )
    likelier, wild = _bounded(sizes, least, sample.most_drift), list[int]()
    for refit in range(settings.MOST_REFITS):
        sizes = likelier
        system[:n, :n] = kernels.total(sizes) + sizes.drift**2 * drifting + sizes.ripple**2 * np.eye(n)
        system[wild] = system[:, wild] = targets[wild] = 0
        system[wild, wild] = 1e30
        shrinks = np.append((1 + squares**2 + sizes.bend**2 * own.bend) ** -0.5, np.ones(1 + dimension))
        balance = np.outer(shrinks, shrinks)  # far points' rows are otherwise larger by many orders
        inverse = np.linalg.inv(system * balance) * balance
        if not refit:
            wild, inverse = _find_wild(inverse, targets, sample)
            inverse[wild] = inverse[:, wild] = 0
        solution = inverse @ targets
        solution += inverse @ (targets - system @ solution)
        weights, precision = solution[:n], np.ascontiguousarray(inverse[:n, :n])
        terms = (
            (sizes.rough, kernels.rough),
            (sizes.bend, kernels.bend),
            (sizes.drift, drifting),
            (sizes.ripple, np.eye(n)),
        )
        likelier = Sizes(*(_likelier(size, kernel, weights, precision) for size, kernel in terms))
        if sample.fades:
            faded = _likelier(sizes.rough, kernels.rough, weights, precision, settings.ROUGH_FADE)
            likelier = replace(likelier, rough=faded)
        likelier = _bounded(likelier, least, sample.most_drift)
        change = abs(math.log(likelier.rough / sizes.rough))
        if change < settings.SETTLED_ROUGH and likelier.drift <= settings.SETTLED_DRIFT * sizes.drift:
            break
    freedom = quadratic_freedom(dimension)
    update = freedom * (z.T * weights) @ z + (1 - freedom) * (weights @ squares) * np.eye(dimension)
    level, slope = float(solution[n]), solution[n + 1 :]
    model = Surrogate(z, weights, level, slope, curvature + 2 * update, sizes, reach, inverse)
    return Fit(model, likelier, -(sizes.drift**2) * float(ages @ weights / sample.ages.max()), wild)


def most_suspect(fitted: Fit, sample: Sample) -> list[int]:
    """The reading, if any, that is least like what the others predict. A wild one may have passed for roughness."""
    precisions = fitted.model.inverse.diagonal()[: len(sample.z)]
    rows = np.flatnonzero(sample.doubted & (precisions > 0))
    misses = np.abs(fitted.model.weights[rows]) / precisions[rows]
    surprises = misses * np.sqrt(precisions[rows]) * (misses > settings.WILD * np.sqrt(sample.variances[rows]))
    return [int(rows[np.argmax(surprises)])] if surprises.max(initial=0) > settings.SUSPECT else []


def _bordered(z: Array) -> Array:
    """Room for the kernel, with the rows and columns that leave the level and the slope free."""
    n, dimension = z.shape
    system = np.zeros((n + 1 + dimension,) * 2)
    system[n, :n] = system[:n, n] = 1
    system[n + 1 :, :n], system[:n, n + 1 :] = z.T, z
    system[n + 1 :, n + 1 :] = -1e-10 * np.eye(dimension)  # solvable even if the points lie in a plane
    return system


def _drift_kernel(ages: Array) -> Array:
    """A slope that wanders: an integrated random walk, back from now."""
    younger = np.minimum.outer(ages, ages)
    products = np.outer(ages, ages)
    kernel: Array = products + settings.DRIFT_WANDER * younger * (3 * products - younger * younger)
    return kernel


def _likelier(size: float, kernel: Array, weights: Array, precision: Array, fade: float = 1.0) -> float:
    """One step of MacKay's fixed point for a term's most likely size, with a weak pull toward the last, faded."""
    if not size:
        return 0.0
    seen, expected = max(float(weights @ kernel @ weights), 0.0), max(float(np.vdot(precision, kernel)), 0.0)
    pull, (least, most) = settings.SIZE_PULL / size**2, settings.SIZE_CHANGE
    return size * math.sqrt(min(max((seen + fade * pull) / (expected + pull), least), most))


def _bounded(sizes: Sizes, least_rough: float, most_drift: float) -> Sizes:
    """A term far smaller than its rival could never grow back."""
    rough = max(
        sizes.rough, least_rough, settings.ROUGH_PER_BEND * sizes.bend, settings.ROUGH_PER_RIPPLE * sizes.ripple
    )
    ripple = sizes.ripple and max(sizes.ripple, settings.RIPPLE_PER_ROUGH * rough)
    return Sizes(rough, max(sizes.bend, settings.BEND_PER_ROUGH * rough), min(sizes.drift, most_drift), ripple)


def _find_wild(inverse: Array, targets: Array, sample: Sample) -> tuple[list[int], Array]:
    """Readings that the others cannot explain, and the system's inverse without them.

    The worst are set aside one by one, since a wild reading makes its neighbours look wrong too. If the newest
    readings all surprise, it is the cost that has changed its character, and the limit widens.
    """
    aside: list[int] = []
    surprises, stages = [], [inverse]
    n, dimension = sample.z.shape
    # Where few readings can be checked against others, the worst is as likely to be a sound one.
    most = min(settings.MOST_WILD_SUMS + dimension // 2, n - 2 * dimension - 4)
    while True:
        diagonal = inverse.diagonal()[:n]
        surprise = np.abs(inverse[:n] @ targets) / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        surprise /= 1 + settings.MODEL_TAILS * np.maximum(1 - 4 * sample.variances * diagonal, 0)
        surprise[aside] = 0
        worst = int(np.argmax(surprise * sample.doubted))
        if len(aside) >= most or surprise[worst] * sample.doubted[worst] < settings.WILD:
            break
        aside.append(worst)
        surprises.append(surprise[worst])
        inverse = inverse - np.outer(inverse[worst], inverse[worst] / inverse[worst, worst])
        stages.append(inverse)
    rest = sample.fresh.copy()
    rest[aside] = False
    limit = settings.WILD * max(math.sqrt(np.mean(surprise[rest] ** 2)) if rest.any() else 0.0, 1.0)
    count = max((index + 1 for index, size in enumerate(surprises) if size > limit), default=0)
    return aside[:count], stages[count]
