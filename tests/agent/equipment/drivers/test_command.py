import asyncio
import os
import sys

import pytest

from gradless_agent.equipment.rig import SensorError
from gradless_schemas.errors import InputError
from support.drivers import open_driver
from support.plants import make_rig, measure_once, point


def python(code, *arguments, **table):
    return {"type": "command", "command": [sys.executable, "-IS", "-c", code, *arguments], **table}


async def test_x_arrives_on_standard_input_and_no_shell_reads_the_arguments(tmp_path):
    code = "import json, sys; open('seen', 'w').write(sys.argv[1]); print('ready')\n"
    code += "print(json.load(sys.stdin)['x']['flow'])"
    assert (await measure_once(python(code, "$HOME; *"), folder=tmp_path)).value == 4
    assert (tmp_path / "seen").read_text() == "$HOME; *"


async def test_json_output_and_secrets(tmp_path):
    (tmp_path / "pin").write_text("1234\n")
    code = "import json, os; print(json.dumps({'a': {'b': int(os.environ['PIN'])}}, indent=1))"
    sensor = python(code, field="a.b", secrets={"PIN": {"file": "pin"}})
    assert (await measure_once(sensor, folder=tmp_path)).value == 1234


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("print(1); raise SystemExit('no probe')", "status 1: no probe"),
        ("", "printed nothing"),
        ("print('E5')", "'E5'"),
    ],
)
async def test_faults(code, cause):
    with pytest.raises(SensorError, match=cause):
        await measure_once(python(code))


@pytest.mark.parametrize("ending", ["timeout", "close"])
async def test_a_hung_program_is_killed_with_its_children(tmp_path, ending):
    os.mkfifo(tmp_path / "pipe")
    rig = make_rig(
        {"type": "command", "command": ["sh", "-c", "sleep 600 > pipe & wait"], "retries": 0}
        | ({"timeout": 1} if ending == "timeout" else {}),
        folder=tmp_path,
    )
    measuring = asyncio.create_task(rig.measure(point(4, 1000), 0))
    with await asyncio.to_thread((tmp_path / "pipe").open) as pipe:
        if ending == "close":
            measuring.cancel()
        with pytest.raises(SensorError if ending == "timeout" else asyncio.CancelledError):
            await measuring
        await rig.close()
        assert pipe.read() == ""  # returns once the child has gone


def test_a_program_that_cannot_run_is_refused_at_the_start(tmp_path):
    (tmp_path / "plant.sh").touch()
    for command, mend in [("./plant.sh", "chmod"), ("./gone.sh", "no file"), ("python3 plant.py", "its own string")]:
        with pytest.raises(InputError, match=mend):
            make_rig({"type": "command", "command": [command]}, folder=tmp_path)


async def test_one_program_applies_and_another_reads_the_outputs(tmp_path):
    apply = python("import sys; open('held', 'w').write(sys.stdin.read())")["command"]
    sensor = python("print(open('held').read())", apply=apply, outputs={"speed": {"field": "x.speed"}})
    async with open_driver(sensor, folder=tmp_path) as function:
        await function.apply({"speed": 900.0})
        assert await function.call(point(4, 1000), 0, 0) == {"speed": 900}
    assert (tmp_path / "held").read_text() == '{"x": {"speed": 900.0}}\n'


async def test_a_hung_program_is_killed_where_there_are_no_process_groups(monkeypatch):
    monkeypatch.delattr(os, "killpg")
    assert (await measure_once(python("print(1.5)"))).value == 1.5
    async with open_driver(python("import time; time.sleep(600)", timeout=0.1)) as function:
        with pytest.raises(TimeoutError):  # raised only once the program has ended
            await function.call(point(4, 1000), 0, 0)
