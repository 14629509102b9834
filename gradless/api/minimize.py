"""`gradless.minimize`: a whole run in the calling process."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gradless.api.arguments import Arguments
from gradless.api.measuring import Function, FunctionSensor
from gradless.api.replies import Limits
from gradless.api.result import Result
from gradless.api.session import NOT_ENDED, Session
from gradless_method.steps import MethodError
from gradless_schemas.errors import InputError

__all__ = ["Result", "minimize"]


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
        scale=scale,
        resolution=resolution,
        first_step=first_step,
        probe_radius=probe_radius,
        spacing=spacing,
    )
    if callable(costs) and not isinstance(costs, Iterable):
        session = Session(arguments, None)
        rounds_taken = _plant_rounds(session, _functions("costs", [costs])[0], arguments.limits)
    else:
        functions = _functions("costs", costs)
        session = Session(arguments, len(functions))
        rounds_taken = _separate_rounds(session, functions, jac, arguments.limits)
    with _progress_bar(session.total_rounds, progress) as advance:
        try:
            for _ in rounds_taken:
                advance()
                if callback and _asks_to_stop(callback, session.result(NOT_ENDED)):
                    return session.result("the callback stopped the run")
        except MethodError as error:
            return session.result(str(error))
    result = session.result()
    for warning in result.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return result


def _plant_rounds(session: Session, plant: Function, limits: Limits) -> Iterator[None]:
    sensor = FunctionSensor("the plant", plant, limits, plant=True, learns_failures=session.method.learns_failures)
    while not session.ended:
        rows = []
        for point in session.probes(0):
            rows.append(sensor.measure(point))
            if sensor.format and not session.formats:
                session.set_formats([sensor.format])
        session.advance(list(zip(*rows, strict=True)))
        yield


def _separate_rounds(session: Session, costs: Sequence[Function], jac: Any, limits: Limits) -> Iterator[None]:
    method = session.method
    gradients = _functions("jac", jac) if method.needs_gradient else [None] * len(costs)
    if len(gradients) != len(costs):
        raise InputError(f"jac has {len(gradients)} functions, but there are {len(costs)} costs")
    sensors = [
        FunctionSensor(f"agent {i}", cost, limits, plant=False, learns_failures=method.learns_failures, gradient=slope)
        for i, (cost, slope) in enumerate(zip(costs, gradients, strict=True))
    ]
    while not session.ended:
        taken = [[sensor.measure(point)[0] for point in session.probes(i)] for i, sensor in enumerate(sensors)]
        if not session.formats:
            session.set_formats([sensor.format for sensor in sensors if sensor.format])
        session.advance(taken)
        yield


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
