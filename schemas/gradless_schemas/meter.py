"""What a method may know of an agent's equipment, whatever protocols it speaks."""

from gradless_schemas.packing import Packed
from gradless_schemas.runfile import RunFile
from gradless_schemas.sensors.calls import CallTable
from gradless_schemas.sensors.common import SensorTable
from gradless_schemas.sensors.device_table import DeviceTable


class Output(Packed):
    """A named reading beside the cost. With no limit and no threshold it is only recorded."""

    name: str
    unit: str | None = None
    lower: float | None = None
    upper: float | None = None
    abort_below: float | None = None
    abort_above: float | None = None


class Meter(Packed):
    """A machine knows this for certain only of itself, since its run file may lack the others' sensors."""

    has_cost: bool = True  # otherwise every value that it records is 0
    outputs: list[Output] = []
    equipment: bool = False  # measuring moves something real


def describe_meter(run: RunFile, name: str) -> Meter:
    sensor = run.agents[name].sensor
    if sensor is None:
        return Meter()
    outputs = [
        Output(
            name=key,
            unit=output.unit,
            lower=output.lower,
            upper=output.upper,
            abort_below=output.abort.below if output.abort else None,
            abort_above=output.abort.above if output.abort else None,
        )
        for key, output in sensor.all_outputs().items()
    ]
    return Meter(has_cost=sensor.has_cost, outputs=outputs, equipment=is_equipment(run, sensor))


def is_equipment(run: RunFile, sensor: SensorTable) -> bool:
    tables = sensor.device_tables().values()
    if any(isinstance(table, DeviceTable) for table in tables):
        return True
    implied = bool(sensor.settle) or any(v.max_step or v.park is not None for v in run.variables.values())
    calls = [table for table in tables if isinstance(table, CallTable)]
    return any((implied or call.applies) if call.equipment is None else call.equipment for call in calls)


def variable_owners(run: RunFile) -> dict[str, str]:
    """On a shared plant: each variable's `owner`, or else the agent whose device writes it, or else the only agent.

    A variable is left out if this copy of the run file does not tell.
    """
    if run.plant != "shared":
        return {}
    writers = {key: name for name, agent in run.agents.items() if agent.sensor for key in agent.sensor.written()}
    alone = next(iter(run.agents)) if len(run.agents) == 1 else None
    owners = {key: variable.owner or writers.get(key, alone) for key, variable in run.variables.items()}
    return {key: owner for key, owner in owners.items() if owner}


def owned_variables(run: RunFile, name: str) -> list[str]:
    """On a shared plant: those that this agent alone writes."""
    return [key for key, owner in variable_owners(run).items() if owner == name]
