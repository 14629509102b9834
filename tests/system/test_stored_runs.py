"""Runs that an earlier gradless stored still open and resume."""

import contextlib
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import gradless
from gradless.loading import load_method, load_run
from gradless.results.export import export_run
from gradless.results.report import write_report
from gradless_coordinator.record import writer
from gradless_coordinator.record.reader import read_header, read_result
from gradless_coordinator.record.writer import RunRecord, stored_tuning
from gradless_schemas.records import RUN_FORMAT
from support.processes import free_port
from support.runs import contents, history_bits

STORED = Path(__file__).with_name("stored")
NAMES = sorted(file.parent.name for file in STORED.glob("*/run.toml"))
# The readings of north and south: in the record, and with those that only their journals hold.
READINGS = {
    "format-1-auto": ([30, 30], [30, 30]),
    "format-1-dppgd": ([16, 16], [16, 16]),
    "format-1-killed-auto": ([14, 14], [14, 18]),
    "format-1-killed-dppgd": ([6, 6], [7, 8]),
    "format-1-killed-ramping": ([10, 10], [11, 14]),
    "format-1-simulated-finished": ([30, 30], [30, 30]),
    "format-1-simulated-killed": ([10, 10], [10, 10]),
    "format-2-killed-auto": ([14, 14], [14, 18]),
    "format-2-killed-shared": ([14, 14], [14, 14]),
}


class Copy:
    def __init__(self, name, folder, processes=None):
        shutil.copytree(STORED / name, folder, dirs_exist_ok=True)
        self.folder, self.file, self.out, self.processes = folder, folder / "run.toml", folder / "out", processes
        self.settings = tomllib.loads(self.file.read_text())
        self.command = "simulate" if read_header(self.out).simulated else "run"
        self.stored_bits = history_bits(self.out)

    def change(self, **settings):
        self.file.write_text(tomli_w.dumps(self.settings | settings))

    def go_on(self):
        output = self.processes.run(self.command, self.file, "--out", self.out)
        self.assert_whole()
        return output

    def assert_whole(self):
        assert (read_result(self.out).status, read_header(self.out).format) == ("finished", RUN_FORMAT)
        assert history_bits(self.out)[: len(self.stored_bits)] == self.stored_bits

    def applied(self, agent):
        return np.loadtxt(self.folder / f"applied-{agent}.txt")

    def open_record(self, out=None, source=None):
        loaded, out = load_run(self.file), out or self.out
        method = load_method(loaded, stored_tuning(out, loaded.run, loaded.problem))
        return RunRecord(out, loaded.run, method, simulated=self.command == "simulate", from_folder=source)


def test_every_format_has_a_stored_run():
    assert {read_header(STORED / name / "out").format for name in NAMES} == set(range(1, RUN_FORMAT + 1))


@pytest.mark.parametrize("name", NAMES)
def test_it_is_read_whole_and_reading_changes_nothing(tmp_path, name):
    run = Copy(name, tmp_path / "run")
    before = contents(run.out)
    assert np.bincount(gradless.read_history(run.out).measured_by).tolist() == READINGS[name][0]
    measurements = export_run(run.out, tmp_path / "export")[0].read_text("utf-8-sig").splitlines()
    assert len(measurements) == 1 + sum(READINGS[name][0])
    run.change(method={"name": "auto"})
    record = run.open_record(tmp_path / "new", run.out)
    record.close()
    assert list(record.header.source.reused.values()) == READINGS[name][1]
    assert contents(run.out) == before
    assert "north" in write_report(run.out).read_text("utf-8")


@pytest.mark.parametrize("writes", range(3))
def test_a_kill_during_the_migration_loses_nothing(tmp_path, monkeypatch, writes):
    run, replace_file, left = Copy("format-1-killed-auto", tmp_path), writer.replace_file, iter(range(writes))

    def dying(path, data):
        if next(left, None) is None:
            path.with_name(path.name + ".new").write_bytes(data[:50])
            raise SystemExit
        replace_file(path, data)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(writer, "replace_file", dying)
        with contextlib.closing(run.open_record()) as record:
            record.write_result()
    with contextlib.closing(run.open_record()) as record:
        assert (record.measurements, record.header.run) == (
            [14, 14],
            read_header(STORED / "format-1-killed-auto/out").run,
        )
    assert history_bits(run.out) == run.stored_bits


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1-auto", "format-1-simulated-finished"])
def test_a_finished_run_stays_finished_until_its_budget_is_raised(tmp_path, processes, name):
    run = Copy(name, tmp_path, processes)
    before, logs = read_result(run.out), {path: path.read_bytes() for path in tmp_path.glob("applied-*")}
    run.go_on()
    after = read_result(run.out)
    assert (after.x, after.agents, after.message, after.gain) == (before.x, before.agents, before.message, None)
    assert {path: path.read_bytes() for path in logs} == logs
    budget = "rounds" if "rounds" in run.settings else "measurements"
    run.change(**{budget: 2 * run.settings[budget], "pace": 0})
    run.go_on()
    assert read_result(run.out).rounds > before.rounds


@pytest.mark.parametrize("name", ["format-1-dppgd", pytest.param("format-1-killed-dppgd", marks=pytest.mark.slow)])
def test_the_papers_method_goes_on_as_an_unbroken_run_would(tmp_path, processes, name):
    run = Copy(name, tmp_path, processes)
    # North resumes from its checkpoint, where there is one, and south from its journal alone.
    (run.out / "agents/south/checkpoint.bin").unlink(missing_ok=True)
    run.change(rounds=16, pace=0)
    assert "Finished after 16 rounds" in run.go_on()

    # The stored rounds come from another machine's arithmetic, so the last digits may differ.
    processes.run("simulate", run.file, "--out", tmp_path / "unbroken")
    unbroken = gradless.read_history(tmp_path / "unbroken")
    assert gradless.read_history(run.out).estimates == pytest.approx(unbroken.estimates, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "separately"),
    [("format-1-killed-auto", False), ("format-1-killed-auto", True), ("format-2-killed-auto", False)],
)
def test_no_reading_of_a_killed_run_is_lost_or_taken_again(tmp_path, processes, name, separately):
    run = Copy(name, tmp_path, processes)
    if separately:
        agents = {
            name: agent | {"address": f"127.0.0.1:{free_port()}"} for name, agent in run.settings["agents"].items()
        }
        run.change(network={"coordinator": f"127.0.0.1:{free_port()}"}, agents=agents)
        started = [processes.start("agent", run.file, "--name", n, "--state", run.out / "agents" / n) for n in agents]
        for process in [processes.start("coordinator", run.file, "--out", run.out), *started]:
            process.finish()
        run.assert_whole()
    else:
        run.go_on()
    history = gradless.read_history(run.out)
    north, south = (history.points[history.measured_by == agent] for agent in range(2))
    np.testing.assert_array_equal(north, np.delete(run.applied(0), 14, axis=0))  # the call that never returned
    np.testing.assert_array_equal(south, run.applied(1))
    assert len(north) <= len(south) <= 50
    assert list(read_result(run.out).x.values()) == pytest.approx([0.5, 1], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1-killed-ramping", "format-1-simulated-killed"])
def test_the_ramp_still_knows_where_the_equipment_is(tmp_path, processes, name):
    run = Copy(name, tmp_path, processes)
    run.go_on()
    for agent in range(2):
        assert np.abs(np.diff(run.applied(agent), axis=0)).max() <= 1 + 1e-9
        assert run.applied(agent)[-1].tolist() == list(read_result(run.out).x.values())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1-killed-ramping", "format-1-simulated-killed"])
def test_a_run_that_begins_from_it_ramps_from_where_it_left_the_equipment(tmp_path, processes, name):
    run = Copy(name, tmp_path, processes)
    run.change(measurements=12, seed=2)
    processes.run(run.command, run.file, "--out", tmp_path / "new", "--from", run.out)
    for agent in range(2):
        assert np.abs(np.diff(run.applied(agent), axis=0)).max() <= 1 + 1e-9


@pytest.mark.slow
def test_a_killed_run_of_a_shared_plant_goes_on_to_its_limit(tmp_path, processes):
    run = Copy("format-2-killed-shared", tmp_path, processes)
    run.go_on()
    assert list(read_result(run.out).x.values()) == pytest.approx([0.5, 0.5], abs=0.05)
    assert np.bincount(gradless.read_history(run.out).measured_by).tolist() == [50, 50]
