"""`gradless.minimize`: a whole run in the calling process."""

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gradless.api.arguments import describe_constraints, describe_network, describe_variables, plain
from gradless.loading.validation import validate_run
from gradless_agent.equipment.axis import Axis
from gradless_method.lockstep import Lockstep
from gradless_method.outcome import finish_message, make_result
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.steps import MethodError
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError, RunError
from gradless_schemas.packing import Array
from gradless_schemas.records import Report
from gradless_schemas.runfile import RunFile

_TRIES = 4
_DEFAULT_MEASUREMENTS = 1000

Cost = Callable[[Array], Any]


@dataclass(frozen=True)
class Result:
    """docs/python.md describes the fields."""

    x: Array
    x_agents: Array
    fun: float | None
    fun_start: float | None
    noise: Array | None
    disagreement: Array
    nfev: int
    nit: int
    success: bool
    message: str
    warnings: tuple[str, ...]


def minimize(
    costs: Iterable[Cost],
    bounds: Any = None,
    x0: ArrayLike | None = None,
    *,
    graph: Any = None,
    measurements: int | None = None,
    rounds: int | None = None,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    goal: str = "minimize",
    constraints: Any = (),
    scale: ArrayLike | None = None,
    resolution: ArrayLike | None = None,
    jac: Iterable[Cost] | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool = False,
) -> Result:
    """Minimise the sum of `costs`, one for each agent, by the same steps that the daemons take.

    Bad arguments raise ValueError. A cost that keeps giving no finite number raises RuntimeError, naming its
    agent. docs/python.md describes the arguments.
    """
    functions = _functions("costs", costs)
    if not isinstance(options or {}, Mapping) or not (callback is None or callable(callback)):
        raise InputError("options must be a dict, and callback a function")
    variables = describe_variables(bounds, x0=x0, scale=scale, resolution=resolution)
    run = validate_run(
        {
            "seed": plain(seed),
            "measurements": _DEFAULT_MEASUREMENTS if measurements is None and rounds is None else plain(measurements),
            "rounds": plain(rounds),
            "goal": goal,
            "variables": variables,
            "constraints": describe_constraints(constraints or (), list(variables)),
            "method": {**plain(options or {}), "name": method},
            "network": describe_network(graph, len(functions)),
            "agents": {str(agent): {} for agent in range(len(functions))},
        }
    )
    session = _Session(run, functions, jac)
    with _progress_bar(session.total, progress) as advance:
        try:
            while session.has_rounds_left():
                session.take_round()
                advance()
                if callback and _asks_to_stop(callback, session.result(False, "the run has not ended")):
                    return session.result(False, "the callback stopped the run")
        except MethodError as error:
            return session.result(False, str(error))
    result = session.finish()
    for warning in result.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return result


def _asks_to_stop(callback: Callable[[Result], object], result: Result) -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _functions(name: str, given: Any) -> list[Cost]:
    functions = list(given) if isinstance(given, Iterable) else []
    if not functions or not all(callable(f) and not inspect.iscoroutinefunction(f) for f in functions):
        raise InputError(f"{name} must be a list of plain functions, one for each agent")
    return functions


@contextlib.contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("rounds", total=total)
        yield lambda: bar.advance(task)


class _Session:
    def __init__(self, run: RunFile, costs: Sequence[Cost], jac: Iterable[Cost] | None) -> None:
        self._problem = Problem.from_run(run)
        self._method = make_method(self._problem)
        self._costs, self._gradients = costs, []
        if self._method.needs_gradient:
            self._gradients = _functions("jac", jac)
            if len(self._gradients) != len(costs):
                raise InputError(f"jac has {len(self._gradients)} functions, but there are {len(costs)} costs")
        gridded = self._problem.feasible.resolution.any()
        self._grid = [Axis(name, variable) for name, variable in run.variables.items()] if gridded else None
        self._simulator = Lockstep(self._method)
        self._taken: list[list[Measurement]] = []
        self._counts = [0] * len(costs)
        self.total = self._method.total_rounds()

    def has_rounds_left(self) -> bool:
        return self._simulator.round < self.total and not self._simulator.converged

    def take_round(self) -> None:
        simulator = self._simulator
        taken = [[self._measure(agent, x) for x in simulator.probes(agent)] for agent in range(len(self._costs))]
        simulator.advance(taken)
        self._taken = taken

    def _measure(self, agent: int, point: Array) -> Measurement:
        if self._grid:
            point = np.array([axis.snap(x) for axis, x in zip(self._grid, point.tolist(), strict=True)])
        self._counts[agent] += 1
        for _ in range(_TRIES):
            reading = self._costs[agent](point.copy())
            value = _number(reading)
            if not math.isfinite(value):
                continue
            if not self._gradients:
                return Measurement(point, value)
            reading = self._gradients[agent](point.copy())
            gradient = np.array([_number(part) for part in np.array(reading, dtype=object).ravel()])
            if gradient.shape == point.shape and np.isfinite(gradient).all():
                return Measurement(point, value, gradient=gradient)
        raise RunError(f"agent {agent} gave no usable reading in {_TRIES} tries at x = {point}: it gave {reading!r}")

    def _reports(self) -> list[Report]:
        return self._simulator.reports(self._taken) if self._taken else []

    def finish(self) -> Result:
        useful = self._simulator.converged or not self._method.budget_warning(self.total)
        return self.result(useful, finish_message(self._method, self._reports()))

    def result(self, success: bool, message: str) -> Result:
        whole = make_result(self._problem, self._reports(), self._counts, "finished", message)
        noises = [agent.noise for agent in whole.agents.values()]
        return Result(
            x=np.array(list(whole.x.values())),
            x_agents=np.array([list(agent.x.values()) for agent in whole.agents.values()]),
            fun=whole.estimated_cost,
            fun_start=whole.estimated_start_cost,
            noise=None if None in noises else np.array(noises),
            disagreement=np.array(list(whole.disagreement.values())),
            nfev=max(self._counts),
            nit=whole.rounds,
            success=success,
            message=message,
            warnings=tuple(whole.warnings),
        )


def _number(reading: Any) -> float:
    """NaN for anything that is not one number."""
    if isinstance(reading, np.ndarray | np.generic) and reading.size == 1:
        reading = reading.item()
    try:
        return math.nan if isinstance(reading, str | bytes | complex | bool) else float(reading)
    except (TypeError, ValueError, OverflowError):
        return math.nan
