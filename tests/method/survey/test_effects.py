import itertools

import numpy as np
import pytest

from gradless_schemas.meter import Meter, Output
from support.probed import Probed

pytestmark = pytest.mark.filterwarnings("error")

START, BEST = [0.2, 0.8], np.array([0.6, 0.4])


def bowl(x):
    return [10 * ((x - BEST) ** 2).sum()]


def covered(run, profiles):
    """The share of the drawn curves at which the band holds the truth."""
    misses = np.concatenate([np.abs(run.true_change(one) - one.change) - one.margin for one in profiles])
    return np.mean(misses[np.isfinite(misses)] <= 0)


def assert_follows(run):
    profiles = run.effects().profiles
    assert covered(run, profiles) > 0.85
    for profile in profiles:
        assert profile.margin[np.isfinite(profile.change)].mean() < 0.2 * np.nanmax(np.abs(profile.change))
        assert not profile.doubted
    return profiles


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_curves_and_gains_have_the_users_sign(goal, sign):
    run = Probed(lambda x: [sign * bowl(x)[0]], START, BEST, noise=0.05, goal=goal).search(60)
    assert_follows(run)
    [share] = run.effects().shares.agents
    assert share.gain == pytest.approx(3.2, abs=share.margin)


@pytest.mark.parametrize("penalty", [np.nan, 1e6, 1.7e308])
def test_a_curve_is_unharmed_by_points_that_cannot_be_measured_and_stops_short_of_them(penalty):
    run = Probed(lambda x: [penalty] if x[0] > 0.75 else bowl(x), START, BEST, noise=0.05).search(60)
    along, _ = assert_follows(run.probe([[0.8, 0.4], [0.95, 0.4]]))
    assert np.isnan(along.change[along.x > 0.78]).all()
    assert np.isfinite(along.change[along.x < 0.65]).all()


def test_lone_spikes_are_left_out():
    calls = itertools.count()
    run = Probed(lambda x: [bowl(x)[0] + {20: 25, 45: -30}.get(next(calls), 0)], START, BEST, noise=0.05)
    assert_follows(run.search(60))


@pytest.mark.parametrize("drift", [0.0, -0.1])
@pytest.mark.parametrize("seed", range(3))
def test_noise_and_drift_give_no_curve_and_no_effect(seed, drift):
    calls = itertools.count()
    effects = Probed(lambda x: [drift * next(calls)], [0.2] * 5, [0.7] * 5, noise=1, seed=seed).search(48).effects()
    assert effects.fitted == 51
    assert effects.profiles == []
    assert not effects.responses[0].swings.any()


@pytest.mark.parametrize("seed", range(4))
def test_a_kink_never_puts_a_sure_minimum_beside_the_answer(seed):
    run = Probed(lambda x: [np.maximum(8 * (x - BEST), BEST - x).sum()], START, BEST, noise=0.01, seed=seed)
    profiles = run.search(60).search(20, spread=0.05).effects().profiles
    assert covered(run, profiles) > 0.8
    for profile in profiles:
        assert profile.doubted or np.nanmin(profile.change + profile.margin) > -0.02


def test_a_better_point_than_the_answer_raises_doubt_unless_a_limit_or_constraint_bars_it():
    def along(**more):
        return Probed(bowl, START, [0.4, 0.4], noise=0.02, **more).search(60).effects().profiles[0]

    assert along().doubted
    limit = {"outputs": lambda x: [[100 * x[0]]], "meters": [Meter(outputs=[Output(name="heat", upper=40.0)])]}
    for profile in (along(**limit), along(constraints=[{"type": "linear", "coefficients": {"x0": 1}, "upper": 0.4}])):
        assert not profile.doubted
        assert profile.barred.tolist() == (profile.x > 0.4).tolist()


def test_each_meter_feels_its_own_variables_and_one_with_no_cost_is_left_out():
    meters = [Meter(), Meter(has_cost=False, outputs=[Output(name="heat", upper=9.0)]), Meter()]
    run = Probed(
        lambda x: [3 * x[0] + x[1], 0, -2 * x[2]],
        [0.5] * 4,
        [0.3] * 4,
        noise=0.03,
        outputs=lambda x: [[], [x[3]], []],
        meters=meters,
    )
    effects = run.search(60).effects()
    felt = {one.name: np.flatnonzero(one.swings).tolist() for one in effects.responses}
    assert felt == {"a0": [0, 1], "a2": [2], "a1: heat": [3]}
    assert [share.name for share in effects.shares.agents] == ["a0", "a2"]
    assert (effects.shares.measured, effects.shares.gaining, effects.shares.losing) == (False, 1, 1)


def test_shares_that_were_read_in_turn_hold_the_truth_95_times_in_100():
    gains = np.linspace(-1, 1, 1000)
    run = Probed(lambda x: -gains * x[0], [0.0], [1.0], noise=0.1).probe([[0.5]]).alternate(3)
    shares = run.effects().shares
    assert (shares.measured, shares.count, len(shares.agents)) == (True, 1000, 40)
    assert shares.agents[0].gain > 0.9 > -0.9 > shares.agents[-1].gain
    assert 350 < min(shares.gaining, shares.losing) <= max(shares.gaining, shares.losing) < 420
    none = Probed(lambda x: 0 * gains, [0.0], [1.0], noise=0.1).alternate(3).effects().shares
    assert 30 <= none.gaining + none.losing <= 70


def test_with_no_noise_the_shares_are_exact_even_at_a_kink():
    run = Probed(lambda x: [abs(x[0] - 0.5), x[0]], [0.25], [0.5]).search(12).probe([[0.5], [0.6], [0.5]])
    assert [(share.gain, share.margin) for share in run.effects().shares.agents] == [(0.25, 0), (-0.25, 0)]


def test_a_curve_breaks_off_far_from_every_reading():
    run = Probed(lambda x: [np.exp(-(((x[0] - 0.15) / 0.06) ** 2))], [0.15], [0.0], noise=0.01)
    [profile] = run.probe(run.rng.permutation([*np.linspace(0, 0.3, 30), 1.0])[:, None]).effects().profiles
    assert np.isfinite(profile.change[profile.x < 0.3]).all()
    assert np.isnan(profile.change[(profile.x > 0.5) & (profile.x < 0.9)]).all()


def test_log_spacing_gives_even_steps_over_the_decades():
    variable = {"lower": 1e-3, "upper": 1e3, "spacing": "log"}
    run = Probed(lambda x: [np.log10(x[0]) ** 2], [1e-3], [1.0], noise=0.05, variable=variable)
    [profile] = assert_follows(run.probe(run.rng.permutation(np.geomspace(1e-3, 1e3, 30))[:, None]))
    assert (profile.x < 1).sum() == 16


def test_too_few_readings_or_one_point_give_no_fit():
    for points in ([], [[0.1, 0.2], [0.5, 0.5]], [START] * 20):
        run = Probed(bowl, START, START, noise=0.1)
        effects = (run.probe(points) if points else run).effects()
        assert (effects.fitted, effects.shares, effects.profiles) == (0, None, [])


def test_many_agents_are_pooled_and_still_add_up_to_the_total():
    run = Probed(lambda x: np.array(bowl(x) * 60) / 60, START, BEST, noise=0.005).search(24)
    effects = run.effects()
    assert (len(effects.responses), effects.responses[-1].name, effects.pooled_count) == (40, "the other 21", 21)
    assert covered(run, effects.profiles) > 0.85
