"""`gradless check`: what a run would do, with no device touched."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from gradless.cli.probing import probe_sensor
from gradless.loading import LoadedRun, load_method, load_run, naming
from gradless.loading.consistency import plant_warning
from gradless_agent.equipment.rig import check_sensor
from gradless_method.auto import Auto
from gradless_method.steps import Method
from gradless_schemas.meter import Output, owned_variables
from gradless_schemas.runfile import RunFile
from gradless_transport.security import require_keys

_MOST_LINES = 20


def check_run(file: Path, probe: str | None, repeats: int) -> None:
    loaded = load_run(file)
    require_keys(loaded.run, file)
    with naming(file):
        for name in [probe] if probe else [name for name, agent in loaded.run.agents.items() if agent.sensor]:
            check_sensor(loaded.run, name, loaded.folder)
    lines = [
        f"{'' if index else label:<14}{text}"
        for label, texts in _describe(loaded, load_method(loaded), probe)
        for index, text in enumerate(texts)
    ]
    print(f"{file} is valid.{'' if probe else ' No sensor was tried.'}\n", *lines, sep="\n")
    if probe:
        print()
        probe_sensor(loaded, probe, repeats)


def _describe(loaded: LoadedRun, method: Method, probe: str | None) -> Iterator[tuple[str, list[str]]]:
    """Each heading with its lines, of which there may be none."""
    run, graph, rounds = loaded.run, loaded.problem.graph, method.total_rounds()
    counts = f"{len(run.variables)}; constraints beyond the bounds: {len(run.constraints)}; goal: {run.goal}"
    yield "variables", [counts, *_shortened(_variables(loaded))]
    yield "plant", list(_plant(loaded))
    yield "outputs", _shortened(_outputs(loaded))
    size = f"{len(graph.names)} agents and {len(graph.edges)} edges, strongly connected"
    edges = (
        f"{name} -> {_listed(graph.names[receiver] for receiver in receivers) or 'nobody'}"
        for name, receivers in zip(graph.names, graph.out_neighbours, strict=True)
    )
    yield "graph", [size, *_shortened(edges)]
    yield "method", [run.method.name]
    yield from ((label, [text]) for label, text in method.explain().items())
    if isinstance(method, Auto):
        yield "moves", _shortened(_moves(loaded, method))
    yield "measurements", [f"{method.measurements_in(rounds):,} per agent, in {rounds:,} rounds"]
    yield from (("warning", [text]) for text in (method.budget_warning(rounds), plant_warning(run)) if text)
    if absent := [name for name, agent in run.agents.items() if agent.sensor is None]:
        yield "no sensor", [f"{_listed(absent)}: these cannot be started from this copy of the file"]
    if untried := [name for name, agent in run.agents.items() if agent.sensor and name != probe]:
        yield "not tried", [f"the sensors of {_listed(untried)}. `--probe {untried[0]}` moves to the start, and reads"]


def _shortened(texts: Iterable[str]) -> list[str]:
    texts = list(texts)
    return texts[:_MOST_LINES] + [f"and {len(texts) - _MOST_LINES} more"] * (len(texts) > _MOST_LINES)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(_shortened(names))


def _quantity(value: float, unit: str | None) -> str:
    return f"{value:g} {unit or ''}".strip()


def _variables(loaded: LoadedRun) -> Iterator[str]:
    feasible = loaded.problem.feasible
    for (name, variable), lower, upper, start in zip(
        loaded.run.variables.items(), feasible.lower, feasible.upper, loaded.problem.start, strict=True
    ):
        text = f"{name}: {lower:g} to {_quantity(upper, variable.unit)}, from {start:g}"
        if variable.start is not None and abs(variable.start - start) > 1e-9 * abs(variable.start):
            text += " (moved to meet the constraints)"
        if variable.max_step:
            text += f"; ramped in steps of {variable.max_step:g}"
        if variable.park is not None:
            text += f"; parked at {variable.park:g}"
        yield text


def _plant(loaded: LoadedRun) -> Iterator[str]:
    run = loaded.run
    if run.plant != "shared":
        if len(run.agents) > 1:
            yield "separate: each agent moves equipment of its own, which no other agent's reading may feel"
        return
    yield "shared: all owners move, all settle, and then all read"
    yield from _shortened(_role(run, name) for name in run.agents)


def _role(run: RunFile, name: str) -> str:
    owned, sensor = owned_variables(run, name), run.agents[name].sensor
    text = f"{name} owns {_listed(owned) or 'no variable'}"
    if sensor and not sensor.has_cost:
        text += ", and has no cost"
    if owned and sensor and sensor.type in ("python", "http", "command") and not sensor.applies:
        text += ". It has no `apply`, so its call must move nothing, and only compute its reading from x"
    return text


def _outputs(loaded: LoadedRun) -> Iterator[str]:
    for name, meter in zip(loaded.run.agents, loaded.problem.meters, strict=True):
        yield from (f"{output.name} of {name}: {_limits(output) or 'only recorded'}" for output in meter.outputs)


def _limits(output: Output) -> str:
    parts = {
        "at least": output.lower,
        "at most": output.upper,
        "aborts below": output.abort_below,
        "aborts above": output.abort_above,
    }
    given = [f"{words} {_quantity(value, output.unit)}" for words, value in parts.items() if value is not None]
    return ", ".join(given)


def _moves(loaded: LoadedRun, method: Auto) -> Iterator[str]:
    space = method.space
    gentle = any(_limits(output) for meter in loaded.problem.meters for output in meter.outputs)
    for (name, variable), first, radius in zip(
        loaded.run.variables.items(), space.first_steps(gentle), space.probe_radii, strict=True
    ):
        later = "anywhere within its bounds" if math.isinf(radius) else f"up to {radius:g} from the answer so far"
        first_probes = f"first up to {_quantity(float(f'{first:.3g}'), variable.unit)} from the start"
        yield f"{name}: {first_probes}, later {later}" if first else f"{name}: never"
