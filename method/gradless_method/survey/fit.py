"""One meter's readings as a smooth function, trusted only as far as it predicts readings that it was not given."""

import math
from typing import NamedTuple

import numpy as np

from gradless_method.auto.gaussian import Hyperparameters, Posterior, correlations, fit_model
from gradless_schemas.packing import Array

LEAST_READINGS = 8
BAND = 3.0  # standard deviations. Two held the truth at only four points in five, since a line leaves the probes behind
_MOST_REFITS = 3
_SPIKE_SCORE = 9.0  # in medians of the scores, which is six standard deviations
_DRIFT_SCORE = 2.5  # standard deviations
_UNSEEN_SLOPES = 1.0  # a variance, in units of the noise's
_PEAK_MISFIT = 6.0  # its square at a kink, in mean squares
_KINK_WIDTH = 0.05  # in the unit box
_NEIGHBOURS = 6


class _Check(NamedTuple):
    errors: Array  # of each reading, when the others predict it
    scores: Array  # the size of those, in predicted standard deviations
    drift: float  # the part of the readings that grows with time, for each unit of it
    drift_variance: float


class Fit:
    """`u` has a row for each reading, in the unit box, and `times` ends at 0.

    Readings that are NaN are left out, and so are lone spikes. A steady drift is taken off.
    """

    def __init__(self, u: Array, times: Array, readings: Array, previous: Hyperparameters | None) -> None:
        kept, drift = np.flatnonzero(np.isfinite(readings)), 0.0
        for refits in range(_MOST_REFITS + 1):
            points, values = u[kept], (readings - drift * times)[kept]
            noise, repeats = _repeatability(points, values)
            self.hyper = fit_model(points, values, noise, None if refits else previous)
            check = _check(points, times[kept], values, self.hyper)
            spikes = check.scores > max(_SPIKE_SCORE * np.median(check.scores), 2.5)
            spikes &= np.abs(check.errors) > np.ptp(np.quantile(values, [0.1, 0.9]))
            if refits < _MOST_REFITS and spikes.any():
                kept = kept[~spikes]
            elif refits < _MOST_REFITS and check.drift**2 > _DRIFT_SCORE**2 * check.drift_variance:
                drift += check.drift
            else:
                break
        self.readings, self.errors = np.full((2, len(readings)), np.nan)
        self.readings[kept], self.errors[kept] = values, check.errors
        self._points, self._model = points, Posterior(points, values, self.hyper)
        self._residuals = values - self._model.mean(points)
        self._overconfidence = max(float(np.mean(check.scores**2)), 1.0)
        # The fit drops variables whose effect is small. That is no proof that they have none.
        self._wary = Posterior(points, values, self.hyper, unseen=_UNSEEN_SLOPES)
        # A search moves on as time passes, so a drift that went unnoticed would look like this.
        self._drift_effect = Posterior(points, times[kept] * math.sqrt(check.drift_variance), self.hyper)
        # What the fit calls noise, and repeated readings do not, is shape that it cannot follow.
        likely = self.hyper.noise if noise is None else noise * (1 + 1 / math.sqrt(repeats))
        self._misfit = max(self.hyper.noise**2 - likely**2, 0.0)

    def level(self, u: Array) -> Array:
        return self._model.mean(u)

    def ignorance(self, u: Array) -> tuple[Array, float]:
        """The variance at each point, and what it would be with no readings."""
        return self._model.deviation(u) ** 2, self.hyper.noise**2 * (self.hyper.signal + 1)

    def change(self, u: Array, reference: Array) -> tuple[Array, Array]:
        """From the reference to each point, with its variance."""
        variance = self._overconfidence * self._wary.contrast_deviation(u, reference) ** 2
        variance += (self._drift_effect.mean(u) - self._drift_effect.mean(reference[None])) ** 2
        # A misfit does not average out. It peaks at a kink, which is where an answer tends to lie.
        nearest = np.argsort((self._points - reference) ** 2 @ self.hyper.theta)[:_NEIGHBOURS]
        offset = max(self._residuals[nearest].mean() ** 2 - 4 * self.hyper.noise**2 / _NEIGHBOURS, 0.0)
        distances = np.linalg.norm(u - reference, axis=1)
        variance += (_PEAK_MISFIT * self._misfit + offset) * np.minimum(distances / _KINK_WIDTH, 1.0)
        change = self._model.mean(u) - self._model.mean(reference[None])
        return np.where(distances > 0, change, 0.0), np.where(distances > 0, variance, 0.0)


def has_skill(readings: Array, errors: Array) -> bool:
    """Whether a fit's held-out errors are smaller than the readings' own spread, by more than chance allows."""
    known = np.isfinite(errors)
    count = int(known.sum())
    if count < LEAST_READINGS:
        return False
    return bool(np.mean(errors[known] ** 2) < np.var(readings[known]) * math.exp(-16 / count))


def _repeatability(u: Array, values: Array) -> tuple[float | None, int]:
    """The standard deviation among readings of one point, and its degrees of freedom."""
    _, groups, sizes = np.unique(u, axis=0, return_inverse=True, return_counts=True)
    groups, repeats = groups.ravel(), len(values) - len(sizes)
    if repeats < 2:
        return None, repeats
    deviations, peers = values - (np.bincount(groups, values) / sizes)[groups], sizes[groups]
    scaled = np.abs(deviations[peers > 1]) / np.sqrt(1 - 1 / peers[peers > 1])
    # The median keeps one spike among the repeats from passing for noise.
    return float(min(math.sqrt(np.mean(scaled**2)), 3 * np.median(scaled))), repeats


def _check(u: Array, times: Array, values: Array, hyper: Hyperparameters) -> _Check:
    inverse = np.linalg.inv(hyper.signal * correlations(u, u, hyper.theta) + np.eye(len(u)))
    sums = inverse.sum(axis=1)
    inverse -= np.outer(sums, sums / sums.sum())
    tiny, weights = 1e-30, inverse @ (values - values.mean())
    precisions, drift_precision = np.maximum(inverse.diagonal(), tiny), max(float(times @ inverse @ times), tiny)
    return _Check(
        errors=weights / precisions,
        scores=np.abs(weights) / np.sqrt(precisions) / (hyper.noise or 1.0),
        drift=float(times @ weights / drift_precision),
        drift_variance=float(hyper.noise**2 / drift_precision),
    )
