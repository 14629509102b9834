"""Finds the driver for each of an agent's devices, and checks that they can work."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from gradless_agent.equipment.actuator import Actuator, CallActuator, DeviceActuator, make_axes
from gradless_agent.equipment.axis import UNWIRED
from gradless_agent.equipment.connection import SensorConnection
from gradless_agent.equipment.drivers.base import Device, Function, Sensor
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.errors import InputError
from gradless_schemas.meter import is_equipment
from gradless_schemas.runfile import RunFile
from gradless_schemas.sensors.common import SensorTable
from gradless_schemas.suggest import unknown


class Found(NamedTuple):
    name: str  # empty in the short form
    driver: type[Sensor[Any]]
    table: SensorTable
    site: Site


def find_drivers(run: RunFile, name: str, folder: Path) -> list[Found]:
    """Raises InputError unless the agent's sensor fits the run."""
    if name not in run.agents:
        raise InputError(f"agents: {unknown('agent', name, run.agents)}")
    site, sensor = Site(run, name, folder), run.agents[name].sensor
    if sensor is None:
        raise site.error("", 'missing: say how this agent measures, as { type = "python", function = "plant.py:cost" }')
    tables = sensor.device_tables()
    if site.needs_gradient and (sensor.cost or len(tables) > 1):
        raise site.error("", "the method needs a gradient, which only a lone function can give: choose `auto`")
    found = [
        _find(device, table, Site(run, name, folder, f"sensor.devices.{device}") if device else site)
        for device, table in tables.items()
    ]
    if run.plant != "shared":
        _check_all_are_written(site, sensor)
    return found


def _find(name: str, table: SensorTable, site: Site) -> Found:
    driver: type[Sensor[Any]] = import_module(f"gradless_agent.equipment.drivers.{table.type}").DRIVER
    if not all(find_spec(library) for library in driver.libraries):
        raise site.error("type", f'{table.type} needs more packages: pip install "gradless[{table.extra}]"')
    driver.check(table, site)
    if issubclass(driver, Device):
        wirings = driver.wire(table, site)
        for variable in wirings:
            if variable not in site.run.variables:
                raise site.error(f"write.{variable}", unknown("variable", variable, site.run.variables))
        make_axes(site, wirings)
    return Found(name, driver, table, site)


def _check_all_are_written(site: Site, sensor: SensorTable) -> None:
    """A device may take only some variables, but one that no device takes was forgotten."""
    if _takes_every_variable(sensor):
        return
    sensors = [agent.sensor for agent in site.run.agents.values()]
    if any(other is None or _takes_every_variable(other) for other in sensors):
        return
    written = {name for other in sensors if other for name in other.written()}
    for name, variable in site.run.variables.items():
        if name not in written and not variable.is_fixed:
            key = "devices" if sensor.type == "rig" else "write"
            raise site.error(key, f"no agent writes the variable {name}: add write.{name}")


def _takes_every_variable(sensor: SensorTable) -> bool:
    return not sensor.written() or any(table.applies for table in sensor.device_tables().values())


def make_actuators(sensor: SensorTable, connections: list[SensorConnection], owned: list[str]) -> list[Actuator]:
    """Devices take the variables of their `write`, and one function may take the rest."""
    devices = [connection for connection in connections if connection.sensor.table.written()]
    actuators: list[Actuator] = [DeviceActuator(connection) for connection in devices]
    run, written = connections[0].sensor.site.run, set(sensor.written())
    rest = {name: UNWIRED for name in owned if name not in written}
    applying = [connection for connection in connections if connection.sensor.table.applies]
    if run.plant == "shared":
        applying += [connection for connection in connections if connection.sensor.table.type == "plugin"]
    lone_function = len(connections) == 1 and isinstance(connections[0].sensor, Function)
    if applying and rest:
        actuators.append(Actuator(applying[0], rest))
    elif run.plant != "shared" and lone_function and is_equipment(run, sensor):
        actuators.append(CallActuator(connections[0], rest))
    return sorted(actuators, key=lambda actuator: connections.index(actuator.connection))
