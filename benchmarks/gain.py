"""How often the 95% interval of the gain holds the truth, and how wide it is."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from harness import Bench, heading, row

import gradless

MEASUREMENTS = 100
NOISE = 0.1
BEST = np.array([0.9, -0.6, 0.3])


def bowl(x: np.ndarray) -> float:
    return float(((x - BEST) ** 2).sum())


class Case(NamedTuple):
    cost: Callable[[np.ndarray], float] = bowl
    drift: Callable[[float], float] = lambda time: 0.0  # in units of the noise, as time goes from 0 to 1
    error: Callable[[np.random.Generator], float] = np.random.Generator.standard_normal


CASES = {
    "smooth": Case(),
    "steady drift": Case(drift=lambda time: 20 * time),
    "swinging drift": Case(drift=lambda time: 5 * np.sin(4 * np.pi * time)),
    "kinks": Case(lambda x: float(np.abs(x - BEST).sum() + abs(x[0] + x[1] - 0.3))),
    "ripples that no model fits": Case(lambda x: bowl(x) + 0.2 * float(np.sin(25 * x + 1).sum())),
    "heavy-tailed noise": Case(error=lambda random: random.standard_t(3) / np.sqrt(3)),
    "only noise": Case(lambda x: 0.0),
}


def trial(name: str, seed: int) -> tuple[float, float, float]:
    """The true gain, which drift has no part in, and the interval: NaN if there is none."""
    case, random, calls = CASES[name], np.random.default_rng(seed), itertools.count()

    def plant(x: np.ndarray) -> float:
        return case.cost(x) + NOISE * (case.drift(next(calls) / MEASUREMENTS) + case.error(random))

    result = gradless.minimize(plant, [(-2, 2)] * 3, measurements=MEASUREMENTS, seed=seed)
    return case.cost(np.zeros(3)) - case.cost(result.x), *(result.gain_interval or (np.nan, np.nan))


def gain(bench: Bench) -> None:
    names, seeds = bench.cases(CASES), bench.seeds(200)
    runs = bench.map(trial, itertools.product(names, seeds))
    heading("Cost", "Holds the truth", "Shows a gain", "Gives no interval", "Median width, in noise")
    for name in names:
        truth, low, high = np.transpose(list(itertools.islice(runs, len(seeds))))
        counts = ((low <= truth) & (truth <= high)).sum(), (low > 0).sum(), np.isnan(low).sum()
        row(name, *(f"{count} of {len(seeds)}" for count in counts), f"{np.nanmedian(high - low) / NOISE:.1f}")
