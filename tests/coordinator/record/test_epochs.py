"""Epochs in the run folder."""

import json

import numpy as np
import pytest

from gradless_coordinator.record import writer
from gradless_coordinator.record.reader import read_header, read_rounds
from gradless_method.auto import Auto
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.limits import MAX_PRIOR_READINGS
from gradless_schemas.meter import Meter
from gradless_schemas.packing import to_array
from gradless_schemas.records import ABORTED, ABSENT, GOOD
from support.recorded import fill, open_record, read_at
from support.runs import contents


@pytest.fixture
def revised(monkeypatch):
    return lambda: monkeypatch.setattr(Auto, "revision", Auto.revision + 1)


def test_leftovers_become_a_closing_round_that_counts_and_keeps_the_answer(tmp_path):
    with open_record(tmp_path) as record:
        fill(record, 3)
        answer = record.write_result().x
        assert not record.has_priors
        closing = record.begin_epoch([[read_at(7, 1), read_at(8, 2)], [read_at(7, 3)]])
        assert (closing.round, closing.closing) == (3, True)
        assert record.origin[:2] == record.method.origin[:2] == (4, 8)
        assert (record.epoch.number, record.measurements, record.has_priors) == (1, [8, 7], True)
        assert record.write_result().x == answer
        north, south = record.prior(0), record.prior(1)
        assert to_array(north.points)[-4:].tolist() == [7, 1, 8, 1]
        assert (to_array(north.values)[-2:].tolist(), south.statuses[-2:]) == ([1, 2], bytes([GOOD, ABSENT]))
        assert record.begin_epoch([[read_at(7, 1)], []], closes=0) is None
        assert (record.rounds, record.epoch.number) == (4, 1)
        fill(record, 2)
    with open_record(tmp_path) as record:
        assert (record.prior(0), record.prior(1), record.epoch_due) == (north, south, None)


def test_an_abort_on_the_way_is_not_mixed_with_the_others_readings_of_the_probe(tmp_path):
    with open_record(tmp_path) as record:
        record.begin_epoch([[read_at(9, 1)], [Measurement(np.array([4.0, 1.0]), np.nan, status=ABORTED)]])
        prior = record.prior(1)
    assert (to_array(prior.points).tolist(), prior.statuses) == ([9, 1, 4, 1], bytes([ABSENT, ABORTED]))


def test_a_kill_after_the_closing_round_opens_in_the_next_epoch(tmp_path, monkeypatch):
    with open_record(tmp_path) as record:
        fill(record, 2)
        record.require_epoch("an abort")
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr(writer, "replace_file", lambda *_: exit())
            record.begin_epoch([[read_at(7, 1)], []])
    assert len(read_header(tmp_path).epochs) == 1
    for _ in range(2):
        with open_record(tmp_path) as record:
            record.begin_epoch([[read_at(7, 1)], []], closes=0)
            assert (record.epoch.number, record.epoch.reason, record.epoch_due) == (1, "an abort", None)
            assert (record.rounds, record.measurements) == (3, [5, 4])


def test_a_required_epoch_outlasts_a_restart(tmp_path):
    with open_record(tmp_path) as record:
        fill(record, 1)
        record.require_epoch("north has rejoined")
    with open_record(tmp_path) as record:
        assert record.epoch_due == "north has rejoined"
        assert record.begin_epoch([[], []]) is None
        assert (record.rounds, record.epoch.round, record.epoch_due) == (1, 1, None)


def test_a_revised_method_begins_an_epoch_only_where_budget_is_left(tmp_path, revised):
    for name, rounds in (("finished", 5), ("stopped", 4)):
        with open_record(tmp_path / name, rounds=5) as record:
            fill(record, rounds)
    revised()
    with open_record(tmp_path / "stopped", rounds=5) as record:
        assert "revised" in record.epoch_due
    with open_record(tmp_path / "finished", rounds=6) as record:
        assert record.epoch_due
        assert not record.complete
    with open_record(tmp_path / "finished", rounds=5) as record:
        record.require_epoch("north has rejoined")
        assert (record.complete, record.epoch_due) == (True, None)


@pytest.mark.parametrize("plans", [False, True])
def test_a_raised_budget_begins_an_epoch_if_the_method_plans_by_it(tmp_path, monkeypatch, plans):
    monkeypatch.setattr(Auto, "plans_by_budget", plans)
    with open_record(tmp_path, rounds=3) as record:
        fill(record, 3)
    with open_record(tmp_path, rounds=9) as record:
        assert record.epoch_due == ("the budget has changed" if plans else None)
        if plans:
            record.begin_epoch([[], []])
        assert (record.header.total_rounds, record.epoch.rounds) == (9, 9)


def test_a_new_probe_radius_is_taken_up_in_an_epoch(tmp_path):
    with open_record(tmp_path) as record:
        fill(record, 1)
    with open_record(tmp_path, flow={"probe_radius": 1.0}) as record:
        assert "probe_radius" in record.epoch_due


def test_a_prior_is_bounded_and_keeps_the_first_and_the_latest_readings(tmp_path):
    with open_record(tmp_path, rounds=1000) as record:
        fill(record, 700)
        record.begin_epoch([[], []])
        values = to_array(record.prior(0).values)
    assert (len(values), values[0], values[-1]) == (MAX_PRIOR_READINGS, 0, 1399)


def test_the_papers_methods_begin_from_the_last_iterates_alone(tmp_path):
    with open_record(tmp_path, method={"name": "dppgd"}) as record:
        fill(record, 3)
        for _ in range(3):
            record.begin_epoch([[read_at(7, 1)], []])
        prior = record.prior(1)
    assert (prior.points, to_array(prior.iterate).tolist()) == (b"", [3, 2])


def test_the_coordinator_remembers_the_sensors_that_agents_tell_it_of(tmp_path):
    with open_record(tmp_path, sensors=False) as record:
        record.note_agent("north", Meter(), "broken")
        record.note_agent("north", Meter(), "mended")
        fill(record, 1)
    with open_record(tmp_path, sensors=False) as record, pytest.raises(InputError, match="the sensor of north"):
        record.note_agent("north", Meter(), "another")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"flow": {"upper": 12.0}}, "variables.flow.upper was 10, is 12."),
        ({"flow": {"start": 2.5}}, "variables.flow.start was not given, is 2.5."),
        ({"flow": {"spacing": "log"}}, 'variables.flow.spacing was not given, is "log".'),
        ({"goal": "maximize"}, 'goal was "minimize", is "maximize".'),
        ({"method": {"name": "dppgd"}}, 'method.name was "auto", is "dppgd".'),
        ({"agents": {"north": 1.0}}, 'the list of agents was ["north", "south"], is ["north"].'),
        ({"agents": {"north": 1.0, "south": 3.0}}, "agents.south.sensor.args.weight was 2, is 3."),
        ({"order": ["speed", "flow"]}, 'the list of variables was ["flow", "speed"], is ["speed", "flow"].'),
        (
            {"constraints": [{"type": "ball", "radius": 9.0}]},
            'constraints[0].type was not given, is "ball"; constraints[0].radius was not given, is 9.',
        ),
    ],
)
def test_a_changed_problem_is_refused_by_key_and_nothing_is_written(tmp_path, changes, said):
    with open_record(tmp_path) as record:
        fill(record, 1)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--from") as refusal, open_record(tmp_path, **changes):
        pass
    assert f": {said} Undo" in str(refusal.value)
    assert contents(tmp_path) == before


def test_saying_that_plants_are_separate_changes_nothing(tmp_path):
    with open_record(tmp_path) as record:
        fill(record, 1)
    with open_record(tmp_path, plant="separate") as record:
        assert (record.rounds, record.epoch_due) == (1, None)


def test_a_later_format_is_refused(tmp_path):
    with open_record(tmp_path) as record:
        fill(record, 1)
    (tmp_path / "run.json").write_text(json.dumps(record.header.model_dump(mode="json") | {"format": 3}))
    with pytest.raises(InputError, match="has format 3"), open_record(tmp_path):
        pass
    assert len(list(read_rounds(tmp_path))) == 1
