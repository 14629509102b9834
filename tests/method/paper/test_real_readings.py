"""What dppgd does with readings that the paper does not foresee."""

import numpy as np
import pytest

import gradless


def minimize(spoil, rounds=300, **options):
    costs = [lambda x, c=c: spoil(((x - c) ** 2).sum()) for c in ([1, 0], [0, 2], [2, 1])]
    return gradless.minimize(costs, [(-5, 5)] * 2, [-4, 4], rounds=rounds, method="dppgd", options=options)


def noisy(sigma):
    random = np.random.default_rng(0)
    return lambda value: value + sigma * random.standard_normal()


def test_exact_readings_give_no_warning():
    assert minimize(float, 1000).warnings == ()


@pytest.mark.parametrize(
    ("spoil", "cause"), [(noisy(0.01), "noise swamps"), (lambda v: round(v, 1), "rounding swamps")]
)
def test_swamped_probes_give_a_warning_that_names_auto(spoil, cause):
    with pytest.warns(RuntimeWarning, match=f'{cause}.*"auto"'):
        assert cause in minimize(spoil).warnings[0]


def test_a_floor_and_the_recent_average_cope_with_noise():
    with pytest.warns(RuntimeWarning):
        plain = minimize(noisy(0.01), 600)
    mended = minimize(noisy(0.01), 600, beta_floor=0.1, average="recent")
    assert mended.warnings == ()
    assert np.linalg.norm(mended.x - 1) < 0.1 < np.linalg.norm(plain.x - 1)


@pytest.mark.parametrize("method", ["dppgd", "rgf-push"])
def test_divergence_ends_the_run_with_its_cause(method):
    costs = [lambda x: 10 * ((x - 1) ** 2).sum()] * 3
    result = gradless.minimize(costs, x0=np.zeros(20), rounds=500, method=method)
    assert not result.success
    assert result.nit < 100
    assert "diverged" in result.message
    assert "method.step" in result.message


def test_a_long_journey_is_not_divergence():
    options = {"step": 1e4, "average": "recent", "beta_floor": 1.0}
    result = gradless.minimize([lambda x: abs(x[0] - 1e5)], x0=[0], rounds=1000, method="dppgd", options=options)
    assert result.success
    assert result.x == pytest.approx([1e5], rel=0.01)
