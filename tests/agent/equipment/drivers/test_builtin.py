import numpy as np
import pytest

from gradless_agent.equipment.rig import Rig
from gradless_method.problem import Problem
from gradless_schemas.errors import InputError
from support.plants import make_rig, make_run, measure_once, point

FREE = {"u": {"lower": -9, "upper": 9}, "v": {"lower": -9, "upper": 9}}
NOISY = {"type": "builtin", "function": "quadratic", "noise": 0.5}


async def test_it_gives_the_papers_function_and_its_gradient():
    sensor = {"type": "builtin", "function": "nesterov", "args": {"weight": 0.5}}
    taken = await measure_once(sensor, FREE, at=(3, 2), method={"name": "d-dps"})
    assert (taken.value, list(taken.gradient)) == (0.5 * 2 + 9, [0.5 + 12, -6])


async def noise(numbers, name="a", seed=0, **changes):
    sensor = NOISY | changes
    run = make_run(sensor, FREE, seed=seed, agents={"a": {"sensor": sensor}, "b": {"sensor": sensor}})
    rig = Rig(run, Problem.from_run(run), name, None)
    return [(await rig.measure(point(0, 0), number)).value for number in numbers]


async def test_noise_depends_on_the_seed_the_agent_and_the_count_alone():
    first = await noise(range(400))
    assert await noise([7, 3, 7]) == [first[7], first[3], first[7]]
    assert not set(first) & {*await noise(range(400), "b"), *await noise(range(400), seed=1)}
    assert np.std(first) == pytest.approx(0.5, rel=0.15)
    assert np.std(await noise(range(400), samples=4)) == pytest.approx(0.25, rel=0.15)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"function": "paper"}, "sensor.function: .* they are: nesterov"),
        ({"args": {"centre": 1}}, "sensor.args: .* it has: center"),
        ({"args": {"center": [1, 2, 3]}}, "a list of 2 numbers"),
    ],
)
def test_mistakes_are_named(change, words):
    with pytest.raises(InputError, match=words):
        make_rig(NOISY | change)
