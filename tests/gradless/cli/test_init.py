import os
import sys
import tomllib
from pathlib import Path

import pytest

from gradless.cli.checking import check_run
from gradless.cli.commands.init import init
from gradless.loading import load_run
from gradless_schemas.errors import InputError
from support.processes import free_port, read_json
from support.runs import contents

TYPES = ["python", "builtin", "http", "command", "modbus", "mqtt", "opcua", "scpi", "serial", "plugin"]


@pytest.mark.parametrize("sensor", TYPES)
def test_each_type_loads_with_no_warning_and_also_with_its_comments_switched_on(tmp_path, sensor, capsys):
    init(tmp_path, sensor)
    file = tmp_path / "run.toml"
    loaded = load_run(file)
    assert [agent.sensor.type for agent in loaded.run.agents.values()] == [sensor] * 3
    if sensor != "plugin":
        check_run(file, None, 1)
        assert "warning" not in capsys.readouterr().out

    lines = file.read_text().splitlines()
    switched = [line.removeprefix("# ") if " = " in line[:18] or line.startswith("# [[") else line for line in lines]
    file.write_text("\n".join(switched))
    assert load_run(file).run.variables["flow"].park == 1
    assert load_run(file).run.variables["flow"].probe_radius == 2
    assert len(tomllib.loads(file.read_text())["constraints"]) == 1


@pytest.mark.parametrize("sensor", ["python", *(pytest.param(type, marks=pytest.mark.slow) for type in TYPES[1:4])])
def test_the_simulated_types_work_at_once(tmp_path, processes, sensor):
    output = processes.run("init", *(["--sensor", sensor] if sensor != "python" else []), cwd=tmp_path)
    assert "gradless run run.toml --out out" in output
    if sensor == "http":
        address, file = f"127.0.0.1:{free_port()}", tmp_path / "run.toml"
        file.write_text(file.read_text().replace("127.0.0.1:8001", address))
        processes.start("serve-sensor", "--bind", address).wait_for_output("serving")
    # As in an activated environment. A version manager's `python3` can take a second to start, for every reading.
    activated = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    processes.start("run", "run.toml", "--out", "out", cwd=tmp_path, env=activated).finish(timeout=280)
    assert read_json(tmp_path / "out/result.json")["x"] == pytest.approx({"flow": 4, "speed": 1400}, rel=0.02)


@pytest.mark.parametrize("name", ["run.toml", "plant.py"])
def test_it_overwrites_nothing_and_leaves_no_half(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} already exists"):
        init(tmp_path, "python")
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_bad_arguments_are_named(tmp_path):
    with pytest.raises(InputError, match="they are: builtin, command"):
        init(tmp_path / "new", "modbus-tcp")
    assert not (tmp_path / "new").exists()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write in"):
        init(tmp_path / "file/below", "python")
