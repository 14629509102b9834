import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gradless_agent.equipment.axis import Axis
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_schemas.sensors.common import Setpoint
from gradless_schemas.space import Variable

numbers = st.integers(-30_000, 30_000).map(lambda n: n / 1000)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    bounds=st.tuples(numbers, numbers).map(sorted),
    format=st.sampled_from(["int16", "int32", "float32", "float64"]),
    scale=st.sampled_from([1, 0.1, 0.01, -0.01, 0.003, 1 / 3]),
    offset=st.sampled_from([0, 4, -0.7]),
    resolution=st.sampled_from([None, None, 0.1, 1]),
    max_step=st.sampled_from([1, 1.1, 7.77]),
    ends=st.tuples(st.floats(-40, 40), st.floats(-40, 40)),
)
def test_a_ramp_arrives_and_the_device_never_holds_a_value_out_of_bounds(
    bounds, format, scale, offset, resolution, max_step, ends
):
    variable = Variable(lower=bounds[0], upper=bounds[1], resolution=resolution, max_step=max_step)
    try:
        axis = Axis("x", variable, Wiring(Setpoint(scale=scale, offset=offset), format))
    except ValueError:
        assume(False)
    here, target = (axis.snap(end) for end in ends)
    # Working out number * scale rounds too, unless the scale is 1.
    slack = 0 if (scale, offset) == (1, 0) else 1e-13
    for _ in range(130):
        step = axis.snap(target, here)
        number = axis.encode(step)
        held = float(np.float32(number)) if format == "float32" else round(number) if "int" in format else number
        assert bounds[0] <= step <= bounds[1]
        assert bounds[0] - slack <= held * scale + offset <= bounds[1] + slack
        assert abs(held * scale + offset - step) < (1e-5 if format == "float32" else 1e-12)
        assert abs(step - here) <= max_step + (1e-13 if resolution or "int" in format else 0)
        if (here := step) == target:
            break
    assert here == target


def test_rounding_goes_inward_at_a_bound():
    axis = Axis("x", Variable(lower=0.04, upper=0.3), Wiring(Setpoint(scale=0.1), "int16"))
    assert [axis.snap(value) for value in (0.04, 0.14, 0.3, 5)] == [0.1, 0.1, 0.3, 0.3]
    assert axis.encode(0.3) == 3
