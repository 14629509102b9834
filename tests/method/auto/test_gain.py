"""The interval of the gain over the start."""

import itertools

import numpy as np
import pytest

from gradless import minimize
from gradless_method.auto.gain import Series, compare, is_answers_turn


@pytest.mark.parametrize("drift", [0, 2])
def test_the_interval_holds_the_truth_95_times_in_100(drift):
    random, times, held = np.random.default_rng(0), np.arange(12.0), 0
    turns = np.array([is_answers_turn(reading) for reading in range(12)])
    for _ in range(2000):
        values = np.where(turns, 0, 3.0) + drift * times + random.normal(size=12)
        _, low, high = compare(Series(values[turns], times[turns]), Series(values[~turns], times[~turns]), 0).gain
        held += low <= 3 <= high
    assert 0.935 < held / 2000 < 0.965


@pytest.mark.slow
def test_it_holds_for_a_kinked_cost_that_drifts_and_is_narrower_than_three_noises():
    def cost(x):
        return np.abs(x - [0.9, -0.6]).sum()

    def trial(seed):
        random, calls = np.random.default_rng(seed), itertools.count()
        result = minimize(
            lambda x: cost(x) + 0.02 * next(calls) + random.normal(0, 0.1), [(-2, 2)] * 2, measurements=100, seed=seed
        )
        low, high = result.gain_interval
        return low <= cost(np.zeros(2)) - cost(result.x) <= high, high - low

    held, widths = np.transpose([trial(seed) for seed in range(60)])
    assert held.sum() >= 53
    assert np.median(widths) < 0.3
