"""The page's files and its data, for the dashboard and the report alike. Every list has a limit."""

from collections import Counter
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from gradless_coordinator.dashboard.series import PLOTTED_AGENTS, PLOTTED_VARIABLES
from gradless_method.outcome import gain_text
from gradless_schemas.errors import InputError
from gradless_schemas.records import RoundRecord, RunHeader
from gradless_schemas.status import Status

STATIC = Path(__file__).parent / "static"
SHARED_SCRIPTS = ("text.js", "plots.js", "probes.js", "effects.js", "graph.js", "panels.js")
LISTED_VARIABLES = 200
LISTED_AGENTS = 40
_DRAWN_EDGES = 400
_NAMED = 5


def plotly_script() -> Path:
    """plotly.js, from inside the Python package, which is found and not imported."""
    spec = find_spec("plotly")
    path = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if path is None or not path.is_file():
        raise InputError("the plots need plotly.js, which is missing. Install the package plotly again")
    return path


def fill_page(head: str, scripts: str) -> str:
    top, rest = (STATIC / "page.html").read_text("utf-8").split("<!-- head -->")
    middle, bottom = rest.split("<!-- scripts -->")
    return top + head + middle + scripts + bottom


def as_json(data: object) -> bytes:
    """Arrays become lists, and numbers that are not finite become null."""
    return to_json(data, inf_nan_mode="null", fallback=lambda array: array.tolist())


def has_pictures(header: RunHeader) -> bool:
    """They need all agents to measure the same points. Under the paper's methods the page shows disagreement."""
    return header.method_name == "auto"


def describe_gain(latest: RoundRecord | None) -> dict[str, Any] | None:
    gain = latest.reports[0].gain if latest else None
    return gain.model_dump() | {"text": gain_text(gain)} if gain else None


def describe_run(header: RunHeader) -> dict[str, Any]:
    """What stays the same while a coordinator lives."""
    drawn = len(header.agents) <= LISTED_AGENTS and len(header.edges) <= _DRAWN_EDGES
    variables = islice(zip(header.variables, header.units, header.start, strict=True), LISTED_VARIABLES)
    return {
        "id": header.run,
        "created": header.created,
        "simulated": header.simulated,
        "method": header.method_name,
        "has_pictures": has_pictures(header),
        "inherits": header.source is not None,
        "goal": header.settings.get("goal", "minimize"),
        "agent_count": len(header.agents),
        "variable_count": len(header.variables),
        "edge_count": len(header.edges),
        "plotted_agents": header.agents[:PLOTTED_AGENTS],
        "plotted_variables": min(len(header.variables), PLOTTED_VARIABLES),
        "variables": [{"name": name, "unit": unit or "", "start": start} for name, unit, start in variables],
        "edges": header.edges if drawn else None,
    }


def describe_status(status: Status) -> dict[str, Any]:
    """Where there are too many agents to list, those who hold the run up come first."""
    holding = set(status.holding_up)
    numbers = {name: number for number, name in enumerate(status.agents)}
    names = list(status.agents)
    if len(names) > LISTED_AGENTS:
        names = sorted(names, key=lambda name: name not in holding)[:LISTED_AGENTS]
    latencies = {name: agent.latency for name, agent in status.agents.items() if agent.latency is not None}
    answers = []
    for variable, value in islice(status.x.items(), LISTED_VARIABLES):
        own = [agent.x[variable] for agent in status.agents.values()]
        answers.append({"value": value, "low": min(own), "high": max(own)})
    return status.model_dump(include={"state", "message", "rounds", "total_rounds", "seconds_left", "events"}) | {
        "answers": answers,
        "holding_up": status.holding_up[:_NAMED],
        "holding_count": len(holding),
        "slowest": max(latencies.items(), key=lambda item: item[1], default=None),
        "states": Counter(agent.state for agent in status.agents.values()),
        "agents": [
            status.agents[name].model_dump(include={"state", "measurements", "latency", "detail"})
            | {"name": name, "number": numbers[name], "waiting_for": status.agents[name].waiting_for[:_NAMED]}
            for name in names
        ],
    }
