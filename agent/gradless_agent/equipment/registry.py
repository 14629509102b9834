"""Finds the driver for an agent's sensor table, and checks that the two can work."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gradless_agent.equipment.drivers.base import Device, Sensor
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.ramp import make_axes
from gradless_schemas.errors import InputError
from gradless_schemas.runfile import RunFile
from gradless_schemas.sensors.calls import CallTable
from gradless_schemas.sensors.common import SensorTable
from gradless_schemas.suggest import unknown


def find_driver(run: RunFile, name: str, folder: Path) -> tuple[type[Sensor[Any]], SensorTable, Site]:
    """Raises InputError unless the sensor fits the run."""
    if name not in run.agents:
        raise InputError(f"agents: {unknown('agent', name, run.agents)}")
    site, table = Site(run, name, folder), run.agents[name].sensor
    if table is None:
        raise site.error("", 'missing: say how this agent measures, as { type = "python", function = "plant.py:cost" }')
    driver: type[Sensor[Any]] = import_module(f"gradless_agent.equipment.drivers.{table.type}").DRIVER
    if not all(find_spec(library) for library in driver.libraries):
        raise site.error("type", f'{table.type} needs more packages: pip install "gradless[{table.extra}]"')
    driver.check(table, site)
    if issubclass(driver, Device):
        wirings = driver.wire(table, site)
        _check_names(site, list(wirings))
        make_axes(site, wirings)
    return driver, table, site


def _check_names(site: Site, written: list[str]) -> None:
    variables = site.run.variables
    for name in written:
        if name not in variables:
            raise site.error(f"write.{name}", unknown("variable", name, variables))
    # A device may take only some variables, but one that no device takes was forgotten.
    for name in variables.keys() - written:
        fixed = variables[name].lower is not None and variables[name].lower == variables[name].upper
        if not fixed and not any(name in getattr(agent.sensor, "write", [name]) for agent in site.run.agents.values()):
            raise site.error("write", f"no agent writes the variable {name}: add write.{name}")


def moves_equipment(sensor: Sensor[Any]) -> bool:
    table = sensor.table
    if not isinstance(table, CallTable):
        return isinstance(sensor, Device)
    if table.equipment is not None:
        return table.equipment
    return bool(table.settle) or any(v.max_step or v.park is not None for v in sensor.site.run.variables.values())
