"""The rounds of a run in one process, kept as they came until someone asks for a History."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gradless.results.history import History, HistoryBuilder
from gradless_method.problem import Problem
from gradless_method.steps import Summary
from gradless_method.telemetry import Measurement, make_report
from gradless_schemas.packing import Array

MOST_BYTES = 2**29  # beyond this the older half is dropped
_OBJECT_BYTES = 200  # of a measurement or an array, beside its numbers


class Costs(NamedTuple):
    """A round of good readings with no outputs, by agent and probe."""

    points: Array
    values: Array


Taken = Sequence[Sequence[Measurement]] | Costs


def by_agent(taken: Taken) -> Sequence[Sequence[Measurement]]:
    if not isinstance(taken, Costs):
        return taken
    return [list(map(Measurement, *own)) for own in zip(taken.points, taken.values.tolist(), strict=True)]


class _Round(NamedTuple):
    time: float
    taken: Taken
    estimates: Array
    iterates: Array
    cost: float | None


class RoundLog:
    """It only grows, so a result needs to remember no more than its length."""

    def __init__(self, problem: Problem, rounds: Sequence[_Round] = (), first: int = 0, size: int = 0) -> None:
        self._problem, self._rounds, self._first, self._size = problem, list(rounds), first, size
        self._built: tuple[HistoryBuilder, int] | None = None

    def __len__(self) -> int:
        return len(self._rounds)

    def __copy__(self) -> "RoundLog":
        return RoundLog(self._problem, self._rounds, self._first, self._size)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_built": None}

    @property
    def last_taken(self) -> Sequence[Sequence[Measurement]]:
        return by_agent(self._rounds[-1].taken)

    def add(self, taken: Taken, estimates: Array, iterates: Array, cost: float | None) -> "RoundLog":
        """The log to go on with: this one, unless it has grown too large."""
        self._rounds.append(_Round(time.time(), taken, estimates, iterates, cost))
        if isinstance(taken, Costs):
            self._size += taken.points.nbytes + taken.values.nbytes + 2 * estimates.nbytes + 6 * _OBJECT_BYTES
        else:
            self._size += (len(taken[0]) + 2) * (estimates.nbytes + len(taken) * _OBJECT_BYTES)
        if self._size <= MOST_BYTES:
            return self
        dropped = len(self._rounds) // 2
        return RoundLog(self._problem, self._rounds[dropped:], self._first + dropped, self._size // 2)

    def history(self, rounds: int) -> History:
        """As it stood at that length."""
        problem = self._problem
        if self._built and self._built[1] <= rounds:
            builder, done = self._built
        else:
            builder, done = (
                HistoryBuilder(problem.graph.names, problem.variables, problem.meters, problem.settings.name),
                0,
            )
        self._built = None
        for number, round in enumerate(self._rounds[done:rounds], self._first + done):
            agents = zip(by_agent(round.taken), round.estimates, round.iterates, strict=True)
            reports = [make_report(problem, number, own, Summary(mean, x, round.cost)) for own, mean, x in agents]
            builder.add(reports, round.time)
        self._built = builder, rounds
        history = builder.build()
        return replace(history, measured_in=history.measured_in + self._first)
