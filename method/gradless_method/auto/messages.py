"""What the agents of `auto` tell each other, and its form as a flat payload."""

from dataclasses import dataclass

import numpy as np

from gradless_method.auto.search import Batch
from gradless_schemas.packing import Array

OPENING_SIZE = 2  # readings of the start, in round 0


@dataclass(frozen=True)
class Plan:
    """What the leader decided."""

    probes: Array
    answer: Array
    centre: Array
    cost: float = 0.0
    start_cost: float = 0.0
    converged: bool = False


class Layout:
    """Payloads have one size for the whole run, and leave out the variables that cannot move."""

    def __init__(self, start: Array, ranges: Array, round_size: int) -> None:
        self._start, self._moving, self._rows = start, np.flatnonzero(ranges), round_size
        self._width = width = len(self._moving)
        self.sums_size = round_size * (width + 1) + 2 + width
        self.plan_size = (round_size + 2) * width + 3

    def pack_sums(self, own: Batch) -> Array:
        table = np.zeros((self._rows, self._width + 1))
        table[: len(own.values), :-1] = (own.points - self._start)[:, self._moving]
        table[: len(own.values), -1] = own.values
        return np.concatenate([table.ravel(), [own.variance, own.lasting_variance], own.rounding[self._moving]])

    def add_sums(self, first: Array, second: Array) -> Array:
        total, rounding = first + second, self.sums_size - self._width
        total[rounding:] = np.maximum(first[rounding:], second[rounding:])
        return total

    def unpack_sums(self, sums: Array, agents: int, rows: int) -> Batch:
        end = self._rows * (self._width + 1)
        table = sums[:end].reshape(self._rows, -1)[:rows]
        points, rounding = np.tile(self._start, (rows, 1)), np.zeros(len(self._start))
        points[:, self._moving] += table[:, :-1] / agents
        rounding[self._moving] = sums[end + 2 :]
        return Batch(points, table[:, -1], float(sums[end]), float(sums[end + 1]), rounding)

    def pack_plan(self, plan: Plan) -> Array:
        points = np.vstack([plan.probes, plan.answer, plan.centre])[:, self._moving]
        return np.concatenate([points.ravel(), [plan.cost, plan.start_cost, plan.converged]])

    def unpack_plan(self, payload: Array) -> Plan:
        points = np.tile(self._start, (self._rows + 2, 1))
        points[:, self._moving] = payload[:-3].reshape(self._rows + 2, self._width)
        cost, start_cost, converged = payload[-3:].tolist()
        return Plan(points[:-2], points[-2], points[-1], cost, start_cost, bool(converged))
