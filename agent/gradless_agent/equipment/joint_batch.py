"""One hand-off for many agents' probes, where all are in one process and each reading is only a cost."""

from collections.abc import Callable, Sequence
from itertools import islice, product
from time import perf_counter
from typing import Any

import numpy as np

from gradless_agent.equipment import threads
from gradless_agent.equipment.batch import Batch
from gradless_agent.equipment.drivers.base import BadReading, Fault
from gradless_agent.equipment.errors import AbortError
from gradless_agent.equipment.readout import LARGEST_PLAIN
from gradless_method.telemetry import Measurement
from gradless_schemas.packing import Array


class JointRound:
    """A round's readings so far. `points` are indexed by agent and probe, and are measured in that order."""

    def __init__(self, points: Array) -> None:
        self.points, self.rows = points, points.reshape(-1, points.shape[2])
        self.costs: list[float] = []
        self.seconds: list[float] = []

    @property
    def is_whole(self) -> bool:
        return len(self.costs) == len(self.rows)

    def arrays(self) -> tuple[Array, Array]:
        """Once it is whole: the costs by agent and probe, and the seconds by agent."""
        costs, seconds = np.array([self.costs, self.seconds]).reshape(2, *self.points.shape[:2])
        return costs, seconds.sum(axis=1)

    def measurements(self) -> list[list[Measurement]]:
        """By agent."""
        taken, probes = list(map(Measurement, self.rows, self.costs, self.seconds)), self.points.shape[1]
        return [taken[first : first + probes] for first in range(0, len(self.rows), probes)]


class JointBatch:
    def __init__(self, batches: Sequence[Batch]) -> None:
        """All have the same timeout."""
        self._batches, self._caller = batches, threads.Caller()
        self._patience = batches[0].connection.sensor.patience
        functions: list[Any] = [batch.connection.sensor for batch in batches]
        self._calls = [function.call for function in functions]
        self._are_own_costs = all(batch.readout.is_own_cost for batch in batches)
        self._joined = functions[0].joined(functions) if self._are_own_costs else None
        self._took_all = False  # in the last round, so no connection has changed since

    async def take(self, round: JointRound, numbers: Sequence[int]) -> Fault | AbortError | None:
        """Measures for as long as calls are quick. Gives any fault at the next point."""
        if self._joined and _take_at_once(round, self._joined):
            return None
        worthwhile = self._took_all or all(batch.is_worthwhile for batch in self._batches)
        self._took_all = False
        while worthwhile and not round.is_whole:
            try:
                await self._caller.call(self._patience, self._measure, round, numbers)
            except (BadReading, AbortError) as error:
                return error
            except Exception as error:
                agent = min(len(round.costs) // round.points.shape[1], len(numbers) - 1)
                return self._batches[agent].connection.fault(error, self._patience)
            worthwhile = self._caller.quick
        self._took_all = round.is_whole
        return None

    def _measure(self, round: JointRound, numbers: Sequence[int]) -> None:
        """On the sensors' thread. It returns after a few milliseconds, so that the timeout holds for each call."""
        costs, seconds, probes = round.costs, round.seconds, round.points.shape[1]
        began = perf_counter()
        end = began + threads.QUICK_SECONDS / 2
        calls, plain = self._calls, LARGEST_PLAIN if self._are_own_costs else 0.0
        places = islice(product(range(len(calls)), range(probes)), len(costs), None)
        for (agent, probe), point in zip(places, round.rows[len(costs) :], strict=True):
            cost = calls[agent](point, numbers[agent] + probe, 0)
            if not (isinstance(cost, float) and -plain < cost < plain):
                cost = self._batches[agent].readout.cost(threads.resolve(cost), point)
            now = perf_counter()
            seconds.append(now - began)
            costs.append(cost)
            if now > end:
                return
            began = now

    def close(self) -> None:
        self._caller.stop_timer()


def _take_at_once(round: JointRound, read: Callable[[Array], Array]) -> bool:
    """False if some reading is no plain number, and so must be judged on its own."""
    began = perf_counter()
    with np.errstate(all="ignore"):
        costs = read(round.points).ravel()
    if not (np.abs(costs) < LARGEST_PLAIN).all():
        return False
    round.costs, round.seconds = costs.tolist(), [(perf_counter() - began) / len(costs)] * len(costs)
    return True
