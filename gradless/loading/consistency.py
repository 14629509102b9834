"""Rules that span several keys of a run file."""

import math
from collections.abc import Collection, Iterator

from gradless.loading.plant_rules import plant_faults, plant_warning
from gradless_schemas.limits import MAX_MAGNITUDE
from gradless_schemas.meter import is_equipment
from gradless_schemas.runfile import RunFile
from gradless_schemas.space import Ball, Constraint, Linear, Variable
from gradless_schemas.suggest import unknown

__all__ = ["inconsistencies", "plant_warning"]


def inconsistencies(run: RunFile) -> Iterator[str]:
    if (run.measurements is None) == (run.rounds is None):
        yield "measurements: give exactly one of `measurements` and `rounds`, such as measurements = 400"
    for name, variable in run.variables.items():
        yield from (f"variables.{name}.{fault}" for fault in _check_variable(variable))
    for index, constraint in enumerate(run.constraints):
        yield from (f"constraints[{index}].{fault}" for fault in _check_constraint(constraint, run.variables))
    if len(given := [key for key in ("edges", "topology", "file") if getattr(run.network, key) is not None]) > 1:
        yield f"network: it has both `{given[0]}` and `{given[1]}`. Keep one"
    if run.security.keys and run.security.off:
        yield "security: it has both `keys` and `off = true`. Keep one"
    if getattr(run.method, "probes", None) == "free" and _writes_to_equipment(run):
        yield 'method.probes: "free" would leave the bounds, which equipment and grids never do. Use "inside"'
    yield from plant_faults(run)
    yield from _check_addresses(run)
    yield from _check_folder_names(run.agents)


def _check_variable(variable: Variable) -> Iterator[str]:
    lower = -math.inf if variable.lower is None else variable.lower
    upper = math.inf if variable.upper is None else variable.upper
    for key, value in variable:
        if isinstance(value, float) and abs(value) > MAX_MAGNITUDE:
            yield f"{key}: {value:g} is beyond the limit of {MAX_MAGNITUDE:g}. For no bound, leave it out"
            return
    if lower > upper:
        yield f"lower: {lower:g} is above upper = {upper:g}, so no value is allowed. Swap them"
        return
    for key, value in (("start", variable.start), ("park", variable.park)):
        if value is not None and not lower <= value <= upper:
            yield f"{key}: {value:g} is outside the bounds, {lower:g} to {upper:g}. Move it, or widen them"
    if variable.spacing == "log" and lower <= 0:
        yield 'spacing: "log" needs a `lower` above 0'
    pitch = variable.resolution
    if pitch and upper - lower < pitch and math.ceil(lower / pitch - 1e-9) > math.floor(upper / pitch + 1e-9):
        yield f"resolution: no multiple of {pitch:g} lies within the bounds. Make it finer, or widen them"


def _check_constraint(constraint: Constraint, variables: Collection[str]) -> Iterator[str]:
    named: Collection[str] | None
    if isinstance(constraint, Linear):
        key, named = "coefficients", constraint.coefficients
        limits = [limit for limit in (constraint.lower, constraint.upper) if limit is not None]
        if bool(limits) == (constraint.equals is not None):
            yield "upper: give `lower`, `upper` or both, or else `equals` alone"
        if limits != sorted(limits):
            yield "lower: it is above `upper`, so no point is allowed. Swap them"
        if named and not any(constraint.coefficients.values()):
            yield "coefficients: all are 0. Give one that is not, or remove the constraint"
        elif named and max(map(abs, constraint.coefficients.values())) < 1 / MAX_MAGNITUDE:
            yield f"coefficients: all are below {1 / MAX_MAGNITUDE:g}. Rescale the constraint"
    elif isinstance(constraint, Ball):
        key, named = "center", constraint.center
    else:
        key, named = "variables", constraint.variables
    if named is not None:
        if not named or len(set(named)) < len(named):
            yield f"{key}: name at least one variable, and each only once"
        yield from (f"{key}: {unknown('variable', name, variables)}" for name in named if name not in variables)
    for field, value in constraint:
        numbers = value.values() if isinstance(value, dict) else [value]
        if any(isinstance(number, float) and abs(number) > MAX_MAGNITUDE for number in numbers):
            yield f"{field}: a number is beyond the limit of {MAX_MAGNITUDE:g}. Rescale the constraint"


def _writes_to_equipment(run: RunFile) -> bool:
    return any(v.max_step or v.resolution or v.park is not None for v in run.variables.values()) or any(
        is_equipment(run, agent.sensor) for agent in run.agents.values() if agent.sensor
    )


def _check_addresses(run: RunFile) -> Iterator[str]:
    owners = {run.network.coordinator: "the coordinator"}
    for name, agent in run.agents.items():
        if agent.address and not agent.address.endswith(":0"):
            if agent.address in owners:
                yield f"agents.{name}.address: {owners[agent.address]} has {agent.address} too. Give each its own port"
            owners[agent.address] = name


def _check_folder_names(agents: Collection[str]) -> Iterator[str]:
    seen: dict[str, str] = {}
    for name in agents:
        if (twin := seen.setdefault(name.casefold(), name)) != name:
            yield f'agents.{name}: it differs from "{twin}" only in case, which some disks ignore. Rename one'
