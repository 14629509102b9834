"""`gradless check FILE --probe NAME`."""

import math
import re

import pytest

from gradless.cli.probing import probe_sensor
from gradless.loading import load_run
from gradless_schemas.errors import InputError, RunError
from support.devices import ModbusServer
from support.plants import Plant, serving, variables
from support.runs import Run


@pytest.fixture
def server():
    with serving(ModbusServer(Plant(at=(1, 1000)))) as server:
        yield server


@pytest.fixture
def file(tmp_path, server):
    sensor = server.sensor | {"target": 1.0, "retries": 0, "abort": {"above": 50}}
    sensor["read"] |= {"scale": 0.5}
    limits = variables(flow={"start": 4, "park": 1, "max_step": 1}, speed={"start": 1000})
    return Run(tmp_path, None, network={}, variables=limits, agents={"north": {"sensor": sensor}}).file


def test_it_shows_raw_and_converted_values_and_what_a_run_will_take_then_parks(server, file, capsys):
    server.plant.script = [1.0, 1.0, 6.0, 8.0, 10.0]  # the first two are watched on the way up
    probe_sensor(load_run(file), "north", 3)
    output = capsys.readouterr().out
    assert re.findall(r"^ +(\d+) +(\d+) +(\d+) ", output, re.M) == [("6", "3", "4"), ("8", "4", "9"), ("10", "5", "16")]
    assert "noise     6.03" in output
    assert re.search(r"latency .* s per measurement\n.*\nduration .* for 120 measurements", output)
    assert server.plant.history["flow"] == [1, 2, 3, 4, 4, 4, 3, 2, 1]


@pytest.mark.parametrize(("reading", "words"), [(math.nan, "the reading is nan"), (200.0, "abort threshold")])
def test_a_fault_is_named_and_the_device_is_parked(server, file, reading, words):
    server.plant.script = [1.0, 1.0, reading]
    with pytest.raises(RunError, match=f"agent north: .*{words}"):
        probe_sensor(load_run(file), "north", 3)
    assert server.plant.history["flow"][-4:] == [4, 3, 2, 1]


def test_an_unknown_agent_is_named(file):
    with pytest.raises(InputError, match=r'there is no agent "nord". Did you mean "north"'):
        probe_sensor(load_run(file), "nord", 3)


@pytest.mark.slow
def test_check_touches_the_device_only_when_asked(server, file, processes):
    processes.run("check", file)
    assert not server.functions
    assert "latency" in processes.run("check", file, "--probe", "north")
    assert server.plant.readings
