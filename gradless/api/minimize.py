"""`gradless.minimize`: a whole run in the calling process."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gradless.api.arguments import Arguments
from gradless.api.function_sensor import Function, FunctionSensor, measure_costs
from gradless.api.reply_format import Limits
from gradless.api.result import Result
from gradless.api.session import NOT_ENDED, Session
from gradless.results.history import History
from gradless_method.lockstep import StackedLockstep
from gradless_method.steps import MethodError
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError


def minimize(
    costs: Function | Iterable[Function],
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
    limits: Limits | None = None,
    scale: ArrayLike | None = None,
    resolution: ArrayLike | None = None,
    first_step: ArrayLike | None = None,
    probe_radius: ArrayLike | None = None,
    spacing: str | Sequence[str] = "linear",
    prior: History | None = None,
    jac: Iterable[Function] | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool = False,
) -> Result:
    """Minimise the sum of `costs`, by the same steps that the daemons take.

    `costs` is a list with one function for each agent, or one function for a shared plant. A function gives a
    number, or a dict with "cost" and named outputs. A plant's cost may have a part for each meter.

    Bad arguments raise ValueError. A function that gives no finite number at the start, or no longer gives one
    where it did before, raises RuntimeError. docs/python.md describes the arguments.
    """
    if not (callback is None or callable(callback)):
        raise InputError("callback must be a function")
    arguments = Arguments(
        bounds,
        x0=x0,
        graph=graph,
        measurements=measurements,
        rounds=rounds,
        method=method,
        options=options,
        seed=seed,
        goal=goal,
        constraints=constraints,
        limits=limits,
        prior=prior,
        scale=scale,
        resolution=resolution,
        first_step=first_step,
        probe_radius=probe_radius,
        spacing=spacing,
    )
    is_plant = callable(costs) and not isinstance(costs, Iterable)
    functions = _functions("costs", [costs] if is_plant else costs)
    session = Session(arguments, None if is_plant else len(functions))
    gradients = _functions("jac", jac) if session.method.needs_gradient else [None] * len(functions)
    if len(gradients) != len(functions):
        raise InputError(f"jac has {len(gradients)} functions, but there are {len(functions)} costs")
    learns = session.method.learns_failures
    sensors = [
        FunctionSensor(None if is_plant else agent, function, gradient, arguments.limits, learns_failures=learns)
        for agent, (function, gradient) in enumerate(zip(functions, gradients, strict=True))
    ]
    with _progress_bar(session.total_rounds, progress) as advance:
        try:
            while not session.ended:
                _take_round(session, sensors)
                advance()
                if callback and _asks_to_stop(callback, session.result(NOT_ENDED)):
                    return session.result("the callback stopped the run")
        except MethodError as error:
            return session.result(str(error))
    result = session.result()
    for warning in result.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return result


def _take_round(session: Session, sensors: Sequence[FunctionSensor]) -> None:
    if isinstance(session.lockstep, StackedLockstep) and session.gives_only_costs and not session.method.needs_gradient:
        points = session.snapped(session.lockstep.all_probes())
        session.advance_all(points, measure_costs(sensors, points))
        return
    # Where whole regions may fail, retries and checks could be many, so they come out of the budget.
    most_calls = session.most_calls
    replies: list[list[list[Measurement]]] = []
    for agent, sensor in enumerate(sensors):
        points = session.probes(agent)
        # Each of the round's later probes keeps a call for itself.
        replies.append([sensor.measure(x, most_calls - len(points) + row) for row, x in enumerate(points, 1)])
    if not session.formats:
        session.set_formats([sensor.format for sensor in sensors if sensor.format])
    session.count_calls(max(sensor.calls for sensor in sensors), len(replies[0]))
    session.advance([own for rows in replies for own in zip(*rows, strict=True)])


def _asks_to_stop(callback: Callable[[Result], object], result: Result) -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _functions(name: str, given: Any) -> list[Function]:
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
