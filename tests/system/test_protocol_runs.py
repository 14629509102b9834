"""Each protocol carries a whole `auto` run on noisy plants, through a restart of a server."""

import contextlib
import re
import sys
import tomllib

import pytest

from support.brokers import OpcuaServer
from support.plants import Plant, serving, variables
from support.processes import free_port, read_json
from support.protocols import SERVERS
from support.runs import Run
from support.shared import ROOT

pytestmark = pytest.mark.slow

BEST = {"north": (3, 1000), "south": (4, 1700), "east": (5, 1500)}
OPTIMUM = {"flow": pytest.approx(4, abs=0.2), "speed": pytest.approx(1400, abs=50)}


def make_server(protocol, plant, folder):
    folder.mkdir()
    return OpcuaServer().serve(plant) if protocol == "opcua" else SERVERS[protocol](plant, folder)


@pytest.mark.parametrize("protocol", SERVERS)
def test_auto_finds_the_optimum_although_a_server_restarts(tmp_path, processes, protocol):
    with contextlib.ExitStack() as stack:
        servers = {
            name: stack.enter_context(serving(make_server(protocol, Plant(best, 0.05, at=(8, 2500)), tmp_path / name)))
            for name, best in BEST.items()
        }
        table = {"timeout": 2.0, "retries": 1, "settle": 0.02, "ramp_interval": 0}
        agents = {name: {"sensor": server.sensor | table} for name, server in servers.items()}
        limits = variables(flow={"start": 8, "max_step": 2}, speed={"start": 2500, "max_step": 500})
        run = Run(tmp_path, processes, "auto", variables=limits, agents=agents, measurements=150)
        del run.settings["rounds"]
        run.save()
        supervisor = run.start()
        run.wait_for_rounds(1)
        servers["south"].stop()
        run.wait_for_event("fault", "the sensor of south")
        servers["south"].start()
        supervisor.finish()
    run.wait_for_event("recovered", "south")
    assert (run.result()["status"], run.result()["x"]) == ("finished", OPTIMUM)
    for server in servers.values():
        assert server.plant.held == pytest.approx(run.result()["x"], rel=0.002)
        assert server.plant.largest_step("flow") <= 2 + 1e-9
        assert server.plant.largest_step("speed") <= 500 + 1e-9


def test_the_mixed_plant_example(tmp_path, processes):
    example, file = ROOT / "examples/mixed_plant", tmp_path / "run.toml"
    file.write_text(re.sub(r"(?<=:)(5020|4840|5025)\b", lambda _: str(free_port()), (example / "run.toml").read_text()))
    assert len({agent["sensor"]["type"] for agent in tomllib.loads(file.read_text())["agents"].values()}) == 3
    output = processes.spawn([sys.executable, example / "demo.py", "--file", file, "--out", tmp_path / "out"]).finish()
    assert read_json(tmp_path / "out/result.json")["x"] == OPTIMUM
    left = re.findall(r"was left at flow = (\S+), speed = (\S+)", output)
    assert [{"flow": float(flow), "speed": float(speed)} for flow, speed in left] == [OPTIMUM] * 3
