"""Finding the run that a run file stands for."""

import json

import pytest

from gradless.runtime.control import ask
from gradless.runtime.recent_runs import recent_folders, remember_run
from gradless_schemas.errors import InputError
from gradless_schemas.folders import FolderLock
from support.runs import Run


@pytest.mark.slow
@pytest.mark.parametrize("addresses", [False, True])
def test_a_run_file_stands_for_its_local_run_and_resume_says_how_to_go_on(tmp_path, processes, addresses):
    run = Run(tmp_path, processes, addresses=addresses)
    run.shut_gate()
    supervisor = run.start()
    run.wait_at_gate()
    assert "of 60" in processes.run("status", run.file)
    processes.run("stop", run.file)
    supervisor.finish()
    assert json.loads(processes.run("status", run.file, "--json"))["state"] == "stopped"
    assert f"`gradless run FILE --out {run.out}`" in processes.run("resume", run.file, status=1)


def test_of_two_live_runs_neither_is_guessed(tmp_path):
    locks = []
    for name in ("a", "b"):
        locks.append(FolderLock(tmp_path / name))
        (tmp_path / name / "run.json").touch()
        remember_run(tmp_path / "run.toml", tmp_path / name)
    with pytest.raises(InputError, match="running in several folders"):
        ask(tmp_path / "run.toml", "stop")
    for lock in locks:
        lock.release()


def test_a_folder_answers_only_to_the_file_that_it_was_last_used_for(tmp_path):
    for name in ("old.toml", "new.toml"):
        remember_run(tmp_path / name, tmp_path / "out")
    assert (recent_folders(tmp_path / "old.toml"), recent_folders(tmp_path / "new.toml")) == ([], [tmp_path / "out"])


def test_a_home_that_cannot_be_written_stops_no_run(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "file"))
    remember_run(tmp_path / "run.toml", tmp_path / "out")
    assert recent_folders(tmp_path / "run.toml") == []


def test_version(processes):
    import gradless

    assert processes.run("--version") == f"gradless {gradless.__version__}\n"
