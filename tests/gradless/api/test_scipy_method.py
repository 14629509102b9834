import numpy as np
import pytest
from scipy import optimize

import gradless


def bowl(x, centre=(1.0, -0.5)):
    return ((x - centre) ** 2).sum()


def minimize(function=bowl, x0=(0, 0), maxfev=40, options=(), **keywords):
    keywords.setdefault("bounds", [(-2, 2)] * 2)
    options = {"maxfev": maxfev, **dict(options)}
    return optimize.minimize(function, x0, method=gradless.scipy_method, options=options, **keywords)


def test_it_takes_args_and_bounds_and_gives_scipys_result():
    calls = []
    found = minimize(lambda x, c: calls.append(x) or bowl(x, c), args=([3, 0.5],), bounds=optimize.Bounds(-2, 2))
    assert isinstance(found, optimize.OptimizeResult)
    assert found.x == pytest.approx([2, 0.5], abs=1e-3)
    assert (found.fun, found.nfev, len(calls), found.success, found.status) == (
        bowl(found.x, [3, 0.5]),
        40,
        40,
        True,
        0,
    )


@pytest.mark.parametrize("bounds", [None, [(0, None), (-np.inf, np.inf)]])
def test_it_needs_no_bounds(bounds):
    assert minimize(lambda x: bowl(x, [30, -5]), bounds=bounds, maxfev=60).x == pytest.approx([30, -5], abs=1e-2)


@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        (optimize.LinearConstraint([1, -1], ub=0.5), [0.5, 0]),
        ([optimize.LinearConstraint([[1, 1], [1, 0]], [1.5, -np.inf], [1.5, np.inf])], [1.5, 0]),
    ],
)
def test_linear_constraints_hold(constraints, best):
    assert minimize(constraints=constraints).x == pytest.approx(best, abs=1e-3)


def test_both_kinds_of_callback_are_served_and_may_stop_the_run():
    points, results = [], []

    def stop_in_round_three(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 3:
            raise StopIteration

    whole, stopped = minimize(callback=points.append), minimize(callback=stop_in_round_three)
    assert (len(points), points[-1].tolist()) == (whole.nit, whole.x.tolist())
    assert (stopped.success, stopped.status, stopped.nit, stopped.fun) == (False, 99, 3, bowl(points[2]))


def test_a_tolerance_or_a_count_of_rounds_ends_it_early():
    found = minimize(tol=1e-3, maxfev=1e3)
    assert (found.success, found.nfev < 200) == (True, True)
    assert minimize(options={"maxiter": 2}).nit == minimize(maxfev=None, options={"maxiter": 2}).nit == 2


@pytest.mark.parametrize("constraint", [{"type": "ineq", "fun": sum}, optimize.NonlinearConstraint(sum, 0, 1)])
def test_a_nonlinear_constraint_is_refused_with_the_way_round(constraint):
    with pytest.raises(ValueError, match=r"takes a LinearConstraint.*limits"):
        minimize(constraints=constraint)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"jac": bowl}, "no derivatives"), ({"options": {"xatol": 1}}, "xatol"), ({"x0": [9, 0]}, "not within")],
)
def test_what_it_leaves_unused_gives_a_warning(keywords, message):
    with pytest.warns(Warning, match=message):
        minimize(maxfev=4, **keywords)
