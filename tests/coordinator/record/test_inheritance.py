"""What --from takes over."""

import shutil

import pytest

from gradless_coordinator.record.reader import read_events, read_header
from gradless_schemas.errors import InputError
from gradless_schemas.meter import Meter
from gradless_schemas.packing import to_array
from gradless_schemas.records import ABSENT
from support.recorded import fill, open_record
from support.runs import contents


@pytest.fixture
def old(tmp_path):
    with open_record(tmp_path / "old") as record:
        fill(record, 3)
    (tmp_path / "old/lock").unlink()
    return tmp_path / "old"


def reuse_of(folder):
    return [event.text for event in read_events(folder) if event.kind == "reused"]


def test_only_agents_with_the_same_cost_keep_their_readings(tmp_path, old):
    before = contents(old)
    changes = {"agents": {"east": 1.0, "south": 2.0, "north": 5.0}, "order": ["speed", "flow"], "flow": {"upper": 4.0}}
    with open_record(tmp_path / "new", old, **changes) as record:
        east, south, north = map(record.prior, range(3))
        assert (record.has_priors, record.origin[:2], record.measurements) == (True, (0, 0), [0, 0, 0])
        assert record.write_result().reused == {"east": 0, "south": 6, "north": 0}
    assert to_array(south.points).reshape(-1, 2).tolist() == [[1, row / 200] for row in range(6)]
    assert (to_array(south.values).tolist(), south.eras) == ([100 + row for row in range(6)], [1] * 6)
    assert east.statuses == north.statuses == bytes([ABSENT] * 6)
    assert [to_array(prior.iterate).tolist() for prior in (south, north)] == [[2, 3], [1, 3]]
    assert reuse_of(tmp_path / "new") == [
        f"reused 6 readings from {old}: 6 of south. None of east (it is new); north (its cost is defined differently)"
    ]
    assert contents(old) == before


@pytest.mark.parametrize("rounds", [0, 2])
def test_the_same_command_resumes_and_the_old_folder_is_not_needed_again(tmp_path, old, rounds):
    with open_record(tmp_path / "new", old) as record:
        prior = record.prior(0)
        fill(record, rounds)
    for source in (old, old, None):
        with open_record(tmp_path / "new", source) as record:
            assert (record.prior(0), record.rounds) == (prior, rounds)
        shutil.rmtree(old, ignore_errors=True)


def test_a_chain_keeps_each_runs_readings_apart_by_era(tmp_path, old):
    with open_record(tmp_path / "second", old, agents={"north": 1.0, "south": 7.0}) as record:
        fill(record, 1)
    shutil.rmtree(old)
    with open_record(tmp_path / "third", tmp_path / "second", agents={"north": 1.0, "south": 7.0}) as record:
        fill(record, 1)
        record.begin_epoch([[], []])
        assert record.prior(0).eras == [2] * 6 + [1] * 2 + [0] * 2
        assert record.prior(1).statuses == bytes([ABSENT] * 6 + [0] * 4)


def test_priors_wait_for_every_agents_sensor(tmp_path, old):
    sensors = read_header(old).sensors
    with open_record(tmp_path / "new", old, sensors=False) as record:
        record.note_agent("north", Meter(), sensors["north"])
        assert not record.priors_ready
        assert not reuse_of(tmp_path / "new")
        record.note_agent("south", Meter(), "another")
        assert record.priors_ready
        assert record.header.source.reused == {"north": 6, "south": 0}


def test_a_reversed_goal_keeps_the_readings_but_not_the_answer(tmp_path, old):
    with open_record(tmp_path / "new", old, goal="maximize") as record:
        prior = record.prior(0)
    assert to_array(prior.values).tolist() == list(range(6))
    assert to_array(prior.estimate).tolist() == record.header.start


def test_readings_of_the_papers_methods_are_each_at_a_point_of_their_own(tmp_path):
    with open_record(tmp_path / "old", method={"name": "dppgd"}) as record:
        fill(record, 1)
    with open_record(tmp_path / "new", tmp_path / "old") as record:
        assert record.prior(1).statuses == bytes([ABSENT, ABSENT, 0, 0])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"order": ["flow"]}, "the run file has no variable speed"),
        ({"order": ["flow", "speed", "tilt"]}, "it has no variable tilt"),
        ({"flow": {"unit": "m3/h"}}, "variables.flow.unit was l/s, is m3/h"),
    ],
)
def test_other_variables_are_refused_before_a_folder_is_made(tmp_path, old, changes, said):
    with pytest.raises(InputError, match=said), open_record(tmp_path / "new", old, **changes):
        pass
    assert not (tmp_path / "new").exists()


def test_a_source_that_cannot_serve_is_refused(tmp_path, old):
    with open_record(tmp_path / "other") as record, open_record(tmp_path / "empty"):
        fill(record, 1)
    for out, source, said in [
        ("old", "old", "both name"),
        ("new", "nowhere", "holds no run"),
        ("new", "empty", "no readings yet"),
        ("other", "old", "did not begin from"),
    ]:
        with pytest.raises(InputError, match=said), open_record(tmp_path / out, tmp_path / source):
            pass


def test_a_damaged_copy_is_refused_on_opening(tmp_path, old):
    with open_record(tmp_path / "new", old) as record:
        fill(record, 1)
    (tmp_path / "new/inherited.bin").write_bytes(b"")
    with pytest.raises(InputError, match=r"inherited\.bin is damaged"), open_record(tmp_path / "new"):
        pass
