import pickle
import subprocess
import sys

import numpy as np
import pytest

import gradless

BOX = [(-2, 2)] * 2
BEST = np.array([1.0, -0.5])


def cost(x):
    return float(np.cosh(x - BEST).sum() - 2)


def noisy_plant():
    random = np.random.default_rng(0)
    return lambda x: {"cost": (x - BEST) ** 2 + 0.01 * random.normal(size=2), "level": x[0] + 0.01 * random.normal()}


def step(optimizer, plant, count=1):
    for _ in range(count):
        x = optimizer.ask()
        optimizer.tell(x, plant(x))


def test_the_loop_gives_the_bits_of_minimize_through_pickling_and_results():
    keywords = {"measurements": 40, "seed": 3, "limits": {"level": (None, 0.5)}}
    optimizer, plant, told = gradless.Optimizer(BOX, **keywords), noisy_plant(), 0
    while not optimizer.done:
        x = optimizer.ask()
        if told % 9 == 0:
            assert optimizer.result().nfev == told
            optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(x, plant(x))
        told += 1
    ours, whole = optimizer.result(), gradless.minimize(noisy_plant(), BOX, **keywords)
    assert np.array_equal(ours.history.points, whole.history.points)
    for field in ("fun", "gain_interval", "outputs", "nfev", "nit", "success", "message"):
        assert getattr(ours, field) == getattr(whole, field)
    assert np.array_equal(ours.x, whole.x)


@pytest.mark.parametrize("batch", [3, 12])
def test_several_points_at_once_are_distinct_and_may_be_told_in_any_order(batch):
    optimizer = gradless.Optimizer(BOX)
    for _ in range(48 // batch):
        points = [optimizer.ask() for _ in range(batch)]
        assert len(np.unique(points, axis=0)) == batch
        assert np.abs(points).max() <= 2
        for x in reversed(points):
            optimizer.tell(x, cost(x))
    result = optimizer.result()
    assert (result.nfev, result.success) == (48, True)
    assert result.fun < 1e-3


def test_with_exact_readings_the_result_is_never_worse_than_the_best_point_told():
    optimizer, random, least = gradless.Optimizer(BOX, measurements=24), np.random.default_rng(0), np.inf
    for told in range(1, 25):
        x = random.uniform(-2, 2, 2) if told % 3 == 1 else optimizer.ask()
        optimizer.tell(x, cost(x))
        least, result = min(least, cost(x)), optimizer.result()
        assert result.nfev == told
        assert cost(result.x) == result.fun <= least
    optimizer.tell(BEST, 0.0)
    assert optimizer.result().x.tolist() == BEST.tolist()


def test_many_points_that_it_never_asked_for_are_used():
    optimizer = gradless.Optimizer(BOX)
    for x in np.random.default_rng(0).uniform(-2, 2, (70, 2)):
        optimizer.tell(x, cost(x))
    assert optimizer.result().fun_start is None
    step(optimizer, cost, 10)
    result = optimizer.result()
    assert (result.nfev, result.fun_start) == (80, cost(np.zeros(2)))
    assert result.fun < 1e-3


def test_nan_marks_a_point_that_cannot_be_measured():
    optimizer = gradless.Optimizer(BOX, measurements=50)
    optimizer.tell([2, 2], np.nan)
    step(optimizer, lambda x: np.nan if x[0] > 0.6 else (x - BEST) ** 2, 49)
    assert optimizer.done
    assert 0.4 < optimizer.result().x[0] <= 0.6


def test_a_start_that_fails_is_asked_for_again_and_then_an_error():
    optimizer = gradless.Optimizer(BOX)
    step(optimizer, lambda x: np.nan, 3)
    assert optimizer.result().message == "no usable reading has been told"
    with pytest.raises(RuntimeError, match=r"no usable reading in 4 tries at x = \[0. 0.\]"):
        step(optimizer, lambda x: np.nan)


def test_asking_past_the_budget_doubles_it():
    optimizer = gradless.Optimizer(BOX, measurements=16)
    step(optimizer, cost, 16)
    first = optimizer.result()
    assert optimizer.done
    step(optimizer, cost)
    assert not optimizer.done
    step(optimizer, cost, 15)
    second = optimizer.result()
    assert (optimizer.done, second.nfev, len(second.history.values)) == (True, 32, 32)
    assert second.fun < first.fun
    assert second.gain == pytest.approx(cost(np.zeros(2)) - second.fun)


@pytest.mark.parametrize(
    ("x", "reading", "message"),
    [
        ([0], 1.0, "one point of 2"),
        ([0, np.nan], 1.0, "one point of 2"),
        ([0, 3], 1.0, "outside the bounds"),
        ([2, 2], 1.0, "or the constraints"),
        ([0, 0], [1.0, 2.0], "the same form"),
    ],
)
def test_a_bad_tell_changes_nothing(x, reading, message):
    optimizer = gradless.Optimizer(BOX, constraints={"type": "linear", "coefficients": [1, 1], "upper": 3})
    step(optimizer, cost)
    before = pickle.dumps(optimizer)
    with pytest.raises(ValueError, match=message):
        optimizer.tell(x, reading)
    assert pickle.dumps(optimizer) == before


@pytest.mark.parametrize(("keywords", "message"), [({"method": "dppgd"}, "one point"), ({"measurements": 1}, "small")])
def test_bad_arguments_are_refused_at_once(keywords, message):
    with pytest.raises(ValueError, match=message):
        gradless.Optimizer(BOX, **keywords)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("batch", [4, 8])
def test_batches_end_near_the_optimum_with_a_gain(batch, noise):
    optimizer, random = gradless.Optimizer(BOX, measurements=80), np.random.default_rng(0)
    while not optimizer.done:
        for x in [optimizer.ask() for _ in range(batch)]:
            optimizer.tell(x, cost(x) + noise * random.normal())
    result = optimizer.result()
    assert cost(result.x) < 1e-6 + noise
    assert result.gain == pytest.approx(cost(np.zeros(2)) - cost(result.x), abs=1e-9 + 3 * noise)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_device_may_round_every_point_that_it_is_asked_for(noise):
    optimizer, random = gradless.Optimizer(BOX, [1 / 3, 1 / 3], measurements=80), np.random.default_rng(0)
    while not optimizer.done:
        x = optimizer.ask().round(2)
        optimizer.tell(x, cost(x) + noise * random.normal())
    result = optimizer.result()
    assert cost(result.x) < 1e-3 + noise
    assert result.gain == pytest.approx(cost(np.full(2, 0.33)) - cost(result.x), abs=1e-3 + 3 * noise)


@pytest.mark.parametrize("comes_late", [False, True])
def test_the_search_goes_on_where_the_starts_reading_is_lost_and_claims_no_gain(comes_late):
    optimizer = gradless.Optimizer(BOX, measurements=100)
    start = optimizer.ask()
    step(optimizer, cost, 50)
    if comes_late:
        optimizer.tell(start, cost(start))
    result = optimizer.result()
    assert cost(result.x) < 1e-4
    assert (result.fun_start, result.gain) == (None, None)


@pytest.mark.slow
def test_another_process_goes_on_from_a_pickle_with_points_still_out():
    optimizer = gradless.Optimizer(BOX, measurements=40)
    step(optimizer, cost, 11)
    out = [optimizer.ask() for _ in range(3)]
    program = """if True:
        import pickle, sys, numpy as np
        optimizer, out, best = pickle.load(sys.stdin.buffer)
        while not optimizer.done:
            x = out.pop() if out else optimizer.ask()
            optimizer.tell(x, float(np.cosh(x - best).sum() - 2))
        pickle.dump(optimizer.result(), sys.stdout.buffer)
    """
    there = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps((optimizer, out, BEST)))
    for x in reversed(out):
        optimizer.tell(x, cost(x))
    step(optimizer, cost, 26)
    assert np.array_equal(pickle.loads(there).history.points, optimizer.result().history.points)
    assert pickle.loads(there).x.tolist() == optimizer.result().x.tolist()
