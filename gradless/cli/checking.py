"""`gradless check`: what a run would do, with no device touched."""

from collections.abc import Iterator
from pathlib import Path

from gradless.cli.probing import probe_sensor
from gradless.loading import LoadedRun, load_method, load_run, naming
from gradless_agent.equipment.rig import check_sensor
from gradless_method.steps import Method
from gradless_transport.security import require_keys

_MOST_LINES = 20


def check_run(file: Path, probe: str | None, repeats: int) -> None:
    loaded = load_run(file)
    require_keys(loaded.run, file)
    with naming(file):
        for name in [probe] if probe else [name for name, agent in loaded.run.agents.items() if agent.sensor]:
            check_sensor(loaded.run, name, loaded.folder)
    lines = list(_describe(loaded, load_method(loaded)))
    print(f"{file} is valid.\n", *(f"{label:<14}{text}" for label, text in lines), sep="\n")
    if probe:
        print()
        probe_sensor(loaded, probe, repeats)


def _describe(loaded: LoadedRun, method: Method) -> Iterator[tuple[str, str]]:
    run, problem, graph = loaded.run, loaded.problem, loaded.problem.graph
    yield "variables", f"{len(run.variables)}; constraints beyond the bounds: {len(run.constraints)}; goal: {run.goal}"
    for index, (name, variable) in enumerate(list(run.variables.items())[:_MOST_LINES]):
        span = f"{problem.feasible.lower[index]:g} to {problem.feasible.upper[index]:g} {variable.unit or ''}".strip()
        moved = variable.start is not None and abs(variable.start - problem.start[index]) > 1e-9 * abs(variable.start)
        yield "", f"{name}: {span}, from {problem.start[index]:g}{' (moved to meet the constraints)' if moved else ''}"
    yield "graph", f"{len(graph.names)} agents and {len(graph.edges)} edges, strongly connected"
    for name, receivers in list(zip(graph.names, graph.out_neighbours, strict=True))[:_MOST_LINES]:
        shown = ", ".join(graph.names[receiver] for receiver in receivers[:_MOST_LINES]) or "nobody"
        yield "", f"{name} -> {shown}{', ...' * (len(receivers) > _MOST_LINES)}"
    if len(graph.names) > _MOST_LINES:
        yield "", "..."
    yield "method", run.method.name
    yield from method.explain().items()
    rounds = method.total_rounds()
    yield "measurements", f"{method.measurements_in(rounds):,} per agent, in {rounds:,} rounds"
    if warning := method.budget_warning(rounds):
        yield "warning", warning
    if absent := [name for name, agent in run.agents.items() if agent.sensor is None]:
        yield "no sensor", f"{', '.join(absent[:_MOST_LINES])}: these cannot be started from this copy of the file"
