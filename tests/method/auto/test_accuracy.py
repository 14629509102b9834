"""The accuracy that `make accuracy` measures at length, on a few of its problems."""

import functools
import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen
from scipy.stats import gmean

from gradless import minimize
from support.bowls import noisy, total
from support.shared import ROOT

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks/problems.py"))


def gap(name, noise, as_one=False, seed=0, **arguments):
    costs, bounds, x0, best = (BENCHMARK["PROBLEMS"] | BENCHMARK["LARGE"])[name]()
    first = total(x0, costs) - best
    summed = functools.cache(lambda key: total(np.frombuffer(key), costs))  # a long run repeats most of its points
    agents = [lambda x: summed(x.tobytes())] if as_one else costs
    sensors = noisy(agents, noise * first / np.sqrt(len(agents) * len(costs)), seed)
    return (total(minimize(sensors, bounds, x0, seed=seed, **arguments).x, costs) - best) / first


def test_it_follows_a_smooth_curved_valley():
    assert_allclose(minimize([rosen], [(-2, 2)] * 2, [-1.2, 1], measurements=200).x, 1, atol=1e-4)


@pytest.mark.slow
def test_it_follows_a_long_valley_that_curves_through_five_variables():
    answers = [minimize([rosen], [(-2, 2)] * 5, np.zeros(5), measurements=240, seed=seed).x for seed in range(3)]
    assert np.median([rosen(x) for x in answers]) < 1e-3


def test_it_follows_a_kinked_curved_valley():
    assert gap("parabola-ridge-2", 0, measurements=200) < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_the_answer_does_not_gamble(seed):
    start, answers = np.zeros(4), []
    minimize([rosen], [(-2, 2)] * 4, start, measurements=150, seed=seed, callback=lambda now: answers.append(now.x))
    assert max(map(rosen, answers)) <= rosen(start) + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logistic-6", "lopsided-5", "parabola-ridge-2"])
def test_ten_times_the_noisy_measurements_halve_the_gap(name):
    """One seed's gap may be three times the next's, and a median of so few would itself vary twofold."""
    early, late = (
        gmean([gap(name, 0.1, as_one=True, seed=seed, measurements=budget) for seed in range(9)])
        for budget in (2000, 20_000)
    )
    assert late < early / 2


@pytest.mark.slow
@pytest.mark.parametrize(("name", "graph", "budget"), [("wide-100", "exponential", 2500), ("crowd-5", "ring", 200)])
def test_many_variables_or_agents_beat_dppgd(name, graph, budget):
    ours = gap(name, 0, graph=graph, measurements=budget)
    theirs = gap(name, 0, graph=graph, measurements=budget, method="dppgd", options={"average": "recent"})
    assert ours < 1e-3 < theirs
