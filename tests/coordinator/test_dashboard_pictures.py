import asyncio
import json

import pytest

from gradless_coordinator.dashboard import worker
from gradless_coordinator.dashboard.pictures import Pictures
from gradless_coordinator.dashboard.worker import PictureWorker
from gradless_schemas.meter import Meter, Output
from support.probed import Probed


@pytest.fixture
def run(tmp_path):
    return Probed(lambda x: [x[0] ** 2], [0.8], [0.0], outputs=lambda x: [[x[0]]]).search(20).save(tmp_path)


def test_each_round_is_read_once_and_again_when_a_meter_becomes_known(run):
    pictures = Pictures(run.folder)
    pictures.read()
    run.alternate(2).save(run.folder)
    pictures.read()
    assert (pictures.probes()["survey"].count, pictures.probes()["survey"].outputs) == (27, [])
    run.header.meters["a0"] = Meter(outputs=[Output(name="heat")])
    run.save(run.folder)
    pictures.read()
    [heat] = pictures.probes()["survey"].outputs
    assert (len(heat.values), heat.values[0], heat.at_answer) == (27, 0.8, 0.0)


@pytest.mark.slow
async def test_the_worker_begins_when_asked_rests_after_work_and_ends_when_idle(run, monkeypatch):
    monkeypatch.setattr(worker, "_LEAST_REST_SECONDS", 1e6)
    pictures = PictureWorker(run.folder)
    try:
        pictures.ask(0)
        assert pictures._task is None
        await pictures.finish(6)
        process, first = pictures._process, pictures._task
        assert len(json.loads(pictures.parts["effects"].body)["survey"]["profiles"]) == 1
        run.alternate(3).save(run.folder)
        pictures.ask(7)
        assert pictures._task is first
        monkeypatch.setattr(worker, "_IDLE_SECONDS", 0)
        await pictures.finish(7)
        assert json.loads(pictures.parts["effects"].body)["survey"]["shares"]["measured"]
        await asyncio.wait_for(process.wait(), 60)
    finally:
        await pictures.close()


@pytest.mark.slow
async def test_a_worker_that_fails_says_why_and_is_not_started_again_at_once(run):
    (run.folder / "run.json").write_text("{")
    pictures = PictureWorker(run.folder)
    await pictures.finish(6)
    assert "run.json is damaged" in pictures.problem
    failed = pictures._task
    pictures.ask(7, ended=True)
    assert (pictures._task, pictures._process) == (failed, None)
