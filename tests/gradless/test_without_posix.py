"""What is promised to work with no POSIX-only module or call. See support/without_posix.py for what is hidden."""

import signal
import sys
from pathlib import Path

import pytest
import tomli_w

from gradless_schemas.errors import InputError
from gradless_schemas.folders import FolderLock, replace_file
from support.processes import read_json, wait_until
from support.runs import history_bits
from support.without_posix import COMMAND

PLANT = """
import pathlib, time

def cost(x, site):
    while pathlib.Path("gate").exists():
        pathlib.Path("waiting").touch()
        time.sleep(0.01)
    return (x[0] - site) ** 2
"""


@pytest.fixture
def gradless(processes, tmp_path):
    return lambda *arguments: processes.spawn([*COMMAND, "-m", "gradless", *arguments], cwd=tmp_path)


def write_run(folder, rounds, **sensor):
    (folder / "plant.py").write_text(PLANT)
    sensors = [sensor or {"type": "python", "function": "plant.py:cost", "args": {"site": site}} for site in (1, 3)]
    run = {
        "rounds": rounds,
        "variables": {"ϑ": {"lower": 0, "upper": 5, "unit": "°C", "max_step": 2}},
        "method": {"name": "dppgd"},
        "agents": {name: {"sensor": sensor} for name, sensor in zip(("north", "süd"), sensors, strict=True)},
    }
    (folder / "run.toml").write_text(tomli_w.dumps(run))


@pytest.mark.slow
def test_minimize(processes):
    code = "import gradless; print(gradless.minimize([lambda x: (x[0] - 2) ** 2] * 2, [(0, 5)], measurements=30).x[0])"
    assert float(processes.spawn([*COMMAND, "-c", code]).finish()) == pytest.approx(2, abs=0.01)


@pytest.mark.slow
def test_a_run_is_simulated_interrupted_continued_and_read(gradless, processes, tmp_path):
    write_run(tmp_path, 20)
    gradless("simulate", "run.toml", "--out", "out").finish()

    write_run(tmp_path, 40)
    with (tmp_path / "out/history.bin").open("ab") as history:
        history.write(b"torn\n")
    (tmp_path / "gate").touch()
    interrupted = gradless("simulate", "run.toml", "--out", "out")
    wait_until(lambda: (tmp_path / "waiting").exists() or interrupted.poll() is not None)
    assert "in use by another" in gradless("simulate", "run.toml", "--out", "out").finish(2)
    interrupted.send_signal(signal.SIGINT)
    (tmp_path / "gate").unlink()
    assert "stopped by SIGINT" in interrupted.finish()

    gradless("simulate", "run.toml", "--out", "out").finish()
    processes.run("simulate", "run.toml", "--out", "posix", cwd=tmp_path)
    assert history_bits(tmp_path / "out") == history_bits(tmp_path / "posix")
    assert (tmp_path / "out/history.torn").read_bytes() == b"torn\n"
    gradless("report", "out").finish()
    assert "süd" in (tmp_path / "out/report.html").read_text()
    gradless("export", "out").finish()
    assert "ϑ" in (tmp_path / "out/export/measurements.csv").read_text()


@pytest.mark.slow
def test_check_with_a_probe(gradless, tmp_path):
    write_run(tmp_path, 1)
    assert "noise" in gradless("check", "run.toml", "--probe", "north").finish()


@pytest.mark.slow
def test_a_command_sensor(gradless, tmp_path):
    write_run(tmp_path, 1, type="command", command=[sys.executable, "-ISc", "print(7)"])
    gradless("simulate", "run.toml", "--out", "out").finish()
    assert read_json(tmp_path / "out/result.json")["status"] == "finished"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run --out out", "coordinator --out out", "agent --name north --state out"])
def test_the_daemons_say_what_they_need(gradless, tmp_path, command):
    write_run(tmp_path, 1)
    assert "needs Linux or another POSIX system" in gradless(*command.split(), "run.toml").finish(2)
    assert not (tmp_path / "out").exists()


def test_the_lock_without_flock_has_one_holder_and_leaves_an_empty_file(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    lock = FolderLock(tmp_path)
    with pytest.raises(InputError, match="in use by another"):
        FolderLock(tmp_path)
    lock.release()
    FolderLock(tmp_path).release()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"lock": b""}


def test_the_lock_excludes_the_flock_of_earlier_releases(tmp_path):
    import fcntl

    with (tmp_path / "lock").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="in use by another"):
            FolderLock(tmp_path)


def test_a_file_is_replaced_once_its_reader_has_closed_it(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, Path.replace

    def replace_when_closed(draft, path):
        if refusals:
            raise refusals.pop()
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", replace_when_closed)
    replace_file(tmp_path / "result.json", b"new")
    assert (tmp_path / "result.json").read_bytes() == b"new"
