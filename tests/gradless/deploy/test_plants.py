"""Shared plants, and agents with several devices."""

import re
import shlex
import tomllib

import pytest
import yaml

from gradless.loading import load_run
from gradless_method.identity import shared_identity
from support.processes import free_port

READ = {"register": 10, "format": "float32"}
BY_PATH = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0"


def drive(variable, **keys):
    return {"type": "modbus", "write": {variable: {"register": 0, "format": "float32"}}} | keys


def give_each_variable_a_drive(site):
    site.settings["method"] = {"name": "auto"}
    for name, variable in (("north", "u"), ("east", "v")):
        site.settings["agents"][name]["sensor"] = drive(variable, address="plc.example:502", read=READ)


def test_every_copy_of_a_shared_plant_names_the_owners_and_states_the_same_problem(site):
    give_each_variable_a_drive(site)
    site.settings["plant"] = "shared"
    assert "Warning" not in site.deploy()
    original, copies = load_run(site.file), list(site.out.rglob("run.toml"))
    assert len(copies) == 7
    for copy in copies:
        variables = tomllib.loads(copy.read_text())["variables"]
        assert {name: variable["owner"] for name, variable in variables.items()} == {"u": "north", "v": "east"}
        assert shared_identity(*load_run(copy)[1:]) == shared_identity(original.run, original.problem)


def test_a_plant_that_may_be_shared_is_warned_of_while_all_sensors_are_in_one_file(site):
    give_each_variable_a_drive(site)
    assert "Warning: the devices of north and east write different variables" in site.deploy()


def test_a_machine_gets_what_every_device_of_a_rig_needs(site):
    (site.folder / "ca.pem").write_text("certificate")
    headers = {"Authorization": {"file": "south.token"}, "X-Key": {"env": "METER_KEY"}}
    meter = {"type": "rest", "url": "https://meter.example", "headers": headers, "ca_file": "ca.pem"}
    devices = {
        "pump": drive("u", port=BY_PATH),
        "fan": drive("v", port=BY_PATH, unit=2),
        "valve": {"type": "modbus", "port": "socket://server.example:4001", "outputs": {"opening": READ}},
        "meter": meter | {"read": {"path": "/power"}},
        "scope": {"type": "scpi", "resource": "USB0::1::2::3::INSTR", "outputs": {"ripple": {"query": "RIP?"}}},
        "board": {"type": "scpi", "resource": "ASRL/dev/ttyACM0::INSTR", "outputs": {"heat": {"query": "T?"}}},
    }
    site.settings["agents"]["south"]["sensor"] = {"type": "rig", "devices": devices}
    summary, machine = site.deploy(), site.machine("hall.example")
    assert "NAME=value for METER_KEY" in summary
    assert "udev rule" in summary
    assert (machine / "agent-south/ca.pem").read_text() == "certificate"
    assert (machine / "agent-south/south.token").stat().st_mode & 0o777 == 0o600
    assert "[modbus,scpi]" in (machine / "software/requirements.txt").read_text()
    assert "SupplementaryGroups=dialout" in next(machine.glob("systemd/*")).read_text()
    service = yaml.safe_load((machine / "docker-compose.yml").read_text())["services"]["agent-south"]
    assert service["devices"] == ["/dev/ttyACM0:/dev/ttyACM0"]
    assert [mount["source"] for mount in service["volumes"] if isinstance(mount, dict)] == [BY_PATH, "/dev/bus/usb"]


PLANT = """
from pathlib import Path

def apply(values, folder):
    for name, value in values.items():
        Path(folder, name).write_text(repr(value))

def read(x, folder):
    u, v = (float(Path(folder, name).read_text()) for name in "uv")
    assert [u, v] == list(x), "the plant does not hold the point that is recorded"
    return {"cost": (u - 2) ** 2 + (v + 1) ** 2, "heat": u}
"""


@pytest.mark.slow
def test_the_folders_of_a_shared_plant_keep_a_limit_that_only_one_machine_knows(site, processes, tmp_path):
    (site.folder / "plant.py").write_text(PLANT)
    sensor = {"type": "python", "function": "plant.py:read", "args": {"folder": str(tmp_path)}}
    sensors = {
        "north": sensor | {"apply": "plant.py:apply"},
        "south": {key: value for key, value in sensor.items() if key != "function"} | {"apply": "plant.py:apply"},
        "east": sensor | {"outputs": {"heat": {"upper": 1.0}}},
    }
    site.settings = {
        "plant": "shared",
        "measurements": 60,
        "variables": {
            name: {"lower": -3, "upper": 3, "owner": owner} for name, owner in zip("uv", sensors, strict=False)
        },
        "network": {"coordinator": f"127.0.0.1:{free_port()}"},
        "agents": {name: {"address": f"127.0.0.1:{free_port()}", "sensor": own} for name, own in sensors.items()},
    }
    site.deploy()
    machine = site.machine("localhost")
    lines = re.findall(r"(?m)^gradless (.*)", (machine / "README.md").read_text())
    coordinator, *agents = (processes.start(*shlex.split(line), cwd=machine) for line in lines)
    for agent in agents:
        agent.finish()
    coordinator.wait_for_output("Finished after")
    u, v = (float((tmp_path / name).read_text()) for name in "uv")
    assert 0.9 < u <= 1
    assert v == pytest.approx(-1, abs=0.1)
