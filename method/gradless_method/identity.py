"""What must be the same on every machine, what must stay the same while a run lasts, and how to say what changed."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gradless_method.problem import Problem
from gradless_method.steps import Method
from gradless_schemas.runfile import RunFile

_DEFINING_KEYS = ("lower", "upper", "start", "scale", "resolution", "spacing")  # of a variable
_MOST_CHANGES = 6
_LONGEST_VALUE = 120
_UNSET = "not given"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def problem_identity(run: RunFile, problem: Problem) -> dict[str, str]:
    """A digest for each part of the problem. Defaults are left out, so that a new setting changes no digest.

    Owners are no part of it, since a machine's copy may lack the sensors that they are inferred from.
    """
    parts: dict[str, object] = {
        "seed": run.seed,
        "goal": run.goal,
        "variables": [
            [name, variable.model_dump(mode="json", include=set(_DEFINING_KEYS), exclude_defaults=True)]
            for name, variable in run.variables.items()
        ],
        "constraints": [constraint.model_dump(mode="json", exclude_defaults=True) for constraint in run.constraints],
        "method": run.method.model_dump(mode="json", exclude_defaults=True),
        "agents": problem.graph.names,
        "network": problem.graph.edges,
    }
    if problem.shared:
        parts["plant"] = "shared"
    return {part: digest(value) for part, value in parts.items()}


def shared_identity(run: RunFile, problem: Problem) -> dict[str, str]:
    """What machines must agree on at one time: the problem, and the settings that a later start may change."""
    changeable = {"budget": digest([run.measurements, run.rounds]), "window": digest(run.network.window)}
    if probing := probing_identity(problem):
        changeable["first_step or probe_radius"] = probing
    return problem_identity(run, problem) | changeable


def probing_identity(problem: Problem) -> str:
    """Empty where the run file leaves the size of the probes to the method."""
    sizes = np.array([problem.first_step, problem.probe_radius])
    return "" if np.isnan(sizes).all() else digest(sizes.tolist())


def models_readings(method_name: str) -> bool:
    """Whether all agents measure the same points, and the method learns from earlier ones. The paper's do neither."""
    return method_name == "auto"


def steps_identity(method: Method, agent: int) -> str:
    """All that may change on resuming and yet alters an agent's steps. If it has, they cannot be replayed."""
    problem = method.problem
    parts: list[object] = [method.revision]
    if method.plans_by_budget:
        parts += [problem.measurements, problem.rounds]
    if models_readings(problem.settings.name):
        parts += [probing_identity(problem), problem.meters[agent].model_dump(exclude_defaults=True)]
    return digest(parts)


def sensor_identities(run: RunFile) -> dict[str, str]:
    """By agent: the digest of its cost, and then a short one for each output, with spaces between."""
    return {
        name: " ".join([digest(agent.sensor.identity()), *(digest(part)[:8] for part in _outputs(run, name).items())])
        for name, agent in run.agents.items()
        if agent.sensor
    }


def _outputs(run: RunFile, name: str) -> dict[str, Any]:
    sensor = run.agents[name].sensor
    return {key: output.identity() for key, output in sensor.all_outputs().items()} if sensor else {}


def sensor_keys(run: RunFile) -> dict[str, dict[str, str]]:
    """By agent: the keys that define its readings. A text may be private, so only its digest is given."""
    return {
        name: {
            key: f"a text with digest {digest(value)[:6]}" if isinstance(value, str | list) else _show(value)
            for key, value in _flatten("", agent.sensor.identity() | {"outputs": _outputs(run, name)})
        }
        for name, agent in run.agents.items()
        if agent.sensor
    }


def stored_settings(run: RunFile) -> dict[str, Any]:
    """The run file without its sensors."""
    return run.model_dump(mode="json", exclude_none=True, exclude={"agents": {"__all__": {"sensor"}}})


def differences(ours: Mapping[str, object], theirs: Mapping[str, object]) -> str:
    """The parts that differ, as text for a message. Empty if none do."""
    return ", ".join(_differing(ours, theirs))


def describe_changes(
    old: Mapping[str, str], new: Mapping[str, str], old_settings: dict[str, Any] | None, new_settings: dict[str, Any]
) -> str:
    """The parts in which two identities differ, and the keys where the old settings are known. Empty if none do."""
    changes: list[str] = []
    for part in _differing(old, new) if old_settings else ():
        keys = changed_keys(_keys_of(part, old_settings or {}), _keys_of(part, new_settings))
        changes += [key for key in keys if key.startswith("method.name ")] or keys  # its settings differ with it
    return with_details(differences(old, new), changes)


def with_details(parts: str, changes: list[str]) -> str:
    return f"{parts}: {join_changes(changes)}" if changes else parts


def changed_keys(old: Mapping[str, str], new: Mapping[str, str], prefix: str = "") -> list[str]:
    return [f"{prefix}{key} was {old.get(key, _UNSET)}, is {new.get(key, _UNSET)}" for key in _differing(old, new)]


def join_changes(changes: list[str]) -> str:
    more = len(changes) - _MOST_CHANGES
    return "; ".join(changes[:_MOST_CHANGES]) + (f"; and {more} more" if more > 0 else "")


def another_problem(place: object, changes: str) -> str:
    """The refusal of a changed run file."""
    return (
        f"{place} holds a run of another problem: the run file differs in {changes}. Undo the change, "
        "or begin a new run with this one's readings: give new folders, and --from with the old --out folder"
    )


def shown_keys(table: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Nested tables as dotted keys, with values as a message shows them."""
    return {key: _show(value) for key, value in _flatten(prefix, table)}


def _differing(old: Mapping[str, object], new: Mapping[str, object]) -> list[str]:
    return [key for key in {**old, **new} if old.get(key) != new.get(key)]


def _keys_of(part: str, settings: dict[str, Any]) -> dict[str, str]:
    value: Any = settings.get(part)
    if part == "variables":
        defining = {
            name: {key: table[key] for key in _DEFINING_KEYS if table.get(key, "linear") != "linear"}
            for name, table in value.items()
        }
        return {"the list of variables": _show(list(value))} | shown_keys(defining, part)
    if part == "agents":
        return {"the list of agents": _show(list(value))}
    if part == "constraints":
        return shown_keys({f"constraints[{number}]": table for number, table in enumerate(value)})
    if part == "network":
        value = {key: value[key] for key in ("edges", "topology") if key in value}
    return shown_keys({part: value or "separate"} if part == "plant" else {part: value})


def _flatten(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flatten(f"{key}.{name}" if key else name, item)
    elif value is not None:
        yield key, value


def _show(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str).removesuffix(".0")
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}... (digest {digest(value)[:6]})"
