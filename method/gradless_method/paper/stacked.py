"""All agents' steps as one: each vector has a row for every agent, and sums are added in the daemons' order."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gradless_method.lockstep import Stackable, StackedSteps
from gradless_method.paper.descent import DescentSteps
from gradless_method.paper.guard import JointWatch
from gradless_method.problem import Problem
from gradless_method.steps import Readings
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import Prior


class StackedDescent(StackedSteps):
    def __init__(self, problem: Problem, steps: DescentSteps[Any]) -> None:
        self._problem, self._steps = problem, steps
        by_rank: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for receiver, senders in enumerate(problem.graph.in_neighbours):
            for rank, sender in enumerate(senders):
                by_rank[rank].append((receiver, sender))
        # The edges from every agent's first in-neighbour, then from its second, and so on.
        self._edges = [np.array(edges).T for edges in by_rank.values()]

    def begin(self, priors: Sequence[Prior] | None) -> Any:
        if not priors:
            start = np.tile(self._problem.start, (len(self._problem.graph.names), 1))
            return self._steps.begin(start, start)
        iterates = np.array([to_array(prior.iterate) for prior in priors])
        estimates = np.array([to_array(prior.estimate) for prior in priors])
        return self._steps.begin(self._steps.project(iterates), self._steps.project(estimates))

    def probes(self, state: Any, round: int) -> Array:
        return self._steps.probes(state, round)

    def advance(self, state: Any, round: int, readings: Readings) -> Any:
        state = self._steps.take_readings(state, round, readings)
        sent = self._steps.outgoing(state)
        sums = sent.copy()
        for receivers, senders in self._edges:
            if len(receivers) == len(sums):
                sums += sent.take(senders, axis=0)
            else:
                sums[receivers] += sent.take(senders, axis=0)
        return self._steps.update(state, round, sums)

    def positions(self, state: Any) -> tuple[Array, Array]:
        return self._steps.standing(state)[:2]

    def warnings(self, state: Any) -> list[str | None]:
        watches: JointWatch = self._steps.standing(state)[2]
        return watches.warnings.tolist()  # type: ignore[no-any-return]


class DescentMethod(Stackable):
    @abstractmethod
    def steps(self, agent: int | None) -> DescentSteps[Any]: ...

    def stacked(self) -> StackedDescent:
        return StackedDescent(self.problem, self.steps(None))
