"""What the paper's method and its baselines share: step sizes, the running average, and the shape of a round.

A vector such as x is one agent's, or has a row for every agent. The arithmetic is the same, to the last bit.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from gradless_method.paper.guard import Guard, JointWatch, Watch, Watches
from gradless_method.steps import Exchange, Method, Readings, State, Steps, Summary
from gradless_schemas.methods import DescentSettings
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import Prior

_RECENCY = 4  # the recent average weights round k by about k³


def power_law(settings: DescentSettings, first: float, exponent: float, round: int) -> float:
    return first * math.pow(round + settings.offset, -exponent)


def step_size(settings: DescentSettings, round: int) -> float:
    if settings.horizon:
        return settings.step / math.sqrt(settings.horizon + 2)
    return power_law(settings, settings.step, settings.step_exponent, round)


def describe_steps(settings: DescentSettings) -> str:
    if settings.horizon:
        return f"α = {settings.step:g}/√({settings.horizon} + 2)"
    return f"α = {settings.step:g}/(k + {settings.offset})^{settings.step_exponent:g}"


def newest_share(settings: DescentSettings, round: int, step_sum: float) -> tuple[float, float]:
    """The weight in the average of the iterate that `round` ends with, and the new sum of step sizes."""
    step = step_size(settings, round + 1)
    share = step / (step_sum + step) if settings.average == "paper" else _RECENCY / (round + 1 + _RECENCY)
    return share, step_sum + step


class DescentSteps(Steps[State]):
    """A round: estimate a gradient, send one vector, add up one's own and those that arrive, and update."""

    def __init__(self, method: Method, agent: int | None, size: int, early: bool) -> None:
        """With no agent, the steps are every agent's at once. `size` and `early` are those of the exchange."""
        problem, graph = method.problem, method.problem.graph
        assert isinstance(problem.settings, DescentSettings)
        self._problem, self._descent, self._first_round = problem, problem.settings, method.origin.round
        self._guard = Guard(problem, method.origin.round)
        self._row_weight: float | Array
        self._column_weight: float | Array
        if agent is None:
            weights = np.array([(graph.row_weight(i), graph.column_weight(i)) for i in range(len(graph.names))])
            self._row_weight, self._column_weight = weights[:, :1], weights[:, 1:]
        else:
            self._row_weight, self._column_weight = graph.row_weight(agent), graph.column_weight(agent)
        senders = () if agent is None else graph.in_neighbours[agent]
        self.exchanges = (Exchange(0, size, True, senders, early),) if senders else ()

    @abstractmethod
    def first_state(self, x: Array, average: Array, step_sum: float, watch: Watches) -> State: ...

    @abstractmethod
    def take_readings(self, state: State, round: int, readings: Readings) -> State: ...

    @abstractmethod
    def outgoing(self, state: State) -> Array:
        """A new array."""

    @abstractmethod
    def update(self, state: State, round: int, sums: Array) -> State:
        """`sums` adds up the outgoing vectors of the agent and then of its in-neighbours, in their order."""

    @abstractmethod
    def standing(self, state: State) -> tuple[Array, Array, Any]:
        """The average x̂, the iterate x, and the watch."""

    def begin(self, x: Array, average: Array) -> State:
        """The average keeps the weight of the rounds before this epoch, so that one more does not outweigh them."""
        step_sum = 0.0
        for round in range(self._first_round + 1):
            step_sum += step_size(self._descent, round)
        return self.first_state(x, average, step_sum, Watch(x) if x.ndim == 1 else JointWatch.first(x))

    def project(self, x: Array) -> Array:
        feasible = self._problem.feasible
        if feasible.is_box:
            return feasible.clip(x)
        return feasible.project(x) if x.ndim == 1 else np.array([feasible.project(row) for row in x])

    def start(self) -> State:
        return self.begin(self._problem.start, self._problem.start)

    def resume(self, prior: Prior) -> State:
        return self.begin(self.project(to_array(prior.iterate)), self.project(to_array(prior.estimate)))

    def observe(self, state: State, round: int, readings: Readings) -> State:
        state = self.take_readings(state, round, readings)
        return state if self.exchanges else self.update(state, round, self.outgoing(state))

    def send(self, state: State, round: int, exchange: Exchange) -> Array:
        return self.outgoing(state)

    def receive(self, state: State, round: int, exchange: Exchange, payloads: Sequence[Array]) -> State:
        sums = self.outgoing(state)
        for payload in payloads:
            sums += payload
        return self.update(state, round, sums)

    def summary(self, state: State) -> Summary:
        average, x, watch = self.standing(state)
        return Summary(average, x, warning=watch.warning)
