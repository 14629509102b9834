"""Inputs that mislead a model of the cost: penalties, failing regions, and scales that span decades.

A case holds if every seed's answer has a true cost within the allowed gap of the least.
"""

from collections.abc import Callable
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from harness import Bench, heading, row

import gradless

A, B = np.array([1.0, 2.0, -1.0]), np.array([2.0, 1.0, 0.0])
DECADES = np.array([1e-3, 30.0])
Cost = Callable[[np.ndarray], float]


class Case(NamedTuple):
    costs: list[Cost]
    least: float
    measurements: int
    bounds: Any = ((-5, 5),) * 3
    x0: Any = None
    noise: float = 0.0
    allowed: float = 1e-3


def bowls(penalty: float, is_outside: Callable[[np.ndarray], bool]) -> list[Cost]:
    return [lambda x: penalty if is_outside(x) else float(np.sum((x - A) ** 2)), lambda x: float(np.sum((x - B) ** 2))]


CASES = {
    "a penalty around a small working region": Case(bowls(1e9, lambda x: np.abs(x - 0.5).max() > 1.5), 1.5, 200),
    "a penalty, with noise": Case(bowls(1e9, lambda x: x[0] + x[1] > 4), 1.5, 300, noise=0.05, allowed=0.2),
    "a region that gives NaN": Case(bowls(np.nan, lambda x: x[0] < -2), 1.5, 200),
    "the largest float as a penalty": Case(bowls(np.finfo(float).max, lambda x: x[0] < -2), 1.5, 200),
    "exponential walls": Case(
        [lambda x, c=c: float(np.sum(np.cosh(x - c))) for c in (A, B)], 6 * np.cosh(0.5), 300, [(-60, 60)] * 3
    ),
    "Rosenbrock's valley within bounds of 1e6": Case(
        [lambda x: 100 * (x[1] - x[0] ** 2) ** 2, lambda x: (1 - x[0]) ** 2], 0, 400, [(-1e6, 1e6)] * 2, [-1, 1.5]
    ),
    "variables that span decades": Case(
        [lambda x: float(np.sum(DECADES / x)), lambda x: float(np.sum(x / DECADES))], 4, 300, [(1e-9, 1), (1e-3, 1e4)]
    ),
}


def gap(name: str, seed: int) -> float:
    case, random = CASES[name], np.random.default_rng(seed)
    sensors = [lambda x, cost=cost: cost(x) + case.noise * random.normal() for cost in case.costs]
    x = gradless.minimize(sensors, case.bounds, case.x0, measurements=case.measurements, seed=seed).x
    return sum(cost(x) for cost in case.costs) - case.least


def hard(bench: Bench) -> None:
    names, seeds = bench.cases(CASES), bench.seeds(9)
    runs = bench.map(gap, product(names, seeds))
    heading("Case", "Seeds that hold", "Worst gap", "Allowed")
    for name in names:
        gaps, allowed = np.array(list(islice(runs, len(seeds)))), CASES[name].allowed
        row(name, f"{(gaps <= allowed).sum()} of {len(gaps)}", f"{gaps.max():.1e}", f"{allowed:g}")
