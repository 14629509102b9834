"""The ways in which real sensors misread."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gradless import minimize
from support.bowls import BOUNDS, BOWLS, OPTIMUM, START, noisy, total


def sometimes_wild(costs, size, seed, share=0.02):
    random = np.random.default_rng([seed, 99])
    return [
        lambda x, cost=cost: cost(x) + (size * random.standard_normal() if random.random() < share else 0.0)
        for cost in costs
    ]


def drifting(costs, drift_at):
    return [lambda x, cost=cost, clock=itertools.count(): cost(x) + drift_at(next(clock)) for cost in costs]  # noqa: B008


def test_a_noisy_agent_counts_as_much_as_a_quiet_one():
    result = minimize(noisy(BOWLS, [1e-4, 1.0, 0.0]), BOUNDS, START, measurements=1000)
    assert_allclose(result.x, OPTIMUM, atol=0.05)
    assert_allclose(result.noise, [1e-4, 1.0, 0.0], rtol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.0, 0.05, 0.5])
def test_rounded_readings_give_an_answer_finer_than_their_step(sigma):
    costs = [lambda x, cost=cost: round(cost(x)) for cost in noisy(BOWLS, sigma)]
    result = minimize(costs, BOUNDS, START, measurements=600)
    assert total(result.x) - total(OPTIMUM) < 0.05
    assert_allclose(result.noise, np.hypot(sigma, 12**-0.5), rtol=0.35)


def test_readings_in_single_precision():
    result = minimize([lambda x, cost=cost: np.float32(cost(x)) for cost in BOWLS], BOUNDS, START, measurements=500)
    assert_allclose(result.x, OPTIMUM, atol=1e-3)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.parametrize("size", [30.0, 1e9])
@pytest.mark.parametrize(("sigma", "error"), [(0.0, 1e-4), (0.1, 0.03)])
def test_rare_wild_readings_are_left_out(sigma, error, size, seed):
    costs = sometimes_wild(noisy(BOWLS, sigma, seed), size, seed)
    result = minimize(costs, BOUNDS, START, measurements=400, seed=seed)
    assert_allclose(result.x, OPTIMUM, atol=error)
    assert result.fun == pytest.approx(total(OPTIMUM), abs=0.2)
    assert_allclose(result.noise, sigma, rtol=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("wild_reading", range(14))
def test_a_wild_reading_among_the_very_first(wild_reading):
    (cost,) = drifting([total], lambda number: -1e6 * (number == wild_reading))
    result = minimize([cost], BOUNDS, START, measurements=150)
    assert_allclose(result.x, OPTIMUM, atol=1e-4)
    assert result.fun_start == pytest.approx(total(START))


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.0, 0.05])
@pytest.mark.parametrize(
    "drift_at",
    [lambda t: 0.01 * t, lambda t: -0.01 * t, lambda t: 2 * np.sin(t / 150), lambda t: 5 * np.exp(-t / 200)],
    ids=["rising", "falling", "swinging", "warming up"],
)
def test_slow_drift_is_not_taken_for_a_slope(drift_at, sigma):
    result = minimize(drifting(noisy(BOWLS, sigma), drift_at), BOUNDS, START, measurements=600)
    assert_allclose(result.x, OPTIMUM, atol=0.02)


def test_noise_in_proportion_to_the_reading():
    random = np.random.default_rng(0)
    costs = [lambda x: (x - 1) @ (x - 1) * (1 + 0.05 * random.standard_normal())] * 2
    assert_allclose(minimize(costs, BOUNDS, START, measurements=500).x, 1, atol=1e-3)
