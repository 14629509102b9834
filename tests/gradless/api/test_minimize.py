import subprocess
import sys

import networkx
import numpy as np
import pytest
from scipy.optimize import Bounds

import gradless

COSTS = [lambda x, c=c: ((x - c) ** 2).sum() for c in ([1, 0], [0, 2], [2, 1])]
RING = [(0, 1), (1, 2), (2, 0)]


def minimize(**changes):
    return gradless.minimize(
        **{"costs": COSTS, "bounds": [(-5, 5)] * 2, "measurements": 20, "method": "dppgd"} | changes
    )


def test_the_result():
    result = minimize(measurements=1001, options={"average": "recent"})
    assert result.x == pytest.approx([1, 1], abs=0.15)
    assert result.x == pytest.approx(result.x_agents.mean(axis=0))
    assert result.disagreement == pytest.approx(np.ptp(result.x_agents, axis=0))
    assert (result.x_agents.shape, result.nfev, result.nit, result.success) == ((3, 2), 1000, 500, True)
    assert (result.message, result.fun, result.noise) == ("the budget is spent", None, None)


@pytest.mark.parametrize(
    "same",
    [
        {"graph": networkx.DiGraph(RING[1:] + RING[:1])},
        {"graph": networkx.DiGraph([("a", "b"), ("b", "c"), ("c", "a")])},
        {"graph": np.array(RING)},
        {"graph": "ring"},
        {"bounds": Bounds([-5, -5], [5, 5])},
        {"bounds": Bounds(-5, 5), "x0": [0, 0]},
        {"bounds": np.array([[-5.0, 5], [-5, 5]]), "x0": np.zeros(2, dtype=np.float32)},
        {"bounds": zip([-5, -5], [5, 5], strict=True), "costs": iter(COSTS)},
        {"measurements": np.int64(20), "seed": np.int64(0)},
        {"measurements": None, "rounds": 10},
        {"costs": [lambda x, f=f: np.array([f(x)]) for f in COSTS]},
        {"costs": [lambda x, f=f: (f(x), x.fill(9))[0] for f in COSTS]},
        {"costs": [lambda x, f=f: -f(x) for f in COSTS], "goal": "maximize"},
    ],
)
def test_other_spellings_give_the_same_bits(same):
    assert np.array_equal(minimize(**{"graph": RING} | same).x_agents, minimize(graph=RING).x_agents)


def test_the_seed_changes_the_run():
    assert not np.array_equal(minimize(seed=1).x, minimize(seed=2).x)


def test_the_default_method_needs_only_bounds():
    result = gradless.minimize(COSTS, [(-5, 5)] * 2, measurements=100)
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.fun == pytest.approx(4, abs=0.01)


def test_probes_lie_on_the_grid():
    seen = []
    minimize(costs=[lambda x: seen.append(x) or x @ x], resolution=[0.25, None])
    assert np.array_equal(np.array(seen)[:, 0] % 0.25, np.zeros(20))
    assert (np.array(seen)[:, 1] % 0.25).any()


async def asynchronous(x):
    return 0.0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"costs": []}, "costs must be a list"),
        ({"costs": COSTS[0]}, "costs must be a list"),
        ({"costs": [asynchronous]}, "plain functions"),
        ({"bounds": None}, "give `bounds`, or `x0`"),
        ({"bounds": None, "x0": [[0, 0], [0]]}, r"x\[0\].start: must be a number"),
        ({"bounds": (0, 1)}, "pair for each variable"),
        ({"bounds": []}, "pair for each variable"),
        ({"bounds": [(1, 0)]}, "above upper"),
        ({"bounds": [(0, np.nan)]}, "finite"),
        ({"bounds": [(0, "1")]}, "must be a number"),
        ({"bounds": Bounds([0, 0], [1, 1]), "x0": [0, 0, 0]}, "x0 has 3 values"),
        ({"x0": [0]}, "x0 has 1 values, but there are 2"),
        ({"x0": [0, 6]}, "outside the bounds"),
        ({"x0": "00"}, "x0 must be"),
        ({"graph": [(0, 1), (1, 2)]}, "1, 2 cannot reach 0"),
        ({"graph": [(0, 3)]}, "from 0 to 2"),
        ({"graph": 3}, "graph must be"),
        ({"graph": "rings"}, 'Did you mean "ring"'),
        ({"graph": networkx.cycle_graph(4)}, "4 nodes, but there are 3"),
        ({"measurements": 0}, "measurements: must be greater"),
        ({"measurements": 2.5}, "whole number"),
        ({"rounds": 5}, "exactly one"),
        ({"seed": -1}, "seed"),
        ({"goal": "maximise"}, 'Did you mean "maximize"'),
        ({"method": "dpgd"}, 'Did you mean "dppgd"'),
        ({"method": None}, "method"),
        ({"method": "d-dps"}, "jac must be"),
        ({"method": "d-dps", "jac": COSTS[:2]}, "jac has 2 functions"),
        ({"options": {"stepp": 1}}, 'Did you mean "step"'),
        ({"options": {1: 1}}, "method"),
        ({"options": [1]}, "options must be a dict"),
        ({"options": {"epsilon": 0.9}}, r"unstable on this graph. The stable range is 0 < ε < 0\.\d+"),
        ({"callback": 1}, "callback"),
        ({"constraints": {"type": "linear", "coefficients": [1, 1], "lower": 11}}, "no point meets"),
        ({"constraints": {"type": "linear", "coefficients": [1], "lower": 0}}, "1 values for 2 variables"),
        ({"constraints": {"type": "ineq", "fun": sum}}, 'no type "ineq"'),
        ({"constraints": {"type": "simplex", "variables": [2]}}, r'no variable "x\[2\]"'),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        minimize(**changes)


UNUSABLE = [np.nan, np.inf, None, "1.5", 1j, [1, 2], np.zeros(2), 10**400, True, np.complex64(1j)]


@pytest.mark.parametrize("reading", UNUSABLE, ids=lambda reading: repr(reading)[:20])
def test_an_unusable_reading_is_taken_again_and_then_names_its_agent(reading):
    faults = [reading] * 3
    flaky = [COSTS[0], lambda x: faults.pop() if faults else COSTS[1](x), COSTS[2]]
    assert np.array_equal(minimize(costs=flaky).x, minimize().x)
    with pytest.raises(RuntimeError, match="agent 2 gave no usable reading"):
        minimize(costs=[*COSTS[:2], lambda x: reading])


@pytest.mark.parametrize("gradient", [[1.0], [np.nan, 0], None, "steep", [[1], [1, 2]]])
def test_an_unusable_gradient_names_its_agent(gradient):
    with pytest.raises(RuntimeError, match="agent 0 gave no usable reading"):
        minimize(method="d-dps", jac=[lambda x: gradient] * 3)


def test_a_costs_own_exception_comes_through():
    with pytest.raises(ZeroDivisionError):
        minimize(costs=[lambda x: 1 // 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["dppgd", "rgf-push"])
def test_readings_that_overflow_the_arithmetic_end_the_run_clearly(method):
    result = minimize(costs=[lambda x: 1e308 * np.sign(np.sin(1e9 * x[0]))] * 3, method=method, measurements=400)
    assert not result.success
    assert "diverged" in result.message
    assert np.isfinite(result.x).all()


def test_a_budget_below_one_round_gives_the_start_and_says_so():
    result = minimize(measurements=1, x0=[1, 2])
    assert (result.x.tolist(), result.nfev, result.success) == ([1, 2], 0, False)
    assert "too small" in result.message


def test_the_callback_sees_every_round():
    seen = []
    result = minimize(callback=seen.append)
    assert [(step.nit, step.nfev) for step in seen] == [(k, 2 * k) for k in range(1, 11)]
    assert np.array_equal(seen[-1].x, result.x)
    assert np.array_equal(seen[3].x, minimize(measurements=8).x)


@pytest.mark.parametrize("callback", [lambda step: step.nit == 3, lambda step: step.nit == 3 and next(iter(()))])
def test_the_callback_stops_the_run(callback):
    result = minimize(callback=callback)
    assert (result.nit, result.success, result.message) == (3, False, "the callback stopped the run")


def test_progress_goes_to_standard_error_on_request(capsys):
    minimize()
    assert capsys.readouterr() == ("", "")
    minimize(progress=True)
    out, error = capsys.readouterr()
    assert not out
    assert "100%" in error


def test_the_public_names_load_on_first_use():
    assert all(getattr(gradless, name).__name__ == name for name in gradless.__all__)
    assert not hasattr(gradless, "maximize")
    probe = "import sys, gradless; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-P", "-c", probe], text=True) == "False\n"
