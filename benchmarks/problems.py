"""Further problems for the accuracy benchmark: curved ridges, smooth but not quadratic, badly conditioned.

They are kept apart from sum_problems.py so that `auto` is not fitted to six problems.
"""

import numpy as np
from scipy import optimize, special


def _rotation(n, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]


def _share(total, agents, n, seed):
    """Each agent sees the same cost with a tilt of its own, and the tilts cancel."""
    tilts = np.random.default_rng(seed).normal(size=(agents, n))
    return [lambda x, tilt=tilt: total(x) / agents + tilt @ x for tilt in tilts - tilts.mean(axis=0)]


def _smooth_minimum(costs, bounds, x0):
    found = optimize.minimize(lambda x: sum(cost(x) for cost in costs), x0, bounds=bounds, method="SLSQP", tol=1e-15)
    return found.fun


def banana():
    def total(x):
        return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()

    return _share(total, 4, 3, 1), [(-2.0, 2.0)] * 3, np.array([-0.5, 1.0, -0.5]), 0.0


def long_valley():
    """Rosenbrock's, from where the way down must curve through each of five variables in turn."""
    return _share(optimize.rosen, 4, 5, 11), [(-2.0, 2.0)] * 5, np.zeros(5), 0.0


def needle():
    """A rotated quadratic with condition number 10,000."""
    rotation, weights, centre = _rotation(8, 2), np.logspace(0, 4, 8), np.linspace(-1.5, 2, 8)
    costs = _share(lambda x: weights @ (rotation @ (x - centre)) ** 2, 6, 8, 2)
    return costs, [(-4.0, 4.0)] * 8, np.zeros(8), 0.0


def logistic():
    random = np.random.default_rng(3)
    features = random.normal(size=(8, 40, 6)) * np.logspace(-0.3, 0.5, 6)
    labels = np.sign(features @ random.normal(size=6) + 2 * random.logistic(size=(8, 40)))
    costs = [lambda x, a=a * b[:, None]: np.logaddexp(0, -a @ x).mean() for a, b in zip(features, labels, strict=True)]
    bounds, x0 = [(-3.0, 3.0)] * 6, np.full(6, 1.0)
    return costs, bounds, x0, _smooth_minimum(costs, bounds, x0)


def exponentials():
    """Steep on one side and nearly flat on the other."""
    rotation, centre = _rotation(4, 4), np.array([0.7, -0.4, 0.2, 1.1])

    def total(x):
        y = 1.5 * rotation @ (x - centre)
        return (np.expm1(y) - y).sum()

    return _share(total, 5, 4, 4), [(-2.0, 2.0)] * 4, np.array([-1.0, 1.0, -1.0, -0.5]), 0.0


def soft_maximum():
    random = np.random.default_rng(5)
    costs = [
        lambda x, a=a, b=b: special.logsumexp(a @ x + b) + 0.02 * x @ x
        for a, b in zip(2 * random.normal(size=(5, 4, 7)), 2 * random.normal(size=(5, 4)), strict=True)
    ]
    bounds, x0 = [(-1.0, 3.0)] * 7, np.full(7, 1.5)
    return costs, bounds, x0, _smooth_minimum(costs, bounds, x0)


def log_cosh():
    """Ten coupled variables: a bowl near the optimum, and a cone far from it."""
    matrix = np.logspace(0, 0.7, 10)[:, None] * _rotation(10, 12)
    costs = _share(lambda x: np.log(np.cosh(matrix @ (x - 0.7))).sum(), 4, 10, 12)
    return costs, [(-3.0, 3.0)] * 10, np.full(10, -1.0), 0.0


def circle_ridge():
    """An exact penalty: the optimum lies on a kink that follows the unit sphere."""
    costs = _share(lambda x: 3 * max(x @ x - 1, 0) - x.sum() / 2, 5, 4, 6)
    return costs, [(-2.0, 2.0)] * 4, np.array([-0.8, 0.5, -0.6, 0.2]), -1.0


def parabola_ridge():
    costs = _share(lambda x: (x[0] - 1) ** 2 + 2 * abs(x[1] - x[0] ** 2), 3, 2, 7)
    return costs, [(-2.0, 2.0)] * 2, np.array([-1.0, -0.5]), 0.0


def lopsided():
    """Five kinks that meet at the optimum, each three times as steep on one side."""
    rotation, centre = _rotation(5, 8), np.linspace(-1, 1.4, 5)

    def total(x):
        y = rotation @ (x - centre)
        return np.maximum(3 * y, -y).sum()

    return _share(total, 7, 5, 8), [(-3.0, 3.0)] * 5, np.zeros(5), 0.0


def wide():
    """100 coupled variables, with a cost that is smooth but not quadratic."""
    matrix, centre = np.logspace(0, 0.5, 100)[:, None] * _rotation(100, 9), np.linspace(-1, 1, 100)
    costs = _share(lambda x: (np.hypot(1, matrix @ (x - centre)) - 1).sum(), 4, 100, 9)
    return costs, [(-3.0, 3.0)] * 100, np.zeros(100), 0.0


def crowd():
    """50 agents that each want a different point."""
    random = np.random.default_rng(10)
    centres, weights = random.normal(1, 1, (50, 5)), random.uniform(0.5, 2, (50, 5))
    costs = [lambda x, c=c, w=w: w @ (x - c) ** 2 for c, w in zip(centres, weights, strict=True)]
    optimum = np.average(centres, axis=0, weights=weights)
    return costs, [(-4.0, 4.0)] * 5, np.full(5, -1.0), sum(cost(optimum) for cost in costs)


LARGE = {"wide-100": wide, "crowd-5": crowd}
PROBLEMS = {
    "banana-3": banana,
    "long-valley-5": long_valley,
    "needle-8": needle,
    "logistic-6": logistic,
    "exponentials-4": exponentials,
    "soft-maximum-7": soft_maximum,
    "log-cosh-10": log_cosh,
    "circle-ridge-4": circle_ridge,
    "parabola-ridge-2": parabola_ridge,
    "lopsided-5": lopsided,
}
