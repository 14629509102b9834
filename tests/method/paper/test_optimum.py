"""Agents whose costs differ, on an unbalanced digraph, reach the optimum that SciPy finds for their sum."""

import numpy as np
import pytest
from scipy import optimize

import gradless
from gradless_method.graph import ring_with_chords

CENTRES = np.array([[3.0, 1, -2], [1, 2, 1], [2, -1, 0.5], [0, 1.5, -1]])
WEIGHTS = np.array([[1.0, 0.5, 1], [0.5, 2, 0.5], [2, 0.5, 1], [0.5, 1, 1.5]]) / 4
COSTS = [lambda x, c=c, w=w: w @ (x - c) ** 2 for c, w in zip(CENTRES, WEIGHTS, strict=True)]
GRADIENTS = [lambda x, c=c, w=w: 2 * w * (x - c) for c, w in zip(CENTRES, WEIGHTS, strict=True)]
BOUNDS = [(-1, 1), (-2, 2), (-2, 2)]
# The run's constraints, and the same for SciPy.
SETS = {
    "box": ([], []),
    "ball": ([{"type": "ball", "radius": 1}], [{"type": "ineq", "fun": lambda x: 1 - x @ x}]),
    "simplex": (
        [{"type": "simplex"}],
        [{"type": "eq", "fun": lambda x: x.sum() - 1}, {"type": "ineq", "fun": lambda x: x}],
    ),
    "intersection": (
        [
            {"type": "linear", "coefficients": [1, 2, 0], "upper": 1.2},
            {"type": "linear", "coefficients": [0, 1, -1], "equals": 0.5},
            {"type": "ball", "radius": 0.7},
        ],
        [
            {"type": "ineq", "fun": lambda x: [1.2 - x[0] - 2 * x[1], 0.49 - x @ x]},
            {"type": "eq", "fun": lambda x: x[1] - x[2] - 0.5},
        ],
    ),
}


def total(x):
    return sum(cost(x) for cost in COSTS)


def distance(method, name, rounds):
    """Of the worst agent from the optimum."""
    ours, theirs = SETS[name]
    best = optimize.minimize(total, np.zeros(3), bounds=BOUNDS, constraints=theirs, method="SLSQP", tol=1e-12).x
    assert np.linalg.norm(optimize.approx_fprime(best, total)) > 1, "no constraint is active"
    result = gradless.minimize(
        COSTS,
        BOUNDS,
        x0=[-0.5, 1, 1],
        graph=ring_with_chords(4),
        rounds=rounds,
        method=method,
        options={"step": 2.0, "step_exponent": 1.0, "average": "recent"},
        constraints=ours,
        jac=GRADIENTS,
    )
    return np.linalg.norm(result.x_agents - best, axis=1).max()


@pytest.mark.parametrize(("name", "rounds"), [("box", 1000), ("intersection", 400)])
def test_with_true_gradients(name, rounds):
    assert distance("d-dps", name, rounds) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("method", "name"), [("dppgd", "box"), ("rgf-push", "simplex")])
def test_with_measurements(method, name):
    assert distance(method, name, 800) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("method", ["dppgd", "rgf-push", "d-dps"])
def test_every_method_on_every_set(method, name):
    # The box leaves the most directions free for the estimates' scatter.
    assert distance(method, name, 10_000 if name == "box" else 3000) < 0.05
