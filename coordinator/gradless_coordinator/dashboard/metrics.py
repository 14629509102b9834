"""A run's status in Prometheus's text format. docs/reference.md lists the metrics."""

from collections.abc import Iterable
from typing import get_args

from gradless_schemas.status import AgentState, RunState, Status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_RUN_STATES = [state for literal in get_args(RunState) for state in get_args(literal)]
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})

Sample = tuple[dict[str, str], float | None]


def render_metrics(status: Status) -> str:
    agents, holding = status.agents, set(status.holding_up)

    def per_agent(field: str) -> list[Sample]:
        return [({"agent": name}, getattr(agent, field)) for name, agent in agents.items()]

    def gap(variable: str) -> float:
        answers = [agent.x[variable] for agent in agents.values()]
        return max(answers) - min(answers)

    families: list[tuple[str, str, Iterable[Sample]]] = [
        ("state", "1 for the run's state.", [({"state": state}, state == status.state) for state in _RUN_STATES]),
        ("rounds_total", "Rounds recorded.", [({}, status.rounds)]),
        ("rounds_planned", "Rounds that the budget allows.", [({}, status.total_rounds)]),
        ("remaining_seconds", "Estimated running time left.", [({}, status.seconds_left)]),
        ("estimated_cost", "Estimated sum of all costs at the answer.", [({}, status.estimated_cost)]),
        ("dropped_messages_total", "Bad messages at the coordinator.", [({}, status.dropped)]),
        ("answer", "The agents' mean answer.", [({"variable": name}, x) for name, x in status.x.items()]),
        ("disagreement", "Widest gap between two answers.", [({"variable": name}, gap(name)) for name in status.x]),
        (
            "agent_state",
            "1 for the agent's state.",
            [
                ({"agent": name, "state": state}, state == agent.state)
                for name, agent in agents.items()
                for state in get_args(AgentState)
            ],
        ),
        ("agent_holding_up", "1 if the run waits for it.", [({"agent": name}, name in holding) for name in agents]),
        ("agent_measurements_total", "Measurements recorded.", per_agent("measurements")),
        ("agent_latency_seconds", "Time per measurement in its latest round.", per_agent("latency")),
        ("agent_dropped_messages_total", "Bad messages at the agent.", per_agent("dropped")),
    ]
    return "".join(_family(f"gradless_{name}", meaning, samples) for name, meaning, samples in families)


def _family(name: str, meaning: str, samples: Iterable[Sample]) -> str:
    lines = [f"# HELP {name} {meaning}", f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"]
    for labels, value in samples:
        if value is not None:
            pairs = ",".join(f'{key}="{text.translate(_ESCAPES)}"' for key, text in labels.items())
            lines.append(f"{name}{{{pairs}}} {float(value)!r}" if pairs else f"{name} {float(value)!r}")
    return "\n".join(lines) + "\n"
