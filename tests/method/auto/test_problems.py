"""The kinds of problem that users bring."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gradless import minimize
from support.bowls import BOUNDS, BOWLS, OPTIMUM, START, noisy, recorded, total


def test_it_is_the_default_and_says_what_it_knows():
    result = minimize(noisy(BOWLS, [0.02, 0.1, 0.05]), BOUNDS, START, measurements=400)
    assert_allclose(result.x, OPTIMUM, atol=0.03)
    assert result.fun == pytest.approx(total(OPTIMUM), abs=0.1)
    assert result.fun_start == pytest.approx(total(START), abs=0.3)
    assert_allclose(result.noise, [0.02, 0.1, 0.05], rtol=0.35)
    assert_array_equal(result.disagreement, 0)
    assert result.success and result.message == "the budget is spent"
    assert 395 < result.nfev <= 400


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-60, 1e-6, 1e6, 1e60])
@pytest.mark.parametrize("sigma", [0.0, 0.3])
def test_the_unit_of_cost_does_not_matter(factor, sigma):
    plain = minimize(noisy(BOWLS, sigma), BOUNDS, START, measurements=120)
    scaled = [lambda x, cost=cost: factor * cost(x) for cost in noisy(BOWLS, sigma)]
    result = minimize(scaled, BOUNDS, START, measurements=120)
    assert_allclose(result.x, plain.x, atol=1e-5)
    assert result.fun == pytest.approx(factor * plain.fun, rel=1e-5)


def test_a_large_constant_in_the_cost_does_not_matter():
    result = minimize([lambda x, cost=cost: cost(x) + 1e9 for cost in BOWLS], BOUNDS, START, measurements=400)
    assert_allclose(result.x, OPTIMUM, atol=1e-3)


def test_variables_of_very_different_ranges():
    unit, origin = np.array([1e-9, 1.0, 1e7]), np.array([0.0, 1e6, -3e9])
    bounds = list(zip(origin - 4 * unit, origin + 4 * unit, strict=True))
    costs = [lambda x, cost=cost: cost((x - origin) / unit) for cost in BOWLS]
    assert_allclose((minimize(costs, bounds, measurements=300).x - origin) / unit, OPTIMUM, atol=1e-5)


def test_a_fixed_variable_never_moves():
    costs, points = recorded(BOWLS)
    result = minimize(costs, [(-4, 4), (0.7, 0.7), (-4, 4)], measurements=100)
    assert_allclose(result.x, [OPTIMUM[0], 0.7, OPTIMUM[2]], atol=1e-6)
    assert {point[1] for point in points} == {0.7}


def test_with_every_variable_fixed_it_measures_that_point():
    result = minimize(BOWLS, [(1, 1), (2, 2), (3, 3)], measurements=20)
    assert result.x.tolist() == [1, 2, 3]
    assert result.fun == pytest.approx(total(result.x))


def test_one_variable():
    result = minimize([lambda x: (x[0] - 1) ** 2, lambda x: abs(x[0] + 3)], [(-5, 5)], measurements=60)
    assert result.x == pytest.approx([0.5], abs=1e-5)


def test_one_agent():
    assert_allclose(minimize([total], BOUNDS, measurements=100).x, OPTIMUM, atol=1e-6)


@pytest.mark.parametrize("level", [0.0, 7.5])
def test_a_flat_cost_leaves_x_at_the_start(level):
    result = minimize([lambda x: level] * 2, BOUNDS, START, measurements=300)
    assert_array_equal(result.x, START)
    assert result.fun == result.fun_start == 2 * level


@pytest.mark.slow
def test_a_cost_that_is_flat_around_its_optimum():
    result = minimize([lambda x: max(np.abs(x - 1).max() - 0.5, 0)], BOUNDS, START, measurements=1000)
    assert np.abs(result.x - 1).max() <= 0.5 + 1e-6


def test_a_variable_that_has_no_effect():
    result = minimize([lambda x: (x[0] - 1) ** 2 + abs(x[2])], BOUNDS, START, measurements=600)
    assert_allclose(result.x[[0, 2]], [1, 0], atol=1e-3)


def test_maximising():
    result = minimize([lambda x, cost=cost: 50 - cost(x) for cost in BOWLS], BOUNDS, goal="maximize", measurements=100)
    assert_allclose(result.x, OPTIMUM, atol=1e-6)
    assert result.fun == pytest.approx(150 - total(OPTIMUM))
    assert result.fun_start == pytest.approx(150 - total(np.zeros(3)))


def test_with_no_start_it_begins_in_the_middle():
    costs, points = recorded(BOWLS)
    result = minimize(costs, [(0, 4), (-6, 2), (-1, 2)], measurements=100)
    assert points[0].tolist() == [2, -2, 0.5]
    assert_allclose(result.x, OPTIMUM, atol=1e-6)


def test_from_a_corner_to_the_opposite_one():
    result = minimize([lambda x: -x.sum()], BOUNDS, [-4, -4, -4], measurements=100)
    assert_allclose(result.x, 4, atol=1e-9)


@pytest.mark.parametrize("budget", [1, 2, 11, 20])
def test_a_budget_too_small_says_what_is_needed(budget):
    result = minimize(BOWLS, BOUNDS, START, measurements=budget)
    assert not result.success and result.nfev <= budget
    assert "too small" in result.message and "at least 22 measurements" in result.message
    assert total(result.x) <= total(START)


def test_without_bounds_it_asks_for_them_or_a_scale():
    with pytest.raises(ValueError, match=r"x\[1\].*both bounds, or a `scale`"):
        minimize(BOWLS, [(-4, 4), (None, 4), (-4, 4)], START)


@pytest.mark.parametrize("scale", [0.3, 3.0, 300.0])
def test_a_scale_stands_in_for_bounds_even_if_it_is_far_off(scale):
    assert_allclose(minimize(BOWLS, x0=START, scale=scale, measurements=200).x, OPTIMUM, atol=1e-5)


def test_too_many_variables_are_refused():
    with pytest.raises(ValueError, match=r"at most 300.*dppgd"):
        minimize([np.sum], [(0, 1)] * 301)


def test_a_cost_too_large_to_square_ends_the_run_with_a_reason():
    result = minimize([lambda x: 1e200 * (1 + x @ x)], BOUNDS)
    assert not result.success and "too large" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_cost_that_is_not_convex_gives_a_local_optimum(seed):
    def ripples(x):
        return 0.1 * x @ x + np.sin(3 * x).sum()

    x = minimize([ripples], BOUNDS, START, measurements=400, seed=seed).x
    assert_allclose(0.2 * x + 3 * np.cos(3 * x), 0, atol=1e-3)
    assert (np.sin(3 * x) < 0).all() and ripples(x) < ripples(START)


def test_a_concave_cost_ends_in_a_corner():
    assert_allclose(np.abs(minimize([lambda x: -x @ x], BOUNDS, START, measurements=200).x), 4, atol=1e-9)


@pytest.mark.parametrize(("sigma", "tolerance"), [(0.0, 1e-5), (0.1, 3e-3)])
def test_a_tolerance_ends_the_run_early(sigma, tolerance):
    result = minimize(noisy(BOWLS, sigma), BOUNDS, START, measurements=50_000, options={"tolerance": tolerance})
    assert result.success and "tolerance" in result.message and result.nfev < 2000
    assert_allclose(result.x, OPTIMUM, atol=8 * tolerance)


@pytest.mark.slow
def test_the_answer_stays_put_long_after_it_is_exact():
    answers = []
    minimize(BOWLS, BOUNDS, START, measurements=1500, callback=lambda result: answers.append(result.x))
    assert np.abs(np.array(answers[30:]) - OPTIMUM).max() < 1e-5
