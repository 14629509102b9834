"""Rules about who writes and who reads what, on separate plants and on a shared one.

A deployed copy of the run file holds one agent's sensor, and `minimize` gives none, so an agent with no sensor is
taken to do whatever the others leave undone.
"""

import os
from collections.abc import Iterator
from urllib.parse import urlsplit

from gradless_schemas.address import is_loopback, join_address, split_address
from gradless_schemas.meter import is_equipment, variable_owners
from gradless_schemas.runfile import RunFile
from gradless_schemas.sensors.common import SensorTable
from gradless_schemas.sensors.device_table import DeviceTable
from gradless_schemas.suggest import unknown

_SHARED = 'set plant = "shared" at the top of the file'


def plant_faults(run: RunFile) -> Iterator[str]:
    sensors: dict[str, SensorTable] = {name: agent.sensor for name, agent in run.agents.items() if agent.sensor}
    for name, sensor in sensors.items():
        yield from (f"agents.{name}.sensor{fault}" for fault in _check_cost(run, sensor))
    yield from _check_shared(run, sensors) if run.plant == "shared" else _check_separate(run, sensors)
    if len(sensors) == len(run.agents) and not any(sensor.has_cost for sensor in sensors.values()):
        yield "agents: none has a cost. Give one a `read`, or a `cost` made from its outputs"
    if run.method.name != "auto":
        yield from _check_paper_method(run, sensors)
    yield from _check_lines(run, sensors)


def plant_warning(run: RunFile) -> str | None:
    """Why a run file that does not name its `plant` may describe a shared one."""
    written = {name: agent.sensor.written() for name, agent in run.agents.items() if agent.sensor}
    writers = [name for name, variables in written.items() if variables]
    other = next((name for name in writers if set(written[name]) != set(written[writers[0]])), None)
    if run.plant or other is None:
        return None
    return (
        f"the devices of {writers[0]} and {other} write different variables, so they may act on one shared plant. If "
        f"one agent's reading feels another's setpoints, the answer will be wrong: {_SHARED}. If not, "
        'plant = "separate" silences this'
    )


def _check_cost(run: RunFile, sensor: SensorTable) -> Iterator[str]:
    if (expression := sensor.expression()) is None:
        if not sensor.has_cost:
            for key in ("target", "valid", "abort"):
                if getattr(sensor, key) is not None:
                    yield f".{key}: there is no reading that it could apply to. Give `read` or `cost`"
        return
    measured = [*sensor.all_outputs(), *sensor.reading_names()]
    if "reading" in sensor.all_outputs() and "reading" in sensor.reading_names():
        yield '.outputs.reading: in `cost`, "reading" stands for the sensor\'s own reading. Rename the output'
    for name in expression.names:
        if name not in measured and name not in run.variables:
            yield f".cost: {unknown('output or variable', name, [*measured, *run.variables])}"
    for device, table in sensor.device_tables().items():
        name, guarded = device or "reading", table.abort
        if isinstance(table, DeviceTable) and table.read and name not in expression.names and not guarded:
            yield f'{_key(device)}.read: `cost` does not use it. Write "{name}" there, or make it an output'


def _key(device: str) -> str:
    return f".devices.{device}" if device else ""


def _check_separate(run: RunFile, sensors: dict[str, SensorTable]) -> Iterator[str]:
    for name, variable in run.variables.items():
        if variable.owner is not None:
            yield f"variables.{name}.owner: only a shared plant has owners. Remove it, or {_SHARED}"
    for name, sensor in sensors.items():
        tables = list(sensor.device_tables().values())
        if not (sensor.has_cost or sensor.all_outputs()):
            yield (
                f"agents.{name}.sensor: it reads nothing. Give it a reading, or a meter beside it under "
                f'type = "rig"; or, if other agents read its plant, {_SHARED}'
            )
        needs_writer = len(tables) > 1 or isinstance(tables[0], DeviceTable)
        if needs_writer and not any(table.written() or table.applies for table in tables):
            yield (
                f"agents.{name}.sensor: it writes nothing, so its readings cannot follow x. Give it `write`, or a "
                f'device that has it under type = "rig"; or, if other agents move its plant, {_SHARED}'
            )


def _check_shared(run: RunFile, sensors: dict[str, SensorTable]) -> Iterator[str]:
    owners = variable_owners(run)
    writers: dict[str, list[str]] = {}
    for agent, sensor in sensors.items():
        for name in sensor.written():
            writers.setdefault(name, []).append(agent)
    for name, variable in run.variables.items():
        key, owner, writing = f"variables.{name}.owner", variable.owner, writers.get(name, [])
        if owner is not None and owner not in run.agents:
            yield f"{key}: {unknown('agent', owner, run.agents)}"
        elif len(claims := list(dict.fromkeys([owner, *writing] if owner else writing))) > 1:
            role = "owns it" if owner else "writes it"
            yield f"{key}: {claims[0]} {role}, but {claims[1]} has write.{name}. Only one agent may write it"
        elif variable.is_fixed or writing:
            continue
        elif owner is None and len(sensors) == len(run.agents) > 1:
            example = f'owner = "{next(iter(run.agents))}"'
            yield f"{key}: nobody writes it. Give one device write.{name}, or name the agent, as {example}"
        elif (owner := owners.get(name, "")) in sensors:
            yield from (f"{key}: {owner} {fault}" for fault in _check_owner(run, sensors[owner], name))


def _check_owner(run: RunFile, sensor: SensorTable, variable: str) -> Iterator[str]:
    """For a variable that none of its devices writes."""
    tables = sensor.device_tables().values()
    if any(table.applies or table.type == "plugin" for table in tables):
        return
    if any(isinstance(table, DeviceTable) for table in tables):
        yield f"cannot write it. Give its device write.{variable}"
    elif is_equipment(run, sensor):
        yield (
            "would set it and read in one call, but on a shared plant all must move before any reads. Give its sensor "
            "`apply`; or equipment = false, if it only computes its reading from x"
        )


def _check_paper_method(run: RunFile, sensors: dict[str, SensorTable]) -> Iterator[str]:
    method = run.method.name
    if run.plant == "shared":
        yield (
            f"method.name: in {method} each agent probes points of its own, and a shared plant holds only one point at "
            'a time. Use "auto"'
        )
    for agent, sensor in sensors.items():
        for name, output in sensor.all_outputs().items():
            if output.lower is not None or output.upper is not None:
                yield (
                    f"agents.{agent}.sensor: {method} has no model of the output {name}, so it cannot keep to its "
                    'limit. Use the method "auto", or remove `lower` and `upper`'
                )
    for name, variable in run.variables.items():
        for key in ("first_step", "probe_radius", "spacing"):
            if getattr(variable, key) not in (None, "linear"):
                yield (
                    f"variables.{name}.{key}: {method} would ignore it, since its [method] table says how far it "
                    'probes. Use the method "auto", or remove it'
                )


def _check_lines(run: RunFile, sensors: dict[str, SensorTable]) -> Iterator[str]:
    users: dict[tuple[str, str], str] = {}
    for name, sensor in sensors.items():
        for line in filter(None, (table.line() for table in sensor.device_tables().values())):
            if (other := users.setdefault(_locate_line(line, run.agents[name].address), name)) != name:
                yield (
                    f"agents.{name}.sensor: {other} uses the line {line} too, and each would get the other's replies. "
                    'Give both devices to one agent, under type = "rig"; or, if these are two machines, give each '
                    "agent its `address`"
                )


def _locate_line(line: str, address: str | None) -> tuple[str, str]:
    """The machine that has the line, and its name there."""
    machine = "" if not address or is_loopback(address) else split_address(address)[0].lower()
    if "://" not in line:
        return machine, os.path.realpath(line) if line.startswith("/") else line.casefold()
    server = urlsplit(line)
    if is_loopback(join_address(server.hostname or "", server.port or 0)):
        return machine, line.replace("localhost", "127.0.0.1")
    return "", line
