"""Each agent's model of its own meter."""

import numpy as np
import pytest

from gradless import minimize
from gradless_method.auto.gaussian import fit_model
from support.model_plants import tune


def test_a_model_finds_the_three_variables_that_its_meter_feels_among_forty():
    random = np.random.default_rng(0)
    u = random.uniform(-0.25, 0.25, (50, 40))
    values = np.sin(4 * u[:, 3]) + 8 * u[:, 17] ** 2 - 2 * u[:, 30] + random.normal(0, 0.02, 50)
    hyper = fit_model(u, values, 0.02)
    assert set(np.argsort(hyper.relevance)[-3:]) == {3, 17, 30}
    assert hyper.noise == pytest.approx(0.02, rel=0.5)


def test_the_parts_leave_far_less_than_their_sum_alone():
    summed = tune("rooms", 14, measurements=70, spoil=lambda outputs, *_: {"cost": outputs["cost"].sum()})
    assert tune("rooms", 14, measurements=70).gain_left < min(0.04, summed.gain_left / 4)


def wild(outputs, random, _time):
    return {"cost": np.where(random.random(len(outputs["cost"])) < 0.03, 1e4, outputs["cost"])}


def rounded(outputs, *_):
    return {"cost": np.round(outputs["cost"] / 20) * 20}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "keywords"),
    [
        (("wind", 3, 3), {"exact": True}),
        (("wind", 3, 3), {"exact": True, "spoil": rounded}),
        (("wind", 3, 3), {"first_step": 0.6}),
        (("rooms", 14), {"spoil": wild}),
    ],
    ids=["exact", "rounded", "a first step that shows nothing", "wild readings"],
)
def test_the_models_cope_with(plant, keywords):
    assert tune(*plant, **keywords).gain_left < 0.02


@pytest.mark.parametrize("noise", [0, 0.05])
def test_parts_that_cancel_each_other_do_not_mislead(noise):
    best, random = np.array([1.0, -1.0, 0.5, 2.0, -0.5]), np.random.default_rng(0)

    def plant(x):
        exchanged = 200 * np.sin(3 * x)
        parts = np.append(exchanged + (x - best) ** 2, -exchanged)
        return parts + noise * random.normal(size=len(parts))

    assert minimize(plant, [(-5, 5)] * 5, measurements=120).x == pytest.approx(best, abs=1e-3 + 2 * noise)
