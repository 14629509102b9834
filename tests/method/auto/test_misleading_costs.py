"""Costs that no smooth model fits. Whatever the model believes, the result must be true to the readings."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

from gradless import minimize

BEST, DECADES = np.array([1.5, -1.0, 0.5]), np.array([3e-4, 20.0, 5e3])


def bowl(x):
    return float(((x - BEST) ** 2).sum())


class Case(NamedTuple):
    cost: object  # its least is 0
    bounds: list = [(-5, 5)] * 3
    keywords: dict = {}
    noise: float = 0.0
    glitches: float = 0.0
    allowed: float = 1e-3
    glitch: float = 1e9


CASES = {
    "many decades": Case(lambda x: float(np.expm1(3 * np.sqrt(bowl(x) + 1e-6) - 3e-3)), allowed=0.01),
    "a tenth power": Case(lambda x: bowl(x) + bowl(x) ** 5, [(-50, 50)] * 3),
    "a penalty at the optimum": Case(lambda x: 1e6 if x[0] > 1 else bowl(x) - 0.25, allowed=0.01),
    "a slanting edge that fails": Case(lambda x: np.inf if x[0] - x[1] > 1.5 else bowl(x) - 0.5, allowed=0.01),
    "a noisy penalty at the optimum": Case(lambda x: 1e12 if x[0] > 1 else bowl(x) - 0.25, noise=0.01, allowed=0.1),
    "huge values at random": Case(bowl, glitches=0.2),
    "huge values at random, with noise": Case(bowl, glitches=0.15, noise=0.02, allowed=0.05),
    "a low constant at random, with noise": Case(bowl, glitches=0.2, glitch=-9999.0, noise=0.02, allowed=0.05),
    "a narrow peak, with noise": Case(
        lambda x: 1 - np.exp(-bowl(x) / 0.02),
        [(-20, 20)] * 3,
        {"x0": BEST + np.array([0.1, -0.1, 0.05])},
        noise=0.005,
        allowed=0.05,
    ),
    "bounds far wider than the basin": Case(lambda x: float(np.log1p(bowl(x))), [(-1e5, 1e5)] * 3),
    "a narrow peak on a flat floor": Case(
        lambda x: 1 - np.exp(-bowl(x) / 0.02), [(-10, 10)] * 3, {"x0": BEST + np.array([0.1, -0.1, 0.05])}
    ),
    "decades by log spacing": Case(
        lambda x: float((np.log(x / DECADES) ** 2).sum()), [(1e-6, 1e6)] * 3, {"spacing": "log"}
    ),
    "decades without it": Case(
        lambda x: float((np.log(x / DECADES[:2]) ** 2).sum()), [(1e-7, 1), (1e-2, 1e5)], allowed=0.01
    ),
}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.parametrize("name", CASES)
def test_it_finds_the_optimum_and_says_what_it_read_there(name, seed):
    case, random, read = CASES[name], np.random.default_rng(seed), []

    def sensor(x):
        glitch = len(read) > 1 and random.random() < case.glitches
        read.append(case.glitch if glitch else case.cost(x) + case.noise * random.normal())
        return read[-1]

    result = minimize(sensor, case.bounds, measurements=300, seed=seed, **case.keywords)
    assert case.cost(result.x) <= case.allowed
    assert result.fun == pytest.approx(case.cost(result.x), abs=1e-12 + 3 * case.noise)
    assert case.noise or case.cost(result.x) <= min(read)


@pytest.mark.parametrize("glitch", [-65535.0, 9.9e37])
@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_a_sensor_that_often_misreads_does_not_spoil_the_last_readings(glitch, noise):
    random, calls = np.random.default_rng(0), itertools.count(1)

    def sensor(x):
        call = next(calls)
        is_wild = call % 5 == 0 if call < 109 else call not in (110, 111, 112, 113)
        return glitch if is_wild else bowl(x) + noise * random.normal()

    result = minimize(sensor, [(-5, 5)] * 3, measurements=120)
    assert bowl(result.x) < 0.01
    assert result.fun == pytest.approx(bowl(result.x), abs=1e-12 + 4 * noise)
    assert result.gain == pytest.approx(bowl(np.zeros(3)), abs=0.1)


def test_where_the_model_does_not_fit_the_result_says_so():
    def hashed(x):
        return bowl(x) + 3 * (np.sin(1e9 * x + 1).sum() % 1)

    with pytest.warns(RuntimeWarning, match="the model does not fit"):
        minimize(hashed, [(-5, 5)] * 3, measurements=200)
