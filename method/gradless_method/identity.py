"""What must be the same on every machine, and stay the same while a run lasts."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from gradless_method.problem import Problem
from gradless_schemas.runfile import RunFile


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def problem_identity(run: RunFile, problem: Problem) -> dict[str, str]:
    """A digest for each part of the problem. Defaults are left out, so that a new setting changes no digest."""
    mathematical = {"lower", "upper", "start", "scale", "resolution"}
    parts = {
        "seed": run.seed,
        "goal": run.goal,
        "variables": [
            [name, variable.model_dump(mode="json", include=mathematical, exclude_defaults=True)]
            for name, variable in run.variables.items()
        ],
        "constraints": [constraint.model_dump(mode="json", exclude_defaults=True) for constraint in run.constraints],
        "method": run.method.model_dump(mode="json", exclude_defaults=True),
        "agents": problem.graph.names,
        "network": problem.graph.edges,
    }
    return {part: digest(value) for part, value in parts.items()}


def shared_identity(run: RunFile, problem: Problem) -> dict[str, str]:
    """What machines must agree on at one time: the problem, and the settings that a later start may change."""
    changeable = {"budget": digest([run.measurements, run.rounds]), "window": digest(run.network.window)}
    return problem_identity(run, problem) | changeable


def sensor_identities(run: RunFile) -> dict[str, str]:
    return {name: digest(agent.sensor.identity()) for name, agent in run.agents.items() if agent.sensor}


def differences(ours: Mapping[str, object], theirs: Mapping[str, object]) -> str:
    """The parts that differ, as text for a message. Empty if none do."""
    return ", ".join(part for part in {**ours, **theirs} if ours.get(part) != theirs.get(part))
