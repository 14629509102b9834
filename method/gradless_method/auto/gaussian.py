"""One meter's model: a Gaussian process on the unit box, with a length for each variable.

    reading = level + noise · (√signal · f(u) + ε),    cov(f(u), f(v)) = exp(−½ Σⱼ θⱼ (uⱼ − vⱼ)²)

θⱼ is a small background that all variables share, plus a weight for each one that is seen to matter. A variable
is given a weight only where that raises the marginal likelihood by more than a fixed price, so a meter that feels
three of 200 variables is learnt almost as quickly as one that feels three of three.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gradless_method.auto import settings
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class Hyperparameters:
    weights: Array  # by variable: 1/length² beyond the background, or 0
    background: float
    signal: float  # the process's variance, in units of the noise's
    noise: float  # the standard deviation of one reading, and of whatever the model cannot follow

    @classmethod
    def first(cls, dimension: int) -> "Hyperparameters":
        return cls(np.zeros(dimension), settings.USUAL_WEIGHT / dimension, settings.FIRST_SIGNAL, 0.0)

    @property
    def theta(self) -> Array:
        return self.weights + self.background

    def kernel(self, u: Array) -> Array:
        """Between the rows of u, in units of the noise's variance."""
        centred = u - u.mean(axis=0)
        return self.signal * correlations(centred, centred, self.theta)

    @property
    def relevance(self) -> Array:
        """By variable: the typical change of the reading over its whole range, before any data."""
        relevance: Array = self.noise * np.sqrt(2 * self.signal * -np.expm1(-self.theta / 2))
        return relevance


def contrast_precision(kernel: Array, errors: Array) -> Array:
    """The inverse of the readings' covariance, with their common level left free."""
    inverse: Array = np.linalg.inv(kernel + np.diag(errors)).astype(np.float64, copy=False)
    sums = inverse.sum(axis=1)
    inverse -= np.outer(sums, sums / sums.sum())
    return inverse


def correlations(first: Array, second: Array, theta: Array) -> Array:
    scaled = first * theta
    exponent = scaled @ second.T
    exponent -= 0.5 * np.einsum("ij,ij->i", scaled, first)[:, None]
    exponent -= 0.5 * ((second * second) @ theta)
    result: Array = np.exp(np.clip(exponent, -50.0, 0.0, out=exponent), out=exponent)
    return result


class _Trial(NamedTuple):
    loss: float  # the negative logarithm of likelihood times prior
    hyper: Hyperparameters
    kernel: Array


class _Likelihood:
    """With the level and the noise's size solved for, so that only ratios are searched."""

    def __init__(self, u: Array, values: Array, counts: Array, least_noise: float, prices: Array) -> None:
        self._u, self._n, self._prices = u - u.mean(axis=0), len(values), prices
        self._unit = float(np.std(values)) or least_noise or 1.0
        self._y = (values - values.mean()) / self._unit
        self._errors, self._least = 1 / counts, max(least_noise / self._unit, settings.LEAST_NOISE) ** 2
        self._bordered = np.zeros((self._n + 2,) * 2)
        self._bordered[self._n, : self._n], self._bordered[self._n + 1, : self._n] = 1, self._y
        self._bordered[self._n, self._n] = self._bordered[self._n + 1, self._n + 1] = 1e30

    def at(self, hyper: Hyperparameters) -> _Trial:
        n, theta = self._n, hyper.theta
        kernel = correlations(self._u, self._u, theta)
        kernel *= hyper.signal
        # The border's rows come out as L⁻¹1 and L⁻¹y, since NumPy has no triangular solve.
        self._bordered[:n, :n] = kernel
        self._bordered[range(n), range(n)] += self._errors
        try:
            factor = np.linalg.cholesky(self._bordered)
        except np.linalg.LinAlgError:
            return _Trial(math.inf, hyper, kernel)
        ones, y = factor[n, :n], factor[n + 1, :n]
        precision = float(ones @ ones)
        misfit = float(y @ y) - float(ones @ y) ** 2 / precision
        variance = max(misfit / (n - 1), self._least)
        loss = 0.5 * (misfit / variance + (n - 1) * math.log(variance) + math.log(precision))
        loss += float(np.log(factor.diagonal()[:n]).sum()) + float(self._prices[hyper.weights > 0].sum())
        loss += 0.5 * (math.log(theta.sum() / settings.USUAL_WEIGHT) / settings.WEIGHT_SPREAD) ** 2
        return _Trial(
            loss,
            Hyperparameters(hyper.weights, hyper.background, hyper.signal, self._unit * math.sqrt(variance)),
            kernel,
        )

    def improved(self, trial: _Trial) -> _Trial:
        """A step of the sizes, and then one variable given a weight or rid of it."""
        u, hyper, kernel = self._u, trial.hyper, trial.kernel
        inverse = contrast_precision(kernel, self._errors)
        y = self._y * self._unit / hyper.noise
        alpha = inverse @ y
        # By variable: the kernel's derivative applied to alpha, and its trace against the inverse.
        squares, pulled, product = u * u, kernel @ alpha, inverse * kernel
        shifts = u * (kernel @ (u * alpha[:, None])) - 0.5 * (
            squares * pulled[:, None] + kernel @ (squares * alpha[:, None])
        )
        seen, expected = alpha @ shifts, np.einsum("ij,ij->j", u, product @ u) - product.sum(axis=1) @ squares

        used = np.flatnonzero(hyper.weights)
        weights, background = hyper.weights[used], hyper.background
        columns = np.column_stack([shifts[:, used] * weights, shifts.sum(axis=1) * background, pulled, y])
        traces = np.append(expected[used] * weights, [expected.sum() * background, product.sum()])
        information = 0.5 * columns.T @ inverse @ columns
        slope = 0.5 * (alpha @ columns[:, :-1] - traces)
        curvature = information[:-1, :-1]
        if (hyper.noise / self._unit) ** 2 > 1.001 * self._least:
            curvature = curvature - np.outer(information[-1, :-1], information[-1, :-1]) / information[-1, -1]
        total = hyper.theta.sum()
        shares = np.append(weights, [background * len(seen), 0.0]) / total / settings.WEIGHT_SPREAD
        slope -= shares * math.log(total / settings.USUAL_WEIGHT) / settings.WEIGHT_SPREAD
        fixed, by_slope = settings.FIT_DAMPING
        curvature = curvature + np.outer(shares, shares) + np.diag(fixed + by_slope * np.abs(slope))
        step = np.linalg.solve(curvature, slope)
        step /= max(float(np.abs(step).max()) / settings.LONGEST_FIT_STEP, 1.0)
        best = trial
        for share in (1.0, settings.SHORTER_FIT_STEP):
            factors, resized = np.exp(share * step), hyper.weights.copy()
            resized[used] = np.minimum(weights * factors[:-2], settings.MOST_WEIGHT)
            sizes = (
                min(max(background * factors[-2], 1e-9), settings.MOST_WEIGHT),
                min(max(hyper.signal * factors[-1], settings.LEAST_SIGNAL), settings.MOST_SIGNAL),
            )
            if (tried := self.at(Hyperparameters(resized, *sizes, 0.0))).loss < best.loss:
                best = tried
                break
        # A variable may enter by its slope or, at its own optimum, by its curvature alone.
        expected = np.maximum(expected, 1e-12)
        bends = np.maximum(np.einsum("ij,ij->j", squares, inverse @ squares), 1e-12)
        ratios = np.maximum([seen / expected, (alpha @ squares) ** 2 / bends], 1.0)
        entries = np.array([(ratios[0] - 1) / expected, 2 * np.sqrt((ratios[1] - 1) / bends / hyper.signal)])
        return self._reselected(best, hyper, ratios.max(axis=0), np.choose(ratios.argmax(axis=0), entries), expected)

    def _reselected(self, best: _Trial, hyper: Hyperparameters, ratios: Array, sizes: Array, expected: Array) -> _Trial:
        """A ratio is about 1 for a variable that does not matter, as in the relevance vector machine."""
        hopes = np.where(
            hyper.weights > 0, -np.inf, 0.5 * (ratios - 1 - np.log(ratios)) - settings.SCREEN * self._prices
        )
        new, base = int(np.argmax(hopes)), best.hyper
        if hopes[new] > 0:
            for boost in (1.0, settings.ENTRY_BOOST):
                weights = base.weights.copy()
                weights[new] = min(
                    sizes[new] * hyper.signal / base.signal,
                    settings.ENTRY_BOOST * max(settings.USUAL_WEIGHT, base.theta.max()),
                )
                signal = min(base.signal * boost, settings.MOST_SIGNAL)
                best = min(best, self.at(Hyperparameters(weights, base.background / boost**2, signal, 0.0)), key=_loss)
            if best.hyper is not base:
                return best
        strengths = np.where(hyper.weights > 0, hyper.weights * expected, np.inf)
        weakest = int(np.argmin(strengths))
        if strengths[weakest] < settings.WEAK_WEIGHT:
            weights = base.weights.copy()
            weights[weakest] = 0
            best = min(best, self.at(replace(base, weights=weights)), key=_loss)
        return best


def _loss(trial: _Trial) -> float:
    return trial.loss


def fit_model(
    u: Array,
    values: Array,
    noise: float | None,
    previous: Hyperparameters | None = None,
    counts: Array | None = None,
) -> Hyperparameters:
    """`noise` is as repeated readings show it. `counts` says how many readings each value is the mean of."""
    n, dimension = u.shape
    first, least = Hyperparameters.first(dimension), settings.NOISE_TRUST * (noise or 0.0)
    if noise == 0:
        first = replace(first, signal=settings.EXACT_SIGNAL)
    if n < 3 or not np.ptp(values):
        return replace(first, noise=noise or 0.0)
    price = np.full(dimension, settings.PRICE + settings.PRICE_OF_CHOICE * math.log(dimension))
    likelihood = _Likelihood(u, values, np.ones(n) if counts is None else counts, least, price)
    trial = likelihood.at(previous or first)
    # A fit that took everything for noise, or nothing, has no slope by which to leave that state.
    if previous and (previous.signal < settings.FIRST_SIGNAL or trial.loss == math.inf):
        trial = likelihood.at(replace(previous, signal=first.signal))
    elif previous and noise != 0 and previous.signal > settings.OVERFITTED_SIGNAL:
        trial = min(trial, likelihood.at(replace(previous, signal=settings.USUAL_SIGNAL)), key=_loss)
    for _ in range(settings.FIT_STEPS if previous else settings.FIRST_FIT_STEPS):
        before, trial = trial, likelihood.improved(trial)
        if before.loss - trial.loss < settings.FIT_GAIN:
            break
    return trial.hyper


class Posterior:
    """The model, given the readings. Its methods take rows of points, apart from `derivatives`."""

    def __init__(
        self, u: Array, values: Array, hyper: Hyperparameters, counts: Array | None = None, unseen: float = 0.0
    ) -> None:
        """`unseen` adds a process that feels every variable. It is its slopes' variance, over the noise's."""
        self._origin = u.mean(axis=0)
        self._u, self.theta, self.noise = u - self._origin, hyper.theta, hyper.noise
        self._terms = [(hyper.signal, hyper.theta)]
        if unseen:
            weight = settings.UNSEEN_WEIGHT
            self._terms.append((min(unseen / weight, settings.MOST_SIGNAL), np.full(len(self.theta), weight)))
        self._matrix = self._kernel(self._u) + np.diag(np.ones(len(u)) if counts is None else 1 / counts)
        centred = values - values.mean()
        ones, solved = np.linalg.solve(self._matrix, np.column_stack([np.ones(len(u)), centred])).T
        level = float(ones @ centred / ones.sum())
        self._level, self._alpha, self._ones = float(values.mean()) + level, solved - level * ones, ones
        self._whitener: Array | None = None

    def _kernel(self, v: Array) -> Array:
        return np.asarray(sum(signal * correlations(v, self._u, theta) for signal, theta in self._terms))

    def mean(self, u: Array) -> Array:
        mean: Array = self._level + self._kernel(u - self._origin) @ self._alpha
        return mean

    def _deviation(self, shared: Array, own: Array | float, level: float) -> Array:
        if self._whitener is None:
            self._whitener = np.asarray(np.linalg.inv(np.linalg.cholesky(self._matrix)).T, dtype=np.float64)
        white = shared @ self._whitener
        variance = own - np.einsum("ij,ij->i", white, white) + (level - shared @ self._ones) ** 2 / self._ones.sum()
        deviation: Array = self.noise * np.sqrt(np.maximum(variance, 0))
        return deviation

    def mean_and_deviation(self, u: Array) -> tuple[Array, Array]:
        shared = self._kernel(u - self._origin)
        return self._level + shared @ self._alpha, self._deviation(shared, sum(term[0] for term in self._terms), 1.0)

    def deviation(self, u: Array) -> Array:
        """The standard deviation of `mean`."""
        return self.mean_and_deviation(u)[1]

    def contrast_deviation(self, u: Array, reference: Array) -> Array:
        """That of the difference from the mean at one point."""
        squares = (u - reference) ** 2
        own = sum(-2 * signal * np.expm1(-0.5 * squares @ theta) for signal, theta in self._terms)
        shared = self._kernel(u - self._origin) - self._kernel((reference - self._origin)[None])
        return self._deviation(shared, own, 0.0)

    def gradients(self, u: Array) -> Array:
        """Of the mean."""
        v, gradients = u - self._origin, np.zeros(u.shape)
        for signal, theta in self._terms:
            weights = signal * correlations(v, self._u, theta) * self._alpha
            gradients += (weights @ self._u - weights.sum(axis=1)[:, None] * v) * theta
        return gradients

    def derivatives(self, u: Array) -> tuple[float, Array, Array]:
        """The mean's value, gradient and Hessian's diagonal at one point."""
        offsets = self._u - (u - self._origin)
        squares, value, gradient, curvatures = offsets * offsets, self._level, np.zeros(len(u)), np.zeros(len(u))
        for signal, theta in self._terms:
            weights = signal * np.exp(-0.5 * (squares @ theta)) * self._alpha
            total = float(weights.sum())
            value += total
            gradient += weights @ offsets * theta
            curvatures += (weights @ squares * theta - total) * theta
        return value, gradient, curvatures
