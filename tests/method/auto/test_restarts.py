"""What is done with the budget that is left once an optimum is found."""

import numpy as np
import pytest

from gradless import minimize

BOX, NEAR, FAR = [(-5, 5)] * 2, np.array([-3.0, -3.0]), np.array([3.0, 2.5])
START = [-3.5, -2.5]


def two_wells(x):
    return -np.exp(-((x - NEAR) ** 2).sum() / 2) - 2 * np.exp(-((x - FAR) ** 2).sum() / 4)


@pytest.mark.parametrize("seed", range(3))
def test_it_leaves_the_near_well_for_the_deeper_one_and_the_answer_never_gets_worse(seed):
    answers = []
    minimize(two_wells, BOX, START, measurements=250, seed=seed, callback=lambda now: answers.append(now.x))
    assert answers[-1] == pytest.approx(FAR, abs=1e-2)
    assert (np.diff([two_wells(x) for x in answers]) <= 0).all()


@pytest.mark.slow
def test_it_does_so_under_noise_in_a_long_run():
    random = np.random.default_rng(0)
    result = minimize(lambda x: two_wells(x) + random.normal(0, 0.01), BOX, START, measurements=1500)
    assert result.x == pytest.approx(FAR, abs=0.1)


@pytest.mark.slow
def test_it_follows_the_trend_beneath_ripples():
    def rippled(x):
        return float(((x - FAR) ** 2 + 3 * (1 - np.cos(2 * np.pi * (x - FAR)))).sum())

    assert np.median([minimize(rippled, BOX, START, measurements=250, seed=seed).fun for seed in range(3)]) < 0.1


def test_without_exploring_it_stays_in_the_near_well():
    result = minimize(two_wells, BOX, START, measurements=250, options={"explore": False})
    assert result.x == pytest.approx(NEAR, abs=1e-2)
    assert np.abs(result.history.points[-150:] - NEAR).max() < 0.1


def test_exploring_obeys_the_probe_radius():
    history = minimize(two_wells, BOX, START, measurements=250, probe_radius=1.0).history
    answers_before = np.vstack([START, history.estimates[:-1, 0]])
    distances = np.abs(history.points - answers_before[history.measured_in]).max(axis=1)
    assert 0.5 < distances[50:].max() <= distances.max() <= 1 + 1e-9


def test_exploring_obeys_constraints_and_survives_a_failing_region():
    constraints = [{"type": "linear", "coefficients": [1, 1], "upper": 4}]
    result = minimize(
        lambda x: np.nan if x[0] - x[1] > 3 else two_wells(x), BOX, START, measurements=400, constraints=constraints
    )
    assert result.history.points.sum(axis=1).max() <= 4 + 1e-9
    assert result.x == pytest.approx(FAR - 0.75, abs=1e-2)
