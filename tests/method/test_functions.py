import numpy as np
import pytest
from scipy.optimize import approx_fprime

from gradless_method.functions import FUNCTIONS, make_function, stacked
from gradless_schemas.errors import InputError


@pytest.mark.parametrize(("name", "value"), [("nesterov", 2 * 2 + 49 + 4), ("quadratic", 2 * 11), ("absolute", 2 * 5)])
def test_values_and_gradients(name, value):
    function, x = make_function(name, {"weight": 2}, 3), np.array([3.0, -2.0, -3.0])
    assert function.value(x if name == "nesterov" else np.array([3.0, -1, 1])) == value
    assert function.gradient(x) == pytest.approx(approx_fprime(x, function.value), abs=1e-5)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("args", [{"weight": "1"}, {"weight": [1, 2]}, {"weight": float("nan")}, {"wieght": 1}])
def test_bad_parameters_are_named(name, args):
    with pytest.raises(InputError, match=next(iter(args))):
        make_function(name, args, 3)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("variables", [1, 2, 9, 300])
def test_stacked_functions_keep_the_bits_of_each(name, variables):
    random = np.random.default_rng(0)
    functions = [make_function(name, {"weight": random.random()}, variables) for _ in range(5)]
    points = random.normal(size=(5, 2, variables))
    alone = [[function.value(x) for x in own] for function, own in zip(functions, points, strict=True)]
    assert stacked(functions).values(points).tolist() == alone
