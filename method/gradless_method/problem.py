"""A run file's mathematical content, as arrays."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gradless_method.geometry.feasible import FeasibleSet
from gradless_method.graph import Digraph
from gradless_schemas.meter import Meter, describe_meter
from gradless_schemas.methods import MethodSettings
from gradless_schemas.packing import Array
from gradless_schemas.runfile import RunFile
from gradless_schemas.space import Variable


@dataclass(frozen=True)
class Problem:
    variables: tuple[str, ...]
    feasible: FeasibleSet
    start: Array  # feasible
    scale: Array  # NaN where the run file gives none
    graph: Digraph
    seed: int
    sign: float  # -1 to maximise
    settings: MethodSettings
    measurements: int | None
    rounds: int | None
    shared: bool  # one plant for all agents
    meters: tuple[Meter, ...]  # an agent relies only on its own
    first_step: Array  # NaN where the run file gives none
    probe_radius: Array  # likewise
    logarithmic: NDArray[np.bool_]
    told: bool = False  # readings may come from points that were not asked for

    @classmethod
    def from_run(cls, run: RunFile) -> "Problem":
        """Raises InputError for an empty set, or a graph that is not strongly connected."""
        feasible = FeasibleSet(run.variables, run.constraints)
        return cls(
            variables=tuple(run.variables),
            feasible=feasible,
            start=feasible.project(np.array([_start_of(variable) for variable in run.variables.values()])),
            scale=np.array([variable.scale or np.nan for variable in run.variables.values()]),
            graph=Digraph.from_network(tuple(run.agents), run.network, run.seed),
            seed=run.seed,
            sign=-1.0 if run.goal == "maximize" else 1.0,
            settings=run.method,
            measurements=run.measurements,
            rounds=run.rounds,
            shared=run.plant == "shared",
            meters=tuple(describe_meter(run, name) for name in run.agents),
            first_step=np.array([variable.first_step or np.nan for variable in run.variables.values()]),
            probe_radius=np.array([variable.probe_radius or np.nan for variable in run.variables.values()]),
            logarithmic=np.array([variable.spacing == "log" for variable in run.variables.values()]),
        )


def _start_of(variable: Variable) -> float:
    if variable.start is not None:
        return variable.start
    if variable.lower is None or variable.upper is None:
        return 0.0
    if variable.spacing == "log" and variable.lower > 0:
        return math.sqrt(variable.lower) * math.sqrt(variable.upper)
    return variable.lower / 2 + variable.upper / 2
