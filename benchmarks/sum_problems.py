"""Sums of several agents' costs, mostly convex, on which `auto` was developed.

A cell is one problem, one noise level and one budget of measurements per agent. Its figure is
the median over seeds of (f(x) - f*) / (f(x0) - f*), at the agent whose answer is worst.
"""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

NOISES = (0.0, 0.01, 0.1)  # a reading's standard deviation, as a share of (f(x0) - f*) / agents
BUDGETS = (200, 2000)
FLOOR = 1e-6  # smaller gaps count as this

Cost = Callable[[np.ndarray], float]


@dataclass
class Problem:
    costs: list[Cost]
    bounds: list[tuple[float, float]]
    x0: np.ndarray
    best: float

    def total(self, x: np.ndarray) -> float:
        return sum(cost(x) for cost in self.costs)

    def gap(self, x: np.ndarray) -> float:
        return max((self.total(x) - self.best) / (self.total(self.x0) - self.best), FLOOR)

    def sensors(self, noise: float, seed: int) -> list[Cost]:
        """The costs as noisy instruments that refuse a point outside the bounds."""
        sigma = noise * (self.total(self.x0) - self.best) / len(self.costs)
        lower, upper = np.transpose(self.bounds)

        def sensor(cost: Cost, rng: np.random.Generator) -> Cost:
            def read(x: np.ndarray) -> float:
                if (x < lower).any() or (x > upper).any():
                    raise AssertionError(f"probe outside the bounds: {x}")
                return float(cost(x) + sigma * rng.standard_normal())

            return read

        return [sensor(c, np.random.default_rng([seed, i])) for i, c in enumerate(self.costs)]


def nesterov(n: int) -> Problem:
    def cost(weight: float) -> Cost:
        return lambda x: weight * abs(x[0] - 1) + ((1 + x[1:] - 2 * x[:-1]) ** 2).sum()

    return Problem([cost(w) for w in np.linspace(0.5, 1.5, 10)], [(-5.0, 5.0)] * n, np.zeros(n), 0.0)


def rivals() -> Problem:
    """Agents want different points, and two bounds are active at the optimum."""
    rng = np.random.default_rng(1)
    centres = rng.normal(0, 1.5, (10, 5)) + np.array([2, -2, 0.3, -0.3, 0])
    weights = rng.uniform(0.5, 2, (10, 5)) * np.logspace(0, 1, 5)
    costs = [lambda x, c=c, w=w: w @ (x - c) ** 2 for c, w in zip(centres, weights, strict=True)]
    optimum = np.clip((weights * centres).sum(0) / weights.sum(0), -1, 1)
    return Problem(costs, [(-1.0, 1.0)] * 5, np.zeros(5), sum(c(optimum) for c in costs))


def worst_case() -> Problem:
    """Every agent sees the largest of five bowls, so the optimum lies on a curved ridge."""
    rng = np.random.default_rng(2)
    centres, weights = rng.uniform(-2, 2, (5, 3)), rng.uniform(0.5, 3, (5, 3))
    tilts = rng.normal(size=(6, 3))
    tilts -= tilts.mean(0)

    def bowls(x: np.ndarray) -> np.ndarray:
        return (weights * (x - centres) ** 2).sum(1)

    below = {"type": "ineq", "fun": lambda v: v[3] - bowls(v[:3])}
    solved = optimize.minimize(lambda v: v[3], [0, 0, 0, 50], constraints=below, tol=1e-12)
    costs = [lambda x, t=t: bowls(x).max() + t @ x for t in tilts]
    return Problem(costs, [(-3.0, 3.0)] * 3, np.array([1.5, -1.5, 1.5]), 6 * solved.fun)


def least_deviation(sites: list[tuple[np.ndarray, np.ndarray]], bounds: list[tuple[float, float]]) -> Problem:
    """Each site's mean absolute residual; the optimum comes from a linear program."""
    costs = [lambda x, a=a, b=b: np.abs(a @ x - b).mean() for a, b in sites]
    a, b = np.vstack([s[0] for s in sites]), np.concatenate([s[1] for s in sites])
    weights = np.concatenate([np.full(len(s[1]), 1 / len(s[1])) for s in sites])
    eye = sparse.eye(len(b))
    solved = optimize.linprog(
        np.r_[np.zeros(len(bounds)), weights, weights],
        A_eq=sparse.hstack([a, eye, -eye]),
        b_eq=b,
        bounds=bounds + [(0, None)] * 2 * len(b),
    )
    return Problem(costs, bounds, np.mean(bounds, axis=1), solved.fun)


def power_plant(data: Path) -> Problem:
    """Plant output from four readings in their own units; sites are bands of temperature."""
    rows = np.loadtxt(data / "data/ccpp/ccpp_first8000.csv", delimiter=",", skiprows=1, encoding="utf-8-sig")[:2000]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    a = np.c_[rows[:, :4] - rows[:, :4].mean(0), np.ones(len(rows))]
    sites = list(zip(np.split(a, 8), np.split(rows[:, 4], 8), strict=True))
    return least_deviation(sites, [(-5.0, 5.0), (-3.0, 3.0), (-3.0, 3.0), (-2.0, 2.0), (400.0, 520.0)])


def beacon(data: Path) -> Problem:
    """Locate a Bluetooth beacon from the mean signal strength at 12 receivers (not convex)."""
    with (data / "data/ble_rssi/sensors.csv").open() as f:
        places = {r["sensor"]: np.array([float(r[k]) for k in "xyz"]) for r in csv.DictReader(f)}
    with (data / "data/ble_rssi/raw_7.78_8.78_1.85.csv").open() as f:
        readings = list(csv.DictReader(f))

    def cost(name: str) -> Cost:
        rssi = np.mean([float(r["rssi"]) for r in readings if r["sensor"] == name])
        return lambda x: (rssi + 61.45 + 14.78 * np.log10(np.linalg.norm([*x, 1.85] - places[name]))) ** 2

    problem = Problem([cost(name) for name in places], [(0.0, 20.0), (0.0, 18.0)], np.array([10.0, 9.0]), 0.0)
    problem.best = optimize.minimize(problem.total, problem.x0, method="Nelder-Mead", tol=1e-12).fun
    return problem


PROBLEMS: dict[str, Callable[..., Problem]] = {
    "nesterov-2": lambda: nesterov(2),
    "nesterov-10": lambda: nesterov(10),
    "rivals-5": rivals,
    "worst-case-3": worst_case,
    "power-plant-5": power_plant,
    "beacon-2": beacon,
}
NEEDS = {"power-plant-5": "data/ccpp", "beacon-2": "data/ble_rssi"}  # these take the folder that holds it
