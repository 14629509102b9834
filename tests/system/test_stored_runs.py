"""Runs that an earlier gradless stored still open and resume."""

import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w

import gradless
from gradless.results.report import write_report
from gradless_agent.storage.journal import Journal
from gradless_coordinator.record.reader import read_header
from gradless_schemas.records import RUN_FORMAT
from support.runs import history_bits

STORED = sorted(file.parent for file in Path(__file__).with_name("stored").glob("*/run.toml"))


def test_every_format_has_a_stored_run():
    assert {read_header(folder / "out").format for folder in STORED} == set(range(1, RUN_FORMAT + 1))


@pytest.mark.parametrize("stored", STORED, ids=lambda folder: folder.name)
def test_it_opens_and_goes_on_as_an_unbroken_run_would(tmp_path, processes, stored):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    file, out = tmp_path / "run.toml", tmp_path / "out"
    settings = tomllib.loads(file.read_text())
    rounds = settings["rounds"]
    assert len(gradless.read_history(out).time) == rounds
    assert "north" in write_report(out).read_text("utf-8")

    # One agent resumes from its checkpoint, and the other from its journal alone.
    assert Journal(out / "agents/north").load()[1].round > 0
    (out / "agents/south/checkpoint.bin").unlink()
    file.write_text(tomli_w.dumps(settings | {"rounds": 2 * rounds, "pace": 0}))
    assert f"Finished after {2 * rounds} rounds" in processes.run("run", file, "--out", out)
    assert history_bits(out)[:rounds] == history_bits(stored / "out")

    # The stored rounds come from another machine's arithmetic, so the last digits may differ.
    processes.run("simulate", file, "--out", tmp_path / "unbroken")
    unbroken = gradless.read_history(tmp_path / "unbroken")
    assert gradless.read_history(out).estimates == pytest.approx(unbroken.estimates, abs=1e-7)
