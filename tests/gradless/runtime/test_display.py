"""What the terminal says of a result."""

import logging

import numpy as np
import pytest

from gradless.runtime import display, progress
from gradless.runtime.display import conclude
from gradless.runtime.progress import progress_bar
from gradless_method.steps import Summary
from gradless_method.telemetry import make_report
from gradless_schemas.errors import RunError
from gradless_schemas.meter import Meter, Output
from gradless_schemas.records import Gain
from support.processes import read_json
from support.recorded import open_record


def finish(folder, status="finished", mendable=False, **summary):
    """A run of one round, whose agent north has an output and no cost."""
    with open_record(folder, sensors=False) as record:
        record.note_agent("north", Meter(has_cost=False, outputs=[Output(name="heat", unit="K", upper=80.0)]), "")
        report = make_report(record.problem, 0, [], Summary(np.ones(2), np.ones(2), noise=0.5, **summary))
        record.add_round([report, report])
        return record.write_result(status, "why", mendable=mendable), record.header, folder, False


@pytest.mark.parametrize(
    ("low", "high", "said"),
    [
        (3.0, 5.0, "Gain over the start: 4 (95% interval 3 to 5)."),
        (-1.0, 1.0, "includes zero. Do the setpoints reach the plant?"),
        (0.0, 0.0, "No gain was shown"),
        (-5.0, -3.0, "worse than the start"),
    ],
)
def test_the_gain_is_given_with_its_interval(tmp_path, capsys, low, high, said):
    gain = {"estimate": (low + high) / 2, "low": low, "high": high}
    conclude(*finish(tmp_path, gain=Gain(**gain)))
    assert said in capsys.readouterr().out
    assert read_json(tmp_path / "result.json")["gain"] == gain


def test_outputs_are_shown_beside_their_limits_and_a_missing_gain_is_null(tmp_path, capsys):
    conclude(*finish(tmp_path, outputs=np.array([78.9])))
    text, result = capsys.readouterr().out, read_json(tmp_path / "result.json")
    assert "north: heat 78.9 K (at most 80)" in text
    assert "deviation): south 0.5\n" in text
    assert (result["gain"], result["agents"]["north"]["outputs"]) == (None, {"heat": 78.9})


def test_a_run_that_did_not_meet_its_limits_is_no_success(tmp_path, capsys):
    with pytest.raises(RunError, match="meets the limits"):
        conclude(*finish(tmp_path, outputs=np.array([91.0]), limits_met=False))
    text, result = capsys.readouterr().out, read_json(tmp_path / "result.json")
    assert "heat 91 K (NOT at most 80)" in text
    assert "same command" not in text
    assert (result["status"], result["limits_met"], result["resumable"]) == ("failed", False, False)


@pytest.mark.parametrize(
    ("status", "mendable", "goes_on"),
    [("finished", False, False), ("stopped", False, True), ("failed", False, False), ("failed", True, True)],
)
def test_the_same_command_is_promised_only_where_it_goes_on(tmp_path, capsys, status, mendable, goes_on):
    display.print_result(*finish(tmp_path, status, mendable)[:3])
    assert ("The same command goes on from here" in capsys.readouterr().out) == goes_on


def test_a_log_does_not_repeat_a_line_of_progress(monkeypatch):
    lines = []
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(logging.getLogger("gradless"), "info", lines.append)
    with progress_bar(9, as_json=True) as show:
        for rounds, remark in [(1, "paused"), (1, "paused"), (2, "")]:
            show(rounds, remark)
    assert lines == ["round 1 of 9, paused", "round 2 of 9"]
