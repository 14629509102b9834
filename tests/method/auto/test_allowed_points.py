"""Constraints and grids: the answer and every probe are allowed, and the answer is the best that is."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from gradless import minimize
from support.bowls import BOUNDS, BOWLS, OPTIMUM, START, noisy, recorded, total

HALF_SPACE = {"type": "linear", "coefficients": [1, -1, 1], "upper": 1}, lambda x: [1 - x @ [1, -1, 1]], None
PLANE = {"type": "linear", "coefficients": [1, 2, -1], "equals": 0.5}, None, lambda x: [x @ [1, 2, -1] - 0.5]
SLAB = (
    {"type": "linear", "coefficients": [1, 1, 0], "lower": 2, "upper": 2.01},
    lambda x: [x[0] + x[1] - 2, 2.01 - x[0] - x[1]],
    None,
)
BALL = {"type": "ball", "radius": 1.2}, lambda x: [1.44 - x @ x], None
DISC = {"type": "ball", "radius": 1, "center": {0: -0.5, 2: 0}}, lambda x: [1 - (x[0] + 0.5) ** 2 - x[2] ** 2], None
SIMPLEX = {"type": "simplex"}, lambda x: x, lambda x: [x.sum() - 1]
SETS = {
    "half-space": [HALF_SPACE],
    "plane": [PLANE],
    "thin slab": [SLAB],
    "ball": [BALL],
    "simplex": [SIMPLEX],
    "line": [PLANE, SIMPLEX],
    "ball and plane": [BALL, PLANE],
    "two balls and a half-space": [BALL, DISC, HALF_SPACE],
}


def violation(parts, x):
    return max(
        *(-min(inside(x)) for _, inside, _ in parts if inside),
        *(np.abs(zero(x)).max() for _, _, zero in parts if zero),
        np.abs(x).max() - 4,
    )


def solved(parts):
    constraints = [{"type": "ineq", "fun": inside} for _, inside, _ in parts if inside]
    constraints += [{"type": "eq", "fun": zero} for _, _, zero in parts if zero]
    return optimize.minimize(total, np.zeros(3), bounds=BOUNDS, constraints=constraints, tol=1e-13).x


def run(parts, sigma=0.0, **arguments):
    costs, points = recorded(noisy(BOWLS, sigma))
    result = minimize(costs, BOUNDS, START, constraints=[table for table, _, _ in parts], **arguments)
    assert max(violation(parts, x) for x in [*points, *result.x_agents]) < 1e-11
    return result, np.array([*points, result.x])


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "error"), [(0.0, 1e-4), (0.1, 0.05)])
@pytest.mark.parametrize("name", SETS)
def test_it_reaches_a_convex_solvers_optimum_from_inside(name, sigma, error):
    result, _ = run(SETS[name], sigma, measurements=200)
    assert_allclose(result.x, solved(SETS[name]), atol=error)


def test_constraints_that_leave_one_point():
    planes = [{"type": "linear", "coefficients": row, "equals": 1} for row in ([1, 1, 0], [0, 1, 1], [1, 0, 1])]
    assert_allclose(minimize(BOWLS, BOUNDS, constraints=planes, measurements=20).x, 0.5)


def test_a_simplex_or_a_ball_is_bound_enough():
    for part in (SIMPLEX, BALL):
        result = minimize(BOWLS, x0=START, constraints=[part[0]], measurements=150)
        assert_allclose(result.x, solved([part]), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.0, 0.1])
@pytest.mark.parametrize("name", [None, "half-space", "plane", "ball", "simplex"])
def test_on_a_grid_it_finds_the_best_allowed_point(name, sigma):
    parts = SETS.get(name, [({"type": "ball", "radius": 7}, lambda x: [49 - x @ x], None)])
    result, points = run(parts, sigma, measurements=150, resolution=0.5)
    assert (points * 2 == np.round(points * 2)).all()
    grid = np.array(list(itertools.product(np.arange(-4, 4.5, 0.5), repeat=3)))
    assert total(result.x) == pytest.approx(min(total(x) for x in grid if violation(parts, x) <= 0))


def test_probes_never_shrink_below_the_resolution():
    costs, points = recorded([total])
    result = minimize(costs, BOUNDS, START, measurements=500, resolution=0.1)
    assert result.x.tolist() == np.round(OPTIMUM, 1).tolist()
    assert (np.ptp(points[-50:], axis=0) > 0.19).all()


def test_a_free_variable_follows_one_on_a_grid():
    def cost(x):
        return (x[0] - 1.3) ** 2 + 5 * (x[1] - x[0]) ** 2

    assert_allclose(minimize([cost], BOUNDS[:2], measurements=200, resolution=[1, None]).x, [1, 1], atol=1e-4)


def test_a_switch_with_two_positions():
    def cost(x):
        return (x[1] - 2 * x[0]) ** 2 + 3 * (1 - x[0])

    assert_allclose(
        minimize([cost], [(0, 1), (-4, 4)], [0, 0], measurements=100, resolution=[1, None]).x, [1, 2], atol=1e-4
    )


def test_a_grid_that_misses_the_constraints_is_refused():
    with pytest.raises(ValueError, match="lies on the grid"):
        minimize(BOWLS, BOUNDS, constraints=[PLANE[0]], resolution=1)
