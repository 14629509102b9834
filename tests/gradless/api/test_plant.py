"""One function as a shared plant, outputs and their limits, failing regions, and priors."""

import dataclasses
import pickle

import numpy as np
import pytest

import gradless
from gradless.api import round_log
from gradless_method.functions import make_function
from support.shared import ROOT

BOX = [(-2, 2)] * 2
BEST = np.array([1.0, -0.5])


def parts(x):
    return (x - BEST) ** 2


def counted(function):
    def call(x):
        call.points.append(x.copy())
        return function(x)

    call.points = []
    return call


@pytest.mark.parametrize(
    ("plant", "agents"),
    [(lambda x: parts(x).sum(), 1), (lambda x: list(parts(x)), 2), (lambda x: {"cost": parts(x), "note": "ok"}, 2)],
)
def test_a_plant_is_called_once_for_each_measurement_from_the_start_on(plant, agents):
    plant = counted(plant)
    result = gradless.minimize(plant, BOX, [0.5, 0.5], measurements=30)
    assert (len(plant.points), result.nfev, len(result.x_agents), result.success) == (30, 30, agents, True)
    assert plant.points[0].tolist() == [0.5, 0.5]
    assert result.x == pytest.approx(BEST, abs=1e-2)
    assert result.gain == pytest.approx(1.25, abs=1e-3)
    assert result.gain_interval[0] <= result.gain <= result.gain_interval[1]
    history = result.history
    assert np.array_equal(history.points[history.measured_by == 0], plant.points)
    assert np.bincount(history.probe, history.values) == pytest.approx([parts(x).sum() for x in plant.points])


def test_outputs_come_back_in_the_plants_shapes():
    def plant(x):
        return {"cost": parts(x), "each": x.copy(), "one": x.sum(), "many": np.full((2, 70), x[0])}

    result = gradless.minimize(plant, BOX, measurements=12)
    assert (len(result.x_agents), len(result.noise)) == (3, 2)  # 143 outputs need a third agent, with no cost
    assert result.outputs["each"] == pytest.approx(result.x)
    assert result.outputs["many"] == pytest.approx(np.full((2, 70), result.x[0]))
    assert isinstance(result.outputs["one"], float)
    history = result.history
    assert np.array_equal(
        history.outputs["each"][history.measured_by == 1], history.points[history.measured_by == 1, 1]
    )


@pytest.mark.parametrize(
    "costs",
    [
        lambda x: {"cost": parts(x), "level": [x[0], 0.0]},
        [lambda x: parts(x)[0], lambda x: {"cost": parts(x)[1], "level": x[0]}],
    ],
    ids=["plant", "list"],
)
def test_a_limit_holds(costs):
    result = gradless.minimize(costs, BOX, measurements=40, limits={"level": (None, 0.5)})
    assert result.success
    assert 0.45 < result.x[0] <= 0.5
    assert np.max(result.outputs["level"]) == pytest.approx(result.x[0])


def test_a_limit_that_no_point_meets_is_no_success():
    result = gradless.minimize(lambda x: {"cost": x @ x, "t": 5 + x[0]}, BOX, measurements=20, limits={"t": (None, 1)})
    assert (result.success, "meets the limits" in result.message) == (False, True)


def test_the_first_step_and_the_spacing_reach_the_method():
    plant = counted(lambda x: np.log(x[0] / 1e-3) ** 2 + x[1] ** 2)
    bounds, keywords = [(1e-6, 10), (-50, 50)], {"spacing": ["log", "linear"], "first_step": [None, 0.25]}
    result = gradless.minimize(plant, bounds, [1, 1], measurements=60, **keywords)
    assert np.abs(np.array(plant.points)[:5, 1] - 1).max() <= 0.25 + 1e-9
    assert result.x[0] == pytest.approx(1e-3, rel=0.05)


@pytest.mark.parametrize(
    ("plant", "keywords", "message"),
    [
        (parts, {"method": "dppgd"}, "one shared plant holds one point"),
        ([parts], {"method": "rgf-push", "limits": {"t": (0, 1)}}, "no model of the outputs"),
        (parts, {"limits": {"t": (0, 1)}}, '"t" is never read'),
        (lambda x: {"cost": 1, "temperature": 2}, {"limits": {"temperatur": (0, 1)}}, 'Did you mean "temperature"'),
        (parts, {"limits": {"t": 1}}, "pairs"),
        (parts, {"limits": {"t": (1, 0)}}, "lower below the upper"),
        (parts, {"limits": {"t": (np.nan, 1)}}, "lower below the upper"),
        (parts, {"limits": {"cost": (0, 1)}}, "no output"),
        (parts, {"graph": [(0, 1), (1, 2), (2, 0)]}, "from 0 to 1"),
        (parts, {"spacing": "logs"}, 'Did you mean "log"'),
        (parts, {"probe_radius": [1]}, "probe_radius has 1 values"),
        (parts, {"prior": "out"}, "must be a History"),
        (lambda x: {"loss": 1}, {}, 'include "cost"'),
        (lambda x: [1, 2, 3] if x.any() else [1, 2], {}, r"shape \(3,\) at x = .* at first .* shape \(2,\)"),
        (lambda x: [1, 2] if x.any() else 1, {}, "the same form"),
        (lambda x: {"cost": 1} if x.any() else {"cost": 1, "t": 1}, {}, "the same form"),
        ([lambda x: {"cost": [1, 2]}], {}, "pass one function"),
    ],
)
def test_what_cannot_work_is_named(plant, keywords, message):
    with pytest.raises(ValueError, match=message):
        gradless.minimize(plant, BOX, measurements=10, **keywords)


@pytest.mark.parametrize("failure", [np.nan, None, [np.inf, 0.0], {"cost": np.nan}])
def test_a_failing_region_is_confirmed_once_and_within_the_budget(failure):
    plant = counted(lambda x: failure if x[0] > 0.6 else parts(x))
    result = gradless.minimize(plant, BOX, measurements=60)
    assert (len(plant.points), result.nfev, result.success) == (60, 60, True)
    assert 0.4 < result.x[0] <= 0.6
    history = result.history
    failed = history.points[(history.statuses == "failed") & (history.measured_by == 0)]
    assert len(failed) > 1
    assert (failed[:, 0] > 0.6).all()
    assert sum(np.array_equal(x, failed[0]) for x in plant.points) >= 4
    assert sum(x[0] > 0.6 for x in plant.points) <= len(failed) + 6


def test_a_failure_at_the_start_is_an_error():
    with pytest.raises(RuntimeError, match="the plant gave no usable reading in 4 tries"):
        gradless.minimize(lambda x: [1.0, np.nan], BOX)


def test_a_plant_that_goes_down_is_no_failing_region():
    plant = counted(lambda x: np.nan if x[0] > 0.6 or len(plant.points) > 25 else parts(x))
    with pytest.raises(RuntimeError, match="where it worked before"):
        gradless.minimize(plant, BOX, measurements=100)
    assert len(plant.points) <= 25 + 6 + 8


def test_a_prior_saves_measurements_though_the_offset_has_moved():
    earlier = gradless.minimize(parts, BOX, measurements=30)
    later = gradless.minimize(lambda x: parts(x) + 100, BOX, measurements=8, prior=earlier.history)
    assert (later.success, later.nfev, len(later.history.values)) == (True, 8, 16)
    assert later.x == pytest.approx(BEST, abs=1e-2)
    with pytest.raises(ValueError, match="prior has 2 variables, and this problem has 1"):
        gradless.minimize(parts, BOX[:1], prior=earlier.history)
    with pytest.raises(ValueError, match="2 agents, but the plant's replies make 1"):
        gradless.minimize(lambda x: x @ x, BOX, prior=earlier.history)


def paper(**keywords):
    costs = [lambda x: parts(x)[0], lambda x: parts(x)[1]]
    return gradless.minimize(costs, BOX, **{"method": "dppgd", "rounds": 20} | keywords)


def test_the_papers_method_goes_on_from_a_priors_iterates():
    earlier = paper(rounds=200).history
    later = paper(rounds=1, prior=earlier, options={"step": 1e-9})
    assert later.history.iterates[0].mean(axis=0) == pytest.approx(earlier.iterates[-1].mean(axis=0), abs=1e-6)


def test_a_callbacks_history_is_that_of_its_round_whenever_it_is_read():
    seen = []
    result = paper(callback=seen.append)
    assert result.history.points.shape == (80, 2)
    assert np.array_equal(result.history.estimates[-1], result.x_agents)
    assert np.array_equal(seen[4].history.values, result.history.values[:20])


def test_a_very_long_run_keeps_its_latest_rounds(monkeypatch):
    whole = paper().history
    monkeypatch.setattr(round_log, "MOST_BYTES", 10_000)
    latest = paper().history
    assert 0 < len(latest.values) < len(whole.values)
    assert np.array_equal(latest.values, whole.values[-len(latest.values) :])
    assert np.array_equal(latest.measured_in, whole.measured_in[-len(latest.values) :])


def test_a_result_pickles_and_is_made_as_before():
    result = paper()
    assert np.array_equal(pickle.loads(pickle.dumps(result)).history.values, result.history.values)
    assert dataclasses.replace(result, nit=0).history is result.history
    bare = gradless.Result(*[getattr(result, field.name) for field in dataclasses.fields(result)[:11]])
    assert (bare.gain, bare.gain_interval, bare.outputs, bare.history) == (None, None, {}, None)


def test_what_release_0_1_kept_in_gradless_api_is_still_found_there():
    from gradless.api import minimize

    assert minimize is gradless.minimize
    assert pickle.loads(b"cgradless.api\nResult\n.") is gradless.Result


@pytest.mark.parametrize("noise", [0, 1])
def test_a_plant_that_ignores_its_setpoints_shows_no_gain_and_the_message_asks_why(noise):
    random = np.random.default_rng(0)
    result = gradless.minimize(lambda x: 5 + noise * random.normal(), BOX, measurements=60)
    assert result.gain_interval[0] <= 0 <= result.gain_interval[1]
    assert "No gain was shown" in result.message
    assert "Do the setpoints reach the plant?" in result.message
    assert gradless.minimize(parts, BOX, measurements=30).message == "the budget is spent"


def test_the_papers_method_gives_no_gain():
    assert (paper().gain, paper().gain_interval) == (None, None)


def test_notes_in_a_reply_are_no_outputs():
    notes = {"solver": {"steps": 3}, "converged": np.True_, "log": "fine"}
    result = gradless.minimize(lambda x: {"cost": parts(x), "flow": x[0], **notes}, BOX, measurements=30)
    assert list(result.outputs) == ["flow"]


@pytest.mark.parametrize("seed", range(4))
def test_failures_at_random_are_retried_and_not_taken_for_the_failing_region(seed):
    random = np.random.default_rng(seed)
    plant = counted(lambda x: np.nan if x[0] > 1.2 or random.random() < 0.15 else parts(x))
    result = gradless.minimize(plant, BOX, measurements=120, seed=seed)
    assert (len(plant.points), result.success) == (120, True)
    assert result.gain == pytest.approx(1.25, abs=1e-3)


def test_limits_hold_for_every_separate_plant_that_gives_the_output():
    costs = [lambda x: {"cost": parts(x)[0], "t": x[0]}, lambda x: 0.0, lambda x: {"cost": parts(x)[1], "t": -2 * x[1]}]
    result = gradless.minimize(costs, BOX, measurements=60, limits={"t": (None, 0.5)})
    assert result.x == pytest.approx([0.5, -0.25], abs=0.02)
    assert result.outputs["t"] == pytest.approx([result.x[0], -2 * result.x[1]], abs=1e-3)
    assert (result.outputs["t"] <= 0.5).all()


def test_the_probe_radius_bounds_every_probe():
    history = gradless.minimize(lambda x: parts(x).sum(), BOX, measurements=60, probe_radius=0.2).history
    answers_before = np.vstack([np.zeros(2), history.estimates[:-1, 0]])
    assert np.abs(history.points - answers_before[history.measured_in]).max() <= 0.2 + 1e-9
    assert history.estimates[-1, 0] == pytest.approx(BEST, abs=0.02)


def test_a_prior_serves_within_changed_bounds():
    plant, earlier = counted(parts), gradless.minimize(parts, BOX, measurements=30)
    later = gradless.minimize(plant, [(-2, 0.5), (-3, 3)], measurements=12, prior=earlier.history)
    assert (len(plant.points), later.success) == (12, True)
    assert max(x[0] for x in plant.points) <= 0.5
    assert later.x == pytest.approx([0.5, -0.5], abs=1e-2)


def test_a_folder_of_release_0_1_is_a_prior():
    history = gradless.read_history(ROOT / "tests/system/stored/format-1-auto/out")
    costs = [make_function("nesterov", {"weight": weight}, 2).value for weight in (0.5, 1.5)]
    result, alone = (gradless.minimize(costs, [(-3, 3)] * 2, measurements=8, prior=prior) for prior in (history, None))
    assert (result.nfev, result.success, alone.success) == (8, True, False)
    assert result.fun <= np.bincount(history.probe, history.values).min() < alone.fun
