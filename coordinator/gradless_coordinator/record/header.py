"""run.json: how a run is described, and which changes a stored one takes up."""

import secrets
import time
from pathlib import Path

from gradless_method.identity import (
    another_problem,
    changed_keys,
    describe_changes,
    probing_identity,
    problem_identity,
    sensor_identities,
    sensor_keys,
    shown_keys,
    stored_settings,
    with_details,
)
from gradless_method.steps import Method
from gradless_schemas.errors import InputError
from gradless_schemas.meter import Meter, variable_owners
from gradless_schemas.records import Epoch, RunHeader
from gradless_schemas.runfile import RunFile


def describe_run(run: RunFile, method: Method, simulated: bool) -> RunHeader:
    problem = method.problem
    names = problem.graph.names
    return RunHeader(
        run=secrets.token_hex(8),
        created=time.time(),
        simulated=simulated,
        problem=problem_identity(run, problem),
        sensors=sensor_identities(run),
        sensor_keys=sensor_keys(run),
        meters={name: meter for name, meter in zip(names, problem.meters, strict=True) if run.agents[name].sensor},
        owners=variable_owners(run),
        tuning=method.tuning,
        settings=stored_settings(run),
        agents=list(names),
        edges=[(names[sender], names[receiver]) for sender, receiver in problem.graph.edges],
        variables=list(problem.variables),
        units=[variable.unit for variable in run.variables.values()],
        start=problem.start.tolist(),
        total_rounds=method.total_rounds(),
        epochs=[describe_epoch(method, 0, "")],
    )


def describe_epoch(method: Method, number: int, reason: str) -> Epoch:
    problem = method.problem
    return Epoch(
        number=number,
        round=method.origin.round,
        spent=method.origin.spent,
        revision=method.revision,
        measurements=problem.measurements,
        rounds=problem.rounds,
        probing=probing_identity(problem),
        reason=reason,
    )


def has_budget_of(epoch: Epoch, method: Method) -> bool:
    return (epoch.measurements, epoch.rounds) == (method.problem.measurements, method.problem.rounds)


def why_outdated(epoch: Epoch, method: Method) -> str | None:
    """Why the epoch's steps are not those that `method` takes, if they are not."""
    if epoch.revision != method.revision:
        return "the method has been revised since the run was stored"
    if method.plans_by_budget and not has_budget_of(epoch, method):
        return "the budget has changed"
    if epoch.probing != probing_identity(method.problem):
        return "first_step or probe_radius has changed"
    return None


def refuse_changes(folder: Path, stored: RunHeader, header: RunHeader) -> None:
    """Of the problem. Each agent's sensor is for `refuse_other_sensor`."""
    if changes := describe_changes(stored.problem, header.problem, stored.settings, header.settings):
        raise InputError(another_problem(folder, changes))
    if stored.simulated != header.simulated:
        made_by = "`gradless simulate`" if stored.simulated else "agent daemons"
        raise InputError(f"{folder} holds a run made by {made_by}. Go on with it that way, or choose another folder")


def refuse_other_sensor(
    folder: Path, stored: RunHeader, name: str, meter: Meter, sensor: str, keys: dict[str, str] | None
) -> None:
    """The answer that a folder holds stands for its limits too, so they may not change either."""
    prefix, changes = f"agents.{name}.sensor.", []
    redefined = stored.sensors.get(name, sensor) != sensor
    if redefined and keys and name in stored.sensor_keys:
        changes = changed_keys(stored.sensor_keys[name], keys, prefix)
    if name in stored.meters:
        changes += changed_keys(_limits(stored.meters[name]), _limits(meter), prefix)
    if redefined or changes:
        raise InputError(another_problem(folder, with_details(f"the sensor of {name}", changes)))


def _limits(meter: Meter) -> dict[str, str]:
    names = {"outputs": str([each.name for each in meter.outputs])}
    return names | shown_keys(
        {each.name: {"lower": each.lower, "upper": each.upper} for each in meter.outputs}, "outputs"
    )
