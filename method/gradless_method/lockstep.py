"""Every agent's steps in one process, with the bits that the daemons get."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gradless_method.steps import Exchange, Method, Readings, Summary
from gradless_method.telemetry import Measurement, make_plain_reports, make_readings, make_report
from gradless_schemas.packing import Array
from gradless_schemas.records import Prior, Report


class StackedSteps(ABC):
    """All agents' steps over one state. Probes and readings are indexed by probe, and then by agent."""

    @abstractmethod
    def begin(self, priors: Sequence[Prior] | None) -> Any: ...

    @abstractmethod
    def probes(self, state: Any, round: int) -> Array: ...

    @abstractmethod
    def advance(self, state: Any, round: int, readings: Readings) -> Any: ...

    @abstractmethod
    def positions(self, state: Any) -> tuple[Array, Array]:
        """The estimates and the iterates, with a row for each agent."""

    @abstractmethod
    def warnings(self, state: Any) -> list[str | None]: ...


class Stackable(Method):
    """A method whose agents all take as many probes and never end early, so that they can be computed at once."""

    @abstractmethod
    def stacked(self) -> StackedSteps: ...


class Lockstep:
    """The caller measures: it asks for each agent's `probes`, then hands all the results to `advance`.

    For a `Stackable` method it is a `StackedLockstep`, which is many times faster.
    """

    def __new__(cls, method: Method | None = None, priors: Sequence[Prior] | None = None) -> "Lockstep":
        return super().__new__(StackedLockstep if isinstance(method, Stackable) else cls)

    def __init__(self, method: Method, priors: Sequence[Prior] | None = None) -> None:
        self.round = method.origin.round
        self.set_method(method)
        self.states = [steps.resume(priors[i]) if priors else steps.start() for i, steps in enumerate(self.agents)]

    def set_method(self, method: Method) -> None:
        """It may differ from the one that made the states only in its budget."""
        self._method, self.problem = method, method.problem
        self.agents = [method.steps(agent) for agent in range(len(self.problem.graph.names))]
        parts: dict[int, list[tuple[int, Exchange]]] = defaultdict(list)
        for agent, steps in enumerate(self.agents):
            for exchange in steps.exchanges:
                parts[exchange.number].append((agent, exchange))
        self._schedule = [parts[number] for number in sorted(parts)]

    def __getstate__(self) -> dict[str, Any]:
        """Steps may hold what cannot be pickled, and the method makes them again."""
        return {name: value for name, value in vars(self).items() if name != "agents"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "states" in state:
            self.set_method(self._method)

    def __copy__(self) -> "Lockstep":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @property
    def converged(self) -> bool:
        return self.agents[0].summary(self.states[0]).converged

    def probes(self, agent: int) -> Array:
        return self.agents[agent].probes(self.states[agent], self.round)

    def advance(self, taken: Sequence[Sequence[Measurement]]) -> None:
        """Complete the round, given each agent's measurements."""
        agents, round = self.agents, self.round
        states = [
            steps.observe(state, round, make_readings(self.problem, own))
            for steps, state, own in zip(agents, self.states, taken, strict=True)
        ]
        for parts in self._schedule:
            sent = {i: agents[i].send(states[i], round, exchange) for i, exchange in parts if exchange.sends}
            for i, exchange in parts:
                if exchange.sources:
                    states[i] = agents[i].receive(states[i], round, exchange, [sent[j] for j in exchange.sources])
        self.states = states
        self.round += 1

    def summaries(self) -> list[Summary]:
        return [steps.summary(state) for steps, state in zip(self.agents, self.states, strict=True)]

    def reports(self, taken: Sequence[Sequence[Measurement]]) -> list[Report]:
        """Telemetry for the round that `advance` has just completed with these measurements."""
        return [
            make_report(self.problem, self.round - 1, own, summary)
            for own, summary in zip(taken, self.summaries(), strict=True)
        ]


class StackedLockstep(Lockstep):
    """It also takes and gives whole rounds as arrays, indexed by agent and then by probe."""

    def __init__(self, method: Method, priors: Sequence[Prior] | None = None) -> None:
        assert isinstance(method, Stackable)
        self.problem, self.round = method.problem, method.origin.round
        self._steps = method.stacked()
        self._state = self._steps.begin(priors)
        self._probes: Array | None = None

    @property
    def converged(self) -> bool:
        return False

    def all_probes(self) -> Array:
        if self._probes is None:
            self._probes = np.ascontiguousarray(self._steps.probes(self._state, self.round).swapaxes(0, 1))
        return self._probes

    def probes(self, agent: int) -> Array:
        own: Array = self.all_probes()[agent]
        return own

    def advance(self, taken: Sequence[Sequence[Measurement]]) -> None:
        points = np.array([[m.point for m in own] for own in taken])
        values = np.array([[m.value for m in own] for own in taken])
        gradients = None if taken[0][0].gradient is None else np.array([[m.gradient for m in own] for own in taken])
        self.advance_all(points, values, gradients)

    def advance_all(self, points: Array, values: Array, gradients: Array | None = None) -> None:
        """The points are as really applied. Values and gradients are finite, and have the user's sign."""
        sign = self.problem.sign
        slopes = None if gradients is None else sign * gradients.swapaxes(0, 1)
        readings = Readings(points.swapaxes(0, 1), sign * values.T, slopes)
        self._state, self._probes = self._steps.advance(self._state, self.round, readings), None
        self.round += 1

    def positions(self) -> tuple[Array, Array]:
        """The estimates and the iterates, with a row for each agent."""
        return self._steps.positions(self._state)

    def summaries(self) -> list[Summary]:
        by_agent = zip(*self.positions(), self._steps.warnings(self._state), strict=True)
        return [Summary(estimate, iterate, warning=warning) for estimate, iterate, warning in by_agent]

    def plain_reports(self, points: Array, values: Array, seconds: Array) -> list[dict[str, Any]]:
        """The fields of `reports`, for a round that `advance_all` took with no gradients. `seconds` is by agent."""
        warnings = self._steps.warnings(self._state)
        return make_plain_reports(self.round - 1, points, values, seconds, self.positions(), warnings)
