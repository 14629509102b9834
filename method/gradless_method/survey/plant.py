"""What a run's header says of its plant."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from gradless_method.geometry.feasible import FeasibleSet
from gradless_schemas.meter import Meter, Output
from gradless_schemas.packing import Array
from gradless_schemas.records import RunHeader
from gradless_schemas.space import Constraint, Variable


@dataclass(frozen=True)
class Plant:
    variables: list[str]
    units: list[str | None]
    feasible: FeasibleSet
    logarithmic: NDArray[np.bool_]
    start: Array
    sign: float  # -1 to maximise
    agents: list[str]
    meters: list[Meter]
    outputs: list[tuple[str, Output]]  # each with its agent's name, in the agents' order

    @classmethod
    def from_header(cls, header: RunHeader) -> "Plant":
        stored = header.settings.get("variables", {})
        variables = {name: Variable.model_validate(stored.get(name, {})) for name in header.variables}
        constraints = TypeAdapter(list[Constraint]).validate_python(header.settings.get("constraints", []))
        meters = header.all_meters()
        return cls(
            variables=header.variables,
            units=header.units,
            feasible=FeasibleSet(variables, constraints),
            logarithmic=np.array([variable.spacing == "log" for variable in variables.values()]),
            start=np.array(header.start),
            sign=-1.0 if header.settings.get("goal") == "maximize" else 1.0,
            agents=header.agents,
            meters=meters,
            outputs=[(name, one) for name, meter in zip(header.agents, meters, strict=True) for one in meter.outputs],
        )

    def spaced(self, points: Array) -> Array:
        """Points, with the logarithm of each variable that has log spacing."""
        return np.where(self.logarithmic, np.log(np.maximum(points, np.finfo(float).tiny)), points)

    def name_output(self, column: int) -> str:
        agent, output = self.outputs[column]
        return output.name if len(self.agents) == 1 else f"{agent}: {output.name}"
