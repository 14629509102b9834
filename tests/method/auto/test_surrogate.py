import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from gradless_method.auto.search.fitting import Sample, fit
from gradless_method.auto.search.surrogate import Sizes

Z = np.random.default_rng(0).normal(size=(60, 3))
AGES = np.linspace(15, 0.25, 60)


def fitted(values, sigma=0.0, drift=0.0):
    everyone = np.ones(len(Z), dtype=bool)
    sample, sizes = Sample(Z, values, np.full(len(Z), sigma**2), AGES, everyone, AGES < 1.1), Sizes(0.1, 0.1, drift)
    for _ in range(4):
        result = fit(sample, np.zeros((3, 3)), sizes, np.array([1.8, 0.8, 0.4]))
        sizes = result.sizes
    return result


def bowl(z):
    return (z * z) @ [1, 2, 3] + z[:, 0] * z[:, 1] - z[:, 2]


def test_it_recovers_a_quadratic():
    gradient, hessian = fitted(bowl(Z)).model.derivatives(np.zeros(3))
    assert_allclose(gradient, [0, 0, -1], atol=1e-5)
    assert_allclose(hessian, [[2, 1, 0], [1, 4, 0], [0, 0, 6]], atol=1e-4)


def test_it_tells_a_bend_from_a_kink():
    bend, kink = fitted(bowl(Z) + Z[:, 0] ** 2 * Z[:, 1]).sizes, fitted(bowl(Z) + np.abs(Z[:, 0])).sizes
    assert bend.bend > 10 * bend.rough and kink.rough > 2 * kink.bend


def test_derivatives_are_those_of_the_values():
    model, z = fitted(bowl(Z) + np.abs(Z[:, 0]) + Z[:, 1] ** 3).model, np.array([0.3, -0.2, 0.5])
    gradient, hessian = model.derivatives(z)
    assert_allclose(gradient, optimize.approx_fprime(z, lambda z: model.values(z[None])[0], 1e-6), atol=1e-4)
    assert_allclose(hessian, optimize.approx_fprime(z, lambda z: model.derivatives(z)[0], 1e-6), atol=1e-4)


def test_its_doubts_match_its_errors():
    random = np.random.default_rng(1)
    model, others = fitted(bowl(Z) + 0.1 * random.normal(size=60), sigma=0.1).model, random.normal(size=(200, 3))
    assert 0.3 < np.std((model.values(others) - bowl(others)) / model.doubts(others)) < 1.5


def test_it_names_the_wild_readings():
    values = bowl(Z) + 0.01 * np.random.default_rng(1).normal(size=60)
    values[[7, 58]] += [3, -400]
    assert fitted(values, sigma=0.01).wild == [58, 7]


def test_it_finds_the_drift():
    assert fitted(bowl(Z) - 0.2 * AGES, sigma=0.01, drift=0.01).drift == pytest.approx(0.2, rel=0.05)
