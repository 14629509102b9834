"""What a method may know of an agent's equipment, whatever protocols it speaks."""

from gradless_schemas.packing import Packed
from gradless_schemas.runfile import RunFile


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
    return Meter()


def owned_variables(run: RunFile, name: str) -> list[str]:
    """On a shared plant: those that this agent alone writes."""
    return [key for key, variable in run.variables.items() if variable.owner == name]
