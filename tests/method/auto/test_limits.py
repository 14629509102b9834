"""Limits on outputs: a statistical promise about the probes and the answer."""

import numpy as np
import pytest

import gradless
from gradless.api.session import Session
from support.coupled_plant import SCALES, START, cost, heat
from support.model_plants import PLANTS, tune


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", ["reactor", "kiln", "pumps", "hot-kiln"])
def test_probes_and_the_answer_keep_to_the_limits_and_little_gain_is_left(name, exact):
    tuned = tune(name, exact=exact, seed=11)
    assert tuned.result.success
    assert tuned.probes_past <= 0.02
    assert tuned.answer_past <= (0 if exact else 1)
    assert tuned.gain_left < (0.002 if exact else 0.03)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_limit_allows_for_devices_that_round_their_setpoints_unannounced(seed, monkeypatch):
    """Their steps move the heat by 20 times its noise."""
    steps, noise, random, heats = 5 * np.array(SCALES), 0.02, np.random.default_rng(seed), []
    monkeypatch.setattr(Session, "snapped", lambda _, points: np.round(points / steps) * steps)

    def read(x):
        heats.append(heat(x))
        costs = [cost(site, x) + noise * random.normal() for site in range(3)]
        return {"cost": costs, "heat": heats[-1] + noise * random.normal()}

    limits = {"heat": (None, 55)}
    result = gradless.minimize(read, [(-2, 2)] * 3, [START] * 3, measurements=120, limits=limits, seed=seed)
    assert max(heats) <= 55
    assert 54 < heat(np.round(result.x / steps) * steps) <= 55


def test_from_a_start_past_a_limit_it_heads_for_a_point_that_meets_it():
    plant, start = PLANTS["kiln"](), np.array([0.7, 0.7, 0.3])
    assert plant.excess(plant.exact(start)).max() > 100
    tuned = tune("kiln", x0=start)
    assert (tuned.result.success, tuned.answer_past <= 1) == (True, True)


def test_an_output_that_drops_out_to_zero_does_not_pass_for_safety():
    def dropping(outputs, random, time):
        return outputs | {"wall": outputs["wall"] * (time < 3 or random.random() > 0.05)}

    tuned = tune("kiln", spoil=dropping)
    assert (tuned.probes_past, tuned.answer_past <= 1, tuned.gain_left < 0.03) == (0, True, True)


def test_with_limits_the_first_probes_are_small():
    plant, points = PLANTS["kiln"](), tune("kiln", measurements=30).result.history.points
    assert 0 < np.abs(points[:12] - plant.x0).max() <= 0.03 + 1e-12
