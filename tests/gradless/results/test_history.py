from dataclasses import replace

import numpy as np
import pytest

from gradless.results.history import priors_of, read_history
from gradless_schemas.framelog import frame
from gradless_schemas.packing import to_array
from support.recorded import BEGAN, Recorded, fill, open_record, read_at, with_outputs


def test_the_arrays_hold_every_round_and_measurement(tmp_path):
    run = Recorded(tmp_path).add_rounds(2)
    run.readings = 1
    run.add_rounds(1, cost=4.0)
    history = read_history(str(tmp_path))
    assert (history.agents, history.variables) == (("north", "south", "east"), ("flow", "speed"))
    assert history.time.tolist() == [BEGAN, BEGAN + 1, BEGAN + 2]
    np.testing.assert_array_equal(history.estimates, [[run.estimate(r, a) for a in range(3)] for r in range(3)])
    np.testing.assert_array_equal(history.iterates, -history.estimates)
    np.testing.assert_array_equal(history.estimated_cost, [np.nan, np.nan, 4])
    assert history.measured_in.tolist() == [0] * 6 + [1] * 6 + [2] * 3
    south = history.measured_by == 1
    assert history.values[south].tolist() == [1, 2, 2, 3, 3]
    assert history.points[south][:4].tolist() == [[1, 2], [2, 3], [0.5, 1.5], [1.5, 2.5]]


def test_a_run_with_no_rounds_has_empty_arrays_of_the_right_shape(tmp_path):
    history = read_history(Recorded(tmp_path).folder)
    assert (history.estimates.shape, history.points.shape, history.measured_by.shape) == ((0, 3, 2), (0, 2), (0,))


def test_a_round_that_is_half_written_is_left_out(tmp_path):
    path = Recorded(tmp_path).add_rounds(3).folder / "history.bin"
    path.write_bytes(path.read_bytes()[:-10])
    assert len(read_history(tmp_path).time) == 2


def test_what_is_not_a_sound_run_raises_value_error(tmp_path):
    with pytest.raises(ValueError, match="holds no run"):
        read_history(tmp_path)
    Recorded(tmp_path).add_rounds(2)
    Recorded(tmp_path, variables=["one"])
    with pytest.raises(ValueError, match="belongs to another run"):
        read_history(tmp_path)
    (tmp_path / "history.bin").write_bytes(frame(b"not a round"))
    with pytest.raises(ValueError, match=r"history\.bin is damaged"):
        read_history(tmp_path)


def test_outputs_and_statuses_are_by_measurement_and_what_was_not_read_is_nan(tmp_path):
    history = read_history(with_outputs(tmp_path))
    assert history.statuses.tolist() == ["good", "failed", "good", "aborted"]
    assert history.probe.tolist() == [0, 1, 0, 2]
    np.testing.assert_array_equal(history.values, [0, np.nan, np.nan, np.nan])
    np.testing.assert_equal(history.outputs, {"heat": [70, np.nan, 6, np.nan], "level": [np.nan, np.nan, 5, np.nan]})


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_history_gives_the_priors_that_its_folder_gives(tmp_path, by_hand):
    with open_record(tmp_path / "old") as record:
        fill(record, 3)
        record.begin_epoch([[read_at(7, 1)], []])
    history = read_history(tmp_path / "old")
    if by_hand:
        history = replace(history, probe=history.probe[:0], statuses=history.statuses[:0])
    changes = {"agents": {"south": 2.0, "east": 1.0, "north": 1.0}, "order": ["speed", "flow"]}
    with open_record(tmp_path / "new", tmp_path / "old", **changes) as record:
        priors = priors_of(history, record.problem)
        assert priors == [record.prior(agent) for agent in range(3)]
    assert to_array(priors[2].values).tolist() == [0, 1, 2, 3, 4, 5, 1]


def test_a_history_of_another_shape_is_refused_as_a_prior(tmp_path):
    with open_record(tmp_path / "new", agents={"a": 1.0, "b": 1.0}) as record:
        with pytest.raises(ValueError, match="3 agents, and this problem has 2"):
            priors_of(read_history(Recorded(tmp_path).folder), record.problem)
        with pytest.raises(ValueError, match="1 variables, and this problem has 2"):
            priors_of(read_history(Recorded(tmp_path, variables=["x"]).folder), record.problem)
