"""The processor time and the memory that each agent's steps of `auto` take."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from harness import Bench, heading, row
from plant_problems import Plant, kiln, rooms, wind

import gradless
from gradless_agent.storage.state_codec import pack_state
from gradless_method.auto.method import AutoSteps

STEPS = ("probes", "observe", "send", "receive", "summary")
PLANTS: dict[str, Callable[[], Plant]] = {
    "30 rooms": rooms,
    "30 turbines": lambda: wind(5, 6),
    "6 rooms": lambda: rooms(6),
    "kiln, with a limit": kiln,
}


class Mark(NamedTuple):
    """After a round. The arrays are by agent, with the leader first."""

    measurements: int
    seconds: np.ndarray  # so far
    state_bytes: np.ndarray


@contextlib.contextmanager
def timed_steps(seconds: dict[AutoSteps, float], states: dict[AutoSteps, Any]) -> Iterator[None]:
    def timed(step: Callable[..., Any]) -> Callable[..., Any]:
        def call(steps: AutoSteps, state: Any, *arguments: Any) -> Any:
            began = time.process_time()
            result = step(steps, state, *arguments)
            seconds[steps], states[steps] = seconds.get(steps, 0.0) + time.process_time() - began, state
            return result

        return call

    with mock.patch.multiple(AutoSteps, **{name: timed(getattr(AutoSteps, name)) for name in STEPS}):
        yield


def marks_of(name: str, budget: int) -> list[Mark]:
    """The callback has every agent make its summary in every round, as a daemon does."""
    plant, random, seconds, states, marks = PLANTS[name](), np.random.default_rng(0), {}, {}, []

    def mark(result: gradless.Result) -> None:
        agents = list(seconds)[-len(result.x_agents) :]  # one more stood in for them, before the first reply
        sizes = [len(pack_state(states[steps])) for steps in agents]
        marks.append(Mark(result.nfev, np.array([seconds[steps] for steps in agents]), np.array(sizes)))

    with timed_steps(seconds, states):
        keywords = {"measurements": budget, "limits": plant.limits, "callback": mark}
        gradless.minimize(lambda x: plant.read(x, random), plant.bounds, plant.x0, **keywords)
    return marks


def arithmetic(bench: Bench) -> None:
    """At 30 variables."""
    names, budget = bench.cases(["30 rooms", "30 turbines"]), 10 if bench.brief else 200
    heading(
        "Plant", "Measurements", "Leader, ms per measurement", "The slowest other agent", "Leader's longest round, s"
    )
    for name, marks in zip(names, bench.map(marks_of, [(name, budget) for name in names]), strict=True):
        each, longest = marks[-1].seconds / budget * 1e3, np.diff([mark.seconds[0] for mark in marks]).max()
        row(name, budget, f"{each[0]:.1f}", f"{each[1:].max():.1f}", f"{longest:.2f}")


def long_run(bench: Bench) -> None:
    """Time and memory in each round must stop growing."""
    names, budget = bench.cases(["6 rooms", "kiln, with a limit"]), 100 if bench.brief else 10_000
    heading(
        "Plant", "Measurements", "Leader, ms per round", "The slowest other", "Leader's state, KiB", "The largest other"
    )
    for name, marks in zip(names, bench.map(marks_of, [(name, budget) for name in names]), strict=True):
        for tenth in (0, 1, 4, 8):
            span = marks[len(marks) * tenth // 10 : len(marks) * (tenth + 1) // 10 + 1]
            each = (span[-1].seconds - span[0].seconds) / (len(span) - 1) * 1e3
            sizes = np.max([mark.state_bytes for mark in span], axis=0) / 1024
            figures = (f"{figure:.1f}" for figure in (each[0], each[1:].max(), sizes[0], sizes[1:].max()))
            row(name, f"{span[0].measurements:,} to {span[-1].measurements:,}", *figures)
